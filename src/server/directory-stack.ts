/** Stacks the directories for one request. From the bottom: cache, batching, hide rules, access rules. */

import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import { HideFilterDirectory } from '../access/hide/hide-filter-directory.js';
import { HideRules } from '../access/hide/hide-rules.js';
import type { Permissions } from '../access/permissions.js';
import type { Cache } from '../cache/cache.js';
import { digest } from '../common/digest.js';
import { FairQueue } from '../common/fair-queue.js';
import type { Settings } from '../config/settings.js';
import type { Directory } from '../directory/directory.js';
import { OutsideEntries } from '../directory/outside-entries.js';
import type { ReadContext, Source } from '../directory/source.js';
import { withPreviews } from '../directory/write-preview.js';
import type { WritePreview } from '../directory/writer.js';
import { Graph, NOT_IN_MEMORY, type ScanSupport } from '../graph/graph.js';
import { NameIndexer } from '../graph/name-index/name-indexer.js';
import { PasswordPolicies } from '../graph/sign-in/password-policies.js';
import type { Dn } from '../ldap/dn.js';
import { BatchedDirectory } from '../loaders/batched.js';
import type { Model } from '../model/model.js';
import { NO_BLOB_STORE, type BlobStore } from '../store/blob-store.js';

const MAX_CACHED_VIEWS = 2000;

/** With this signal the cache answers what its memory tier holds, and starts no other read. */
const MEMORY_ONLY = AbortSignal.abort(NOT_IN_MEMORY);

export class DirectoryStack {
  readonly hideRules: HideRules;
  readonly nameIndexer: NameIndexer;
  /** The requests that hold many entries at once: see `FieldScheduler`. */
  readonly largeRequests = new FairQueue({
    what: 'large requests',
    concurrency: 2,
    perCaller: 1,
    maxWaiting: 64,
  });
  private readonly scanQueue = new FairQueue({
    what: 'long lists',
    concurrency: 2,
    perCaller: 1,
    maxWaiting: 1000,
  });
  private readonly blobStores = new LRUCache<string, BlobStore>({ max: MAX_CACHED_VIEWS });
  /** The settings that decide what is visible. Replicas share result snapshots only if these agree. */
  private readonly visibilitySettings: string;
  private readonly outsidePolicies: OutsideEntries;

  private readonly openFromMemory = (): Graph => this.forSystem({ signal: MEMORY_ONLY });

  constructor(
    readonly cache: Cache,
    /** What lies beneath the cache. */
    private readonly source: Source,
    readonly model: Model,
    readonly settings: Settings,
    private readonly unfilteredModel: Model,
    { missingSubtrees, log }: { missingSubtrees: readonly Dn[]; log: Logger },
  ) {
    this.hideRules = new HideRules(model, settings.hide, missingSubtrees);
    this.nameIndexer = new NameIndexer({
      model,
      source,
      settings,
      log,
      isDnVisible: (dn) => this.hideRules.isDnVisible(dn),
      watch: (listener) => cache.watch(listener),
      reserve: (bytes) => cache.reserve(bytes),
    });
    this.outsidePolicies = new OutsideEntries(source, model.signIn.policyAttributeList);
    // An empty `exceptMembersOf` is left out, so that the first release's result snapshots are still found.
    const rules = settings.auth.rules?.map(({ exceptMembersOf, ...rule }) =>
      exceptMembersOf.length > 0 ? { ...rule, exceptMembersOf } : rule,
    );
    const { disabledFilter } = settings.schema;
    this.visibilitySettings = JSON.stringify([settings.hide, rules]) + (disabledFilter ?? '');
  }

  /** The directory as a caller sees it. Without `permissions`, only the hide rules apply. `previews` are a dry run's. */
  forCaller(readContext: ReadContext, permissions?: Permissions, previews?: readonly WritePreview[]): Graph {
    const { task } = readContext;
    const restrict = (directory: Directory): Directory => {
      const filtered = new HideFilterDirectory(directory, this.hideRules, task);
      return permissions?.applyTo(filtered, task) ?? filtered;
    };
    const batched = new BatchedDirectory(this.cache.open(readContext), task, this.model.attributeLists.main);
    if (previews) {
      const previewed = restrict(withPreviews(batched, previews, this.model.subschema));
      return this.createGraph(previewed, this.model, readContext, NO_BLOB_STORE);
    }
    const blobStore = readContext.fresh ? NO_BLOB_STORE : this.blobStoreFor(permissions?.viewKey ?? '');
    return this.createGraph(restrict(batched), this.model, readContext, blobStore, {
      queue: this.scanQueue,
      memoryOnly: () => restrict(this.cache.open({ ...readContext, signal: MEMORY_ONLY })),
      uncached: () => restrict(this.source.open(readContext)),
    });
  }

  /** The directory as the service account sees it, never from expired entries: for authentication and authorization. */
  forSystem({ signal, fresh, task }: Pick<ReadContext, 'signal' | 'fresh' | 'task'> = {}): Graph {
    const readContext = { signal, fresh, task, noStale: true, validity: this.cache.validity(fresh) };
    return this.createGraph(
      new BatchedDirectory(this.cache.open(readContext), task),
      this.unfilteredModel,
      readContext,
      NO_BLOB_STORE,
    );
  }

  private createGraph(
    directory: Directory,
    model: Model,
    readContext: ReadContext,
    blobStore: BlobStore,
    scans?: ScanSupport,
  ): Graph {
    const { warn = ignoreWarning, validity, task, chargeBudget } = readContext;
    return new Graph({
      directory,
      model,
      limits: this.settings.limits,
      blobStore,
      warn,
      validity,
      chargeBudget,
      task,
      scans,
      openFromMemory: validity?.allowsReuse ? this.openFromMemory : undefined,
      openNameIndex:
        readContext.fresh || readContext.bindIdentity
          ? this.nameIndexer.openAsIncomplete
          : this.nameIndexer.open,
      openPasswordPolicies: () => this.openPasswordPolicies(readContext),
    });
  }

  private openPasswordPolicies(readContext: ReadContext): PasswordPolicies {
    const asService = { ...readContext, bindIdentity: undefined, warn: undefined };
    return new PasswordPolicies({
      model: this.unfilteredModel,
      directory: new BatchedDirectory(this.cache.open(asService), readContext.task),
      readOutsideBaseDns: (dn) => this.outsidePolicies.read(dn, readContext.fresh === true),
    });
  }

  /** Prefixes every key, so that callers who see different entries can never open each other's result snapshots. */
  private blobStoreFor(viewKey: string): BlobStore {
    let blobStore = this.blobStores.get(viewKey);
    if (!blobStore) {
      const shared = this.cache.blobStore;
      const view = digest(this.visibilitySettings + viewKey);
      blobStore = {
        shared,
        get: (key) => shared.get(`${view}:${key}`),
        put: (items) => shared.put(new Map([...items].map(([key, item]) => [`${view}:${key}`, item]))),
      };
      this.blobStores.set(viewKey, blobStore);
    }
    return blobStore;
  }
}

function ignoreWarning(): void {
  // A warning is for a caller, and these reads have none.
}
