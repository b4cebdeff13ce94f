/** Puts the layers together: source, cache, loaders, guard, graph and GraphQL schema. */

import type { GraphQLSchema } from 'graphql';
import type { Logger } from 'pino';
import { GuardedDirectory } from '../access/guarded.js';
import { attributesToJudgeBy, Hiding } from '../access/hiding.js';
import { openCache } from '../cache/cache.js';
import type { Settings } from '../config/settings.js';
import { openLdifSource } from '../directory/files/ldif-source.js';
import { openLdapSource } from '../directory/server/ldap-source.js';
import type { Call, Description, Source } from '../directory/source.js';
import { findClassUse } from '../graph/class-use.js';
import { digest } from '../graph/cursor.js';
import { Graph } from '../graph/graph.js';
import { entryWithId } from '../graph/identity.js';
import { type Photo, photoOf } from '../graph/photo.js';
import { type Example, examplesFor } from '../graphql/examples.js';
import { buildSchema } from '../graphql/schema.js';
import { DirgraphError, SetupError } from '../ldap/errors.js';
import { BatchedDirectory } from '../loaders/batched.js';
import { Model } from '../model/model.js';
import type { Shelf } from '../store/shelf.js';
import { openStore } from '../store/store.js';
import { Operation, type OperationRequest } from './operation.js';

export interface Stack {
  readonly schema: GraphQLSchema;
  readonly description: Description;
  /** GraphiQL's tabs, for the directory in hand. */
  examples(): Promise<Example[]>;
  begin(request: OperationRequest): Pick<Operation, 'context' | 'finish'>;
  photo(id: string, signal?: AbortSignal): Promise<Photo | null>;
  /** Resolves if it can answer now. */
  check(): Promise<void>;
  close(): Promise<void>;
}

export async function openStack(settings: Settings, log: Logger): Promise<Stack> {
  const opened: { close(): Promise<void> }[] = [];
  const close = async (): Promise<void> => {
    for (const part of opened.splice(0).reverse()) await part.close();
  };
  try {
    const source = await (settings.ldap.url.length > 0 ? openLdapSource : openLdifSource)(settings, log);
    opened.push(source);
    const model = await modelOf(source, settings);
    const hiding = new Hiding(model, settings.hide);
    const schema = buildSchema(model, settings);
    const store = await openStore(settings, log);
    opened.push(store);
    const cache = openCache({ source, store, settings, log });
    opened.push(cache);
    const shelf = shelfFor(cache.shelf, digest(JSON.stringify(settings.hide)));

    const openGraph = (call: Call): Graph =>
      new Graph({
        directory: new GuardedDirectory(new BatchedDirectory(cache.open(call)), hiding),
        model,
        limits: settings.limits,
        shelf: call.fresh ? NO_SHELF : shelf,
        warn: call.warn ?? (() => undefined),
      });
    return {
      schema,
      description: source.description,
      examples: () => examplesFor(openGraph({})),
      begin: (request) => new Operation(request, openGraph),
      async photo(id, signal) {
        const graph = openGraph({ signal });
        const entry = await entryWithId(graph, id);
        return entry && model.classes.is(entry, 'Person') ? photoOf(graph, entry) : null;
      },
      check: () => cache.check(),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}

async function modelOf(source: Source, settings: Settings): Promise<Model> {
  const { description } = source;
  const use = await findClassUse(source.open({}), description).catch((error: unknown) => {
    if (!(error instanceof DirgraphError)) throw error;
    throw new SetupError(`Cannot search the directory for the classes in use. ${error.message}`);
  });
  return new Model({ description, use, settings, judgedBy: attributesToJudgeBy(description, settings.hide) });
}

/** The part of a shelf that belongs to one view of the directory. */
function shelfFor(shelf: Shelf, view: string): Shelf {
  return {
    get: (key) => shelf.get(`${view}:${key}`),
    put: (items) => shelf.put(new Map([...items].map(([key, item]) => [`${view}:${key}`, item]))),
  };
}

const NO_SHELF: Shelf = { get: () => undefined, put: () => Promise.resolve() };
