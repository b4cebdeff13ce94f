/** Opens the long-lived parts in order, and closes them in the other. */

import type { GraphQLSchema } from 'graphql';
import type { Logger } from 'pino';
import type { Caller } from '../auth/caller.js';
import { type Authenticator, openAuthenticator } from '../auth/authenticator.js';
import { findMissingSubtrees } from '../access/missing-subtrees.js';
import { Policy } from '../access/policy.js';
import { openCache } from '../cache/cache.js';
import type { Settings } from '../config/settings.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { ServerInfo } from '../directory/source.js';
import type { Photo } from '../graph/photo.js';
import { type Example, examplesFor } from '../graphql/examples.js';
import type { Extension } from '../graphql/extension/types.js';
import { buildSchema } from '../graphql/schema.js';
import { openStore } from '../store/store.js';
import { feedSelectionOf } from './feed-attributes.js';
import { DirectoryStack } from './directory-stack.js';
import {
  loadClassesInUse,
  buildModel,
  unfilteredModel,
  openSource,
  readConfiguredSnapshot,
} from './bootstrap.js';
import type { TelemetrySources } from './telemetry/sources.js';
import { createRequestContext, type OperationContext, type OperationRequest } from './request-context.js';
import { type PhotoRequest, Photos } from './photos.js';
import { WriterStack } from './writer-stack.js';

export interface GatewayRuntime {
  readonly schema: GraphQLSchema;
  readonly serverInfo: ServerInfo;
  readonly authenticator: Authenticator;
  readonly telemetry: TelemetrySources;
  /** GraphiQL's tabs, for the directory as this caller sees it. */
  examples(caller: Caller): Promise<Example[]>;
  begin(request: OperationRequest): MaybePromise<OperationContext>;
  photo(request: PhotoRequest): Promise<Photo | null>;
  /** Resolves if it can answer now. */
  check(): Promise<void>;
  close(): Promise<void>;
}

interface Closable {
  close(): Promise<void>;
}

export async function createRuntime(
  settings: Settings,
  log: Logger,
  extend?: Extension,
): Promise<GatewayRuntime> {
  const opened: Closable[] = [];
  const own = <Part extends Closable>(part: Part): Part => {
    opened.unshift(part);
    return part;
  };
  const close = async (): Promise<void> => {
    for (const part of opened.splice(0)) await part.close();
  };
  try {
    const snapshot = readConfiguredSnapshot(settings);
    const source = own(await openSource(settings, log, snapshot));
    const use = await loadClassesInUse(source, log, snapshot);
    const model = buildModel(source.serverInfo, use, settings);
    const feedSelection = feedSelectionOf(model);
    // What is cached before the feed is live could never be trusted.
    await source.feed?.start(feedSelection);
    const policy = new Policy({ settings, model, log });
    const schema = buildSchema(model, settings, extend);
    const store = own(await openStore(settings, log));
    const cache = own(openCache({ source, store, settings, log, feedSelection }));
    const unfiltered = unfilteredModel(model, use, settings);
    const missingSubtrees = await findMissingSubtrees(source, settings.hide);
    const directories = new DirectoryStack(cache, model, settings, unfiltered, missingSubtrees);
    const authenticator = own(
      await openAuthenticator({
        settings,
        log,
        source,
        cache,
        store,
        model: unfiltered,
        openGraph: (options) => directories.forSystem(options),
      }),
    );
    const photos = new Photos(directories, () => authenticator.signingKey());
    const writable = settings.writes ? source.writable : undefined;
    const writes =
      writable && own(new WriterStack({ writable, directories, policy, authenticator, store, log }));
    const services = { directories, policy, authenticator, photos, writes };
    return {
      schema,
      serverInfo: source.serverInfo,
      telemetry: { source, cache, redis: store.shared },
      authenticator,
      async examples(caller) {
        const { graph } = await createRequestContext(
          { caller, fresh: false, explain: false, origin: '' },
          services,
        );
        return examplesFor(graph);
      },
      begin: (request) => createRequestContext(request, services),
      photo: (request) => photos.find(request),
      check: () => cache.check(),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
