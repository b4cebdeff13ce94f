/** Opens the gateway's long-lived parts in order, and closes them in reverse order. */

import type { GraphQLSchema } from 'graphql';
import type { Logger } from 'pino';
import type { Caller } from '../auth/caller.js';
import { type Authenticator, openAuthenticator } from '../auth/authenticator.js';
import { findMissingSubtrees } from '../access/missing-subtrees.js';
import { Policy } from '../access/policy.js';
import { openCache } from '../cache/cache.js';
import type { Settings } from '../config/settings.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import { withPhotoSummaries } from '../directory/photo-summaries.js';
import { withBoundedSearches } from '../directory/server/bounded-source.js';
import type { ServerInfo } from '../directory/source.js';
import type { Photo } from '../graph/photo.js';
import { type Example, examplesFor } from '../graphql/examples.js';
import type { Extension } from '../graphql/extension/types.js';
import { buildSchema } from '../graphql/schema.js';
import { exampleOptionsFor } from './example-options.js';
import { PHOTO_ATTRIBUTES } from '../model/conventions.js';
import { feedAttributesFor } from './feed-attributes.js';
import { DirectoryStack } from './directory-stack.js';
import {
  loadClassesInUse,
  buildModel,
  unfilteredModel,
  openSource,
  openStoreFor,
  readConfiguredSnapshot,
} from './bootstrap.js';
import type { TelemetrySources } from './telemetry/sources.js';
import {
  createRequestContext,
  type GatewayRequestContext,
  type RequestContextOptions,
} from './request-context.js';
import { openChangeLog } from './open-change-log.js';
import { type PhotoRequest, Photos } from './photos.js';
import { createSubscriptionServices } from './subscription-services.js';
import { createSubscriptionSlots, type OpenSubscription } from './subscription-slots.js';
import { WriterStack } from './writer-stack.js';

export interface GatewayRuntime {
  readonly schema: GraphQLSchema;
  readonly serverInfo: ServerInfo;
  readonly authenticator: Authenticator;
  readonly telemetry: TelemetrySources;
  /** GraphiQL's tabs, for the directory as this caller sees it. */
  loadExamples(caller: Caller): Promise<Example[]>;
  createContext(request: RequestContextOptions): MaybePromise<GatewayRequestContext>;
  readonly openSubscription: OpenSubscription;
  findPhoto(request: PhotoRequest): Promise<Photo | null>;
  /** Resolves if the gateway can answer a query now. */
  checkReady(): Promise<void>;
  close(): Promise<void>;
}

interface Closable {
  close(): Promise<void>;
}

export async function createRuntime(
  settings: Settings,
  log: Logger,
  extend?: Extension,
  createExtraContext?: (request: Request) => unknown,
): Promise<GatewayRuntime> {
  const opened: Closable[] = [];
  const closeLater = <Part extends Closable>(part: Part): Part => {
    opened.unshift(part);
    return part;
  };
  const close = async (): Promise<void> => {
    for (const part of opened.splice(0)) await part.close();
  };
  try {
    const snapshot = readConfiguredSnapshot(settings);
    const source = closeLater(await openSource(settings, log, snapshot));
    const classesInUse = await loadClassesInUse(source, log, snapshot);
    const model = buildModel(source.serverInfo, classesInUse, settings);
    const feedAttributes = feedAttributesFor(model);
    // The feed starts first, because a change to anything cached before it is live would be missed.
    await source.feed?.start(feedAttributes);
    const policy = new Policy({ settings, model, log });
    const schema = buildSchema(model, settings, extend, log);
    const store = closeLater(await openStoreFor(settings, log));
    const bounded = withPhotoSummaries(
      withBoundedSearches(source, settings.cache.maxMemory),
      PHOTO_ATTRIBUTES,
    );
    const cache = closeLater(openCache({ source: bounded, store, settings, log, feedAttributes }));
    const unfiltered = unfilteredModel(model, classesInUse, settings);
    const missingSubtrees = await findMissingSubtrees(source, settings.hide);
    const directories = new DirectoryStack(cache, bounded, model, settings, unfiltered, {
      missingSubtrees,
      log,
    });
    closeLater(directories.nameIndexer);
    const authenticator = closeLater(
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
      writable && closeLater(new WriterStack({ writable, directories, policy, authenticator, store, log }));
    const changeLog = closeLater(openChangeLog({ directories, source, store, feedAttributes, log }));
    const services = { directories, policy, authenticator, photos, writes, changeLog };
    const operationServices = { ...services, createExtraContext };
    return {
      schema,
      serverInfo: source.serverInfo,
      telemetry: { source, cache, redis: store.shared },
      authenticator,
      async loadExamples(caller) {
        const { graph, permissions } = await createRequestContext(
          { caller, fresh: false, explain: false, origin: '', controller: new AbortController() },
          services,
        );
        return examplesFor(graph, exampleOptionsFor(permissions, directories, source));
      },
      createContext: (request) => createRequestContext(request, operationServices),
      openSubscription: createSubscriptionSlots(
        settings,
        createSubscriptionServices(directories, source, feedAttributes),
      ),
      findPhoto: (request) => photos.find(request),
      checkReady: () => cache.check(),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
