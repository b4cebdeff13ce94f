/** Stacks the directories for one request. From the bottom: cache, batching, hide rules, access rules. */

import { LRUCache } from 'lru-cache';
import { HideFilterDirectory } from '../access/hide/hide-filter-directory.js';
import { HideRules } from '../access/hide/hide-rules.js';
import type { Permissions } from '../access/permissions.js';
import type { Cache } from '../cache/cache.js';
import { digest } from '../common/digest.js';
import type { Settings } from '../config/settings.js';
import type { Directory } from '../directory/directory.js';
import type { ReadContext } from '../directory/source.js';
import { Graph } from '../graph/graph.js';
import type { Dn } from '../ldap/dn.js';
import { BatchedDirectory } from '../loaders/batched.js';
import type { Model } from '../model/model.js';
import { NO_BLOB_STORE, type BlobStore } from '../store/blob-store.js';

const MAX_CACHED_VIEWS = 2000;

export class DirectoryStack {
  readonly hideRules: HideRules;
  private readonly blobStores = new LRUCache<string, BlobStore>({ max: MAX_CACHED_VIEWS });
  /** The settings that decide what is visible. Replicas share result snapshots only if these agree. */
  private readonly visibilitySettings: string;

  constructor(
    readonly cache: Cache,
    readonly model: Model,
    readonly settings: Settings,
    private readonly unfilteredModel: Model,
    missingSubtrees: readonly Dn[],
  ) {
    this.hideRules = new HideRules(model, settings.hide, missingSubtrees);
    const { disabledFilter } = settings.schema;
    this.visibilitySettings = JSON.stringify([settings.hide, settings.auth.rules]) + (disabledFilter ?? '');
  }

  /** The directory as a caller sees it. Without `permissions`, only the hide rules apply. */
  forCaller(readContext: ReadContext, permissions?: Permissions): Graph {
    const filtered = new HideFilterDirectory(
      new BatchedDirectory(this.cache.open(readContext)),
      this.hideRules,
    );
    const blobStore = readContext.fresh ? NO_BLOB_STORE : this.blobStoreFor(permissions?.viewKey ?? '');
    return this.createGraph(permissions?.applyTo(filtered) ?? filtered, this.model, readContext, blobStore);
  }

  /** The directory as the service account sees it, never from expired entries: for authentication and authorization. */
  forSystem({ signal, fresh }: Pick<ReadContext, 'signal' | 'fresh'> = {}): Graph {
    const readContext = { signal, fresh, noStale: true, validity: this.cache.validity(fresh) };
    return this.createGraph(
      new BatchedDirectory(this.cache.open(readContext)),
      this.unfilteredModel,
      readContext,
      NO_BLOB_STORE,
    );
  }

  private createGraph(
    directory: Directory,
    model: Model,
    { warn = ignoreWarning, validity }: ReadContext,
    blobStore: BlobStore,
  ): Graph {
    return new Graph({ directory, model, limits: this.settings.limits, blobStore, warn, validity });
  }

  /** Prefixes every key, so that callers who see different entries never share a result snapshot. */
  private blobStoreFor(viewKey: string): BlobStore {
    let blobStore = this.blobStores.get(viewKey);
    if (!blobStore) {
      const shared = this.cache.blobStore;
      const view = digest(this.visibilitySettings + viewKey);
      blobStore = {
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
