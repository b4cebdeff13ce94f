/** Automatic persisted queries: a client sends a query's SHA-256 hash, and its text only if the hash is unknown. */
import type { APQStore } from '@graphql-yoga/plugin-apq';
import { GraphQLError } from 'graphql';
import type { Plugin } from 'graphql-yoga';
import { LRUCache } from 'lru-cache';
import { detachString } from '../../common/detach-string.js';
import { sha256 } from '../../common/digest.js';
import { libraries } from '../../graphql/libraries/index.js';
import { responseError } from './errors.js';
import { mayHoldPassword } from './redact-passwords.js';
import type { RequestState } from './request-state.js';
import type { GraphQLParams, GraphQLResponse } from './types.js';

/** Sets `request.query` from its hash, or stores it. Resolves to a response if the hash is unknown or wrong. */
export type PersistedQueries = (request: RequestState) => Promise<GraphQLResponse | undefined>;

type OnParamsPayload = Parameters<NonNullable<Plugin['onParams']>>[0];

/** For a caller who may only log in. Their client is always asked for the text, and it is not kept. */
const EMPTY_STORE: APQStore = { get: () => undefined, set: () => undefined };

export function namesPersistedQuery({ query, extensions }: GraphQLParams): boolean {
  const persistedQuery = extensions?.persistedQuery;
  if (persistedQuery?.version !== 1 || typeof persistedQuery.sha256Hash !== 'string') return false;
  return typeof (query ?? '') === 'string';
}

function createStore(): APQStore {
  // Sizes are in characters, of at most two bytes each.
  const queries = new LRUCache<string, string>({
    max: 1000,
    maxSize: 4_000_000,
    maxEntrySize: 100_000,
    sizeCalculation: (query, hash) => query.length + hash.length,
  });
  return {
    get: (hash) => queries.get(hash),
    set(hash, query) {
      if (!mayHoldPassword(query)) queries.set(detachString(hash), detachString(query));
    },
  };
}

function sha256Hex(text: string): string {
  return sha256(text).toString('hex');
}

/** Calls the one hook of Yoga's plugin directly, so that requests on the fast path can use it too. */
export function createPersistedQueries(): PersistedQueries {
  const shared = libraries.useAPQ({ store: createStore(), hash: sha256Hex });
  const empty = libraries.useAPQ({ store: EMPTY_STORE, hash: sha256Hex });
  return async (request) => {
    const setParams: OnParamsPayload['setParams'] = ({ query = '' }) => void (request.query = query);
    const payload = { params: request.params, setParams } as OnParamsPayload;
    try {
      await (request.loginOnly ? empty : shared).onParams?.(payload);
      return undefined;
    } catch (error) {
      if (!(error instanceof GraphQLError)) throw error;
      // Clients look for these messages, so they stay as they are.
      return { errors: [responseError(String(error.extensions.code), error.message)] };
    }
  };
}
