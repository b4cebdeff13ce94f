/** Opens the long-lived parts in order, and closes them in the other. */

import type { GraphQLSchema } from 'graphql';
import type { Logger } from 'pino';
import type { Caller } from '../access/caller.js';
import { type Authenticator, openAuthenticator } from '../access/callers/authenticator.js';
import { findMissingSubtrees } from '../access/missing-subtrees.js';
import { Policy } from '../access/policy.js';
import { openCache } from '../cache/cache.js';
import type { Settings } from '../config/settings.js';
import type { MaybePromise } from '../directory/maybe-promise.js';
import type { Description } from '../directory/source.js';
import type { Photo } from '../graph/photo.js';
import { type Example, examplesFor } from '../graphql/examples.js';
import type { Extension } from '../graphql/extension/types.js';
import { buildSchema } from '../graphql/schema.js';
import { openStore } from '../store/store.js';
import { feedSelectionOf } from './feed-attributes.js';
import { Layers } from './layers.js';
import { classUseOf, modelOf, modelPastHide, openSource, snapshotIn } from './model-of.js';
import type { Vitals } from './monitoring/vitals.js';
import { beginOperation, type Operation, type OperationRequest } from './operation.js';
import { type PhotoRequest, Photos } from './photos.js';
import { Writes } from './writes.js';

export interface Stack {
  readonly schema: GraphQLSchema;
  readonly description: Description;
  readonly authenticator: Authenticator;
  readonly vitals: Vitals;
  /** GraphiQL's tabs, for the directory as this caller sees it. */
  examples(caller: Caller): Promise<Example[]>;
  begin(request: OperationRequest): MaybePromise<Operation>;
  photo(request: PhotoRequest): Promise<Photo | null>;
  /** Resolves if it can answer now. */
  check(): Promise<void>;
  close(): Promise<void>;
}

interface Closable {
  close(): Promise<void>;
}

export async function openStack(settings: Settings, log: Logger, extend?: Extension): Promise<Stack> {
  const opened: Closable[] = [];
  const own = <Part extends Closable>(part: Part): Part => {
    opened.unshift(part);
    return part;
  };
  const close = async (): Promise<void> => {
    for (const part of opened.splice(0)) await part.close();
  };
  try {
    const snapshot = snapshotIn(settings);
    const source = own(await openSource(settings, log, snapshot));
    const use = await classUseOf(source, log, snapshot);
    const model = modelOf(source.description, use, settings);
    const feedSelection = feedSelectionOf(model);
    // What is cached before the feed is live could never be trusted.
    await source.feed?.start(feedSelection);
    const policy = new Policy({ settings, model, log });
    const schema = buildSchema(model, settings, extend);
    const store = own(await openStore(settings, log));
    const cache = own(openCache({ source, store, settings, log, feedSelection }));
    const pastHide = modelPastHide(model, use, settings);
    const missingSubtrees = await findMissingSubtrees(source, settings.hide);
    const layers = new Layers(cache, model, settings, pastHide, missingSubtrees);
    const authenticator = own(
      await openAuthenticator({
        settings,
        log,
        source,
        cache,
        store,
        model: pastHide,
        openGraph: (options) => layers.unguarded(options),
      }),
    );
    const photos = new Photos(layers, () => authenticator.signingKey());
    const writable = settings.writes ? source.writable : undefined;
    const writes = writable && own(new Writes({ writable, layers, policy, authenticator, store, log }));
    const services = { layers, policy, authenticator, photos, writes };
    return {
      schema,
      description: source.description,
      vitals: { source, cache, redis: store.shared },
      authenticator,
      async examples(caller) {
        const { graph } = await beginOperation(
          { caller, fresh: false, explain: false, origin: '' },
          services,
        );
        return examplesFor(graph);
      },
      begin: (request) => beginOperation(request, services),
      photo: (request) => photos.find(request),
      check: () => cache.check(),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
