/** Stacks the directories for one call: cached, batched, guarded and ruled. */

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
  /** Gateways that share a Redis share their walks only if these settings agree. */
  private readonly visibility: string;

  constructor(
    readonly cache: Cache,
    readonly model: Model,
    readonly settings: Settings,
    private readonly unfilteredModel: Model,
    missingSubtrees: readonly Dn[],
  ) {
    this.hideRules = new HideRules(model, settings.hide, missingSubtrees);
    const { disabledFilter } = settings.schema;
    this.visibility = JSON.stringify([settings.hide, settings.auth.rules]) + (disabledFilter ?? '');
  }

  /** As a caller sees it; with no rights, as any caller does where there are no rules. */
  forCaller(readContext: ReadContext, permissions?: Permissions): Graph {
    const shown = new HideFilterDirectory(new BatchedDirectory(this.cache.open(readContext)), this.hideRules);
    const blobStore = readContext.fresh ? NO_BLOB_STORE : this.blobStoreFor(permissions?.viewKey ?? '');
    return this.graphOver(permissions?.applyTo(shown) ?? shown, this.model, readContext, blobStore);
  }

  /** As the gateway's own bind sees it, and never from expired entries: for deciding who may do what. */
  forSystem({ signal, fresh }: Pick<ReadContext, 'signal' | 'fresh'> = {}): Graph {
    const call = { signal, fresh, noStale: true, validity: this.cache.validity() };
    return this.graphOver(
      new BatchedDirectory(this.cache.open(call)),
      this.unfilteredModel,
      call,
      NO_BLOB_STORE,
    );
  }

  private graphOver(
    directory: Directory,
    model: Model,
    { warn = ignore, validity }: ReadContext,
    blobStore: BlobStore,
  ): Graph {
    return new Graph({ directory, model, limits: this.settings.limits, blobStore, warn, validity });
  }

  private blobStoreFor(viewKey: string): BlobStore {
    let blobStore = this.blobStores.get(viewKey);
    if (!blobStore) {
      const whole = this.cache.blobStore;
      const view = digest(this.visibility + viewKey);
      blobStore = {
        get: (key) => whole.get(`${view}:${key}`),
        put: (items) => whole.put(new Map([...items].map(([key, item]) => [`${view}:${key}`, item]))),
      };
      this.blobStores.set(viewKey, blobStore);
    }
    return blobStore;
  }
}

function ignore(): void {
  // A warning is for a caller, and these reads have none.
}
