/** Opens the gateway's long-lived parts in order, and closes them in reverse order. */

import type { GraphQLSchema } from 'graphql';
import type { Logger } from 'pino';
import type { Caller } from '../auth/caller.js';
import { type Authenticator, openAuthenticator } from '../auth/authenticator.js';
import { Checks } from '../access/checks.js';
import { findMissingSubtrees } from '../access/missing-subtrees.js';
import { Policy } from '../access/policy.js';
import { type Cache, openCache } from '../cache/cache.js';
import { lacksServiceAccount } from '../config/sections/auth.js';
import type { Settings } from '../config/settings.js';
import { DirgraphError } from '../common/errors.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import { withPhotoSummaries } from '../directory/photo-summaries.js';
import { withBoundedSearches } from '../directory/server/bounded-source.js';
import type { ServerInfo, Source } from '../directory/source.js';
import type { Photo } from '../graph/photo.js';
import { type Example, examplesFor } from '../graphql/examples.js';
import type { Extension } from '../graphql/extension/types.js';
import { buildSchema } from '../graphql/schema.js';
import { exampleOptionsFor } from './example-options.js';
import { RefusedSecrets } from '../ldap-client/refused-secrets.js';
import { PHOTO_ATTRIBUTES } from '../model/conventions.js';
import { createProcessMemory, type ProcessMemory } from '../store/process-memory.js';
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
import type { RequestContextOptions } from './request-options.js';
import type { TelemetrySources } from './telemetry/sources.js';
import { createRequestContext, type GatewayRequestContext } from './request-context.js';
import { openChangeLog } from './open-change-log.js';
import { type PhotoRequest, Photos } from './photos.js';
import { createSubscriptionServices } from './subscription-services.js';
import { createSubscriptionSlots, type OpenSubscription } from './subscription-slots.js';
import { WriterStack } from './writer-stack.js';

/** What a reload passes from one runtime to the next. Everything else is opened again. */
export interface RetainedState {
  readonly memory: ProcessMemory;
  readonly refusedSecrets: RefusedSecrets;
  /** LDIF that takes writes, which exist nowhere else. */
  readonly writableLdif?: Source | undefined;
}

interface RuntimeOptions {
  readonly createExtraContext?: ((request: Request) => unknown) | undefined;
  readonly retained?: RetainedState | undefined;
}

export interface GatewayRuntime {
  readonly source: Source;
  readonly cache: Cache;
  readonly retained: RetainedState;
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

const REQUEST_OUTLASTED_RUNTIME = 'The gateway was reloaded or closed while this request waited. Try again.';

interface Closable {
  close(): Promise<void>;
}

export async function createRuntime(
  settings: Settings,
  log: Logger,
  extend?: Extension,
  {
    createExtraContext,
    retained = { memory: createProcessMemory(), refusedSecrets: new RefusedSecrets() },
  }: RuntimeOptions = {},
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
    const source = closeLater(
      retained.writableLdif ?? (await openSource(settings, log, snapshot, retained.refusedSecrets)),
    );
    const classesInUse =
      lacksServiceAccount(settings) && !snapshot ? {} : await loadClassesInUse(source, log, snapshot);
    const model = buildModel(source.serverInfo, classesInUse, settings);
    const feedAttributes = feedAttributesFor(model);
    // The feed starts first, because a change to anything cached before it is live would be missed.
    await source.feed?.start(feedAttributes);
    const policy = new Policy({ settings, model, log });
    const checks = new Checks(settings.auth.checks, model);
    const schema = buildSchema(model, settings, extend, log);
    const store = closeLater(await openStoreFor(settings, log, retained.memory));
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
    const services = { schema, directories, policy, checks, authenticator, photos, writes, changeLog };
    const operationServices = { ...services, createExtraContext };
    return {
      source,
      cache,
      retained: { ...retained, writableLdif: source.writable && !source.servers ? source : undefined },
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
      createContext(request) {
        // A request whose body outlasted a reload by far would otherwise be answered under the old rules.
        if (opened.length === 0) throw new DirgraphError('DIRECTORY_UNAVAILABLE', REQUEST_OUTLASTED_RUNTIME);
        return createRequestContext(request, operationServices);
      },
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
