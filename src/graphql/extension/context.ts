/** Adapts the gateway's `RequestContext` to the public context that extensions get. */

import type { MaybePromise } from '../../common/maybe-promise.js';
import { loadValuesByName } from '../../graph/attributes.js';
import { entryId } from '../../graph/entry-id.js';
import { Entry } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import type { RequestContext } from '../context.js';
import { asText } from '../types/entry-interface.js';
import { findByUniqueKey } from '../queries/lookup-queries.js';
import { chargeBudget } from '../resolver.js';
import type * as Public from './types.js';

const contexts = new WeakMap<RequestContext, Public.Context>();

function toInternalEntry(entry: Public.Entry): Entry {
  if (entry instanceof Entry) return entry;
  throw new TypeError('This takes an entry that context.directory gave, or the parent of a field on one.');
}

function directoryOf(request: RequestContext): Public.Directory {
  const { model } = request.graph;

  /** Past the entry budget this rejects. An extension would take null for "no such entry", and might act on that. */
  async function readWithinBudget<T>(read: () => MaybePromise<T>): Promise<T> {
    if (request.entryBudget >= 0) {
      const result = await read();
      chargeBudget(request, result);
      if (request.entryBudget >= 0) return result;
    }
    throw new DirgraphError('LIMIT_EXCEEDED', 'The request has read more than limits.entriesPerRequest.');
  }

  function find<Result>(type: string, by: { dn: string } | Record<string, string>): Promise<Result | null> {
    const read = (): MaybePromise<Entry | null> => {
      const [value] = Object.values(by);
      if (typeof value !== 'string')
        throw new TypeError(`${type} is found by a string, not by ${typeof value}.`);
      return findByUniqueKey(
        request.graph,
        type,
        'dn' in by ? { dn: model.subschema.dn(by.dn) } : by,
        'its keys',
      );
    };
    return readWithinBudget(read) as Promise<Result | null>;
  }

  return {
    entry: ({ dn }) => find('Entry', { dn }),
    person: (by) => find('Person', 'dn' in by ? { dn: by.dn } : { uid: by.username }),
    group: (by) => find('Group', 'dn' in by ? { dn: by.dn } : { cn: by.cn }),
    dn: (entry) => toInternalEntry(entry).dn.text,
    id: (entry) => entryId(model, toInternalEntry(entry)),
    values: (entry, attribute) =>
      readWithinBudget(async () => {
        const internal = toInternalEntry(entry);
        if (!/^username$/i.test(attribute))
          return asText(await loadValuesByName(request.graph, internal, attribute));
        const usernames = model.attributesFor.username.map(({ key }) => internal.texts(key));
        return usernames.find((values) => values.length > 0) ?? [];
      }),
  };
}

function callerOf({ caller, permissions }: RequestContext): Public.Caller | null {
  if (caller.kind === 'anonymous') return null;
  return {
    username: caller.username,
    dn: caller.dn?.text ?? null,
    roles: async () => [...(await permissions.roles())],
  };
}

export function contextOf(request: RequestContext): Public.Context {
  let context = contexts.get(request);
  if (!context) {
    // The gateway's own keys come last, and `dirgraph` is what marks an internal context.
    const extra = Object.entries(request.extraContext ?? {}).filter(([key]) => key !== 'dirgraph');
    context = {
      ...Object.fromEntries(extra),
      directory: directoryOf(request),
      // A getter, because `login` changes the caller in the middle of a request.
      get caller() {
        return callerOf(request);
      },
      header: (name) => request.credentials.header(name.toLowerCase()),
    };
    contexts.set(request, context);
  }
  return context;
}
