/** Stacks the directories for one call: cached, batched, guarded and ruled. */

import { LRUCache } from 'lru-cache';
import { GuardedDirectory } from '../access/guarded.js';
import { Hiding } from '../access/hiding.js';
import type { Rights } from '../access/rights.js';
import type { Cache } from '../cache/cache.js';
import { digest } from '../common/digest.js';
import type { Settings } from '../config/settings.js';
import type { Directory } from '../directory/directory.js';
import type { Call } from '../directory/source.js';
import { Graph } from '../graph/graph.js';
import type { Dn } from '../ldap/dn.js';
import { BatchedDirectory } from '../loaders/batched.js';
import type { Model } from '../model/model.js';
import { NO_SHELF, type Shelf } from '../store/shelf.js';

const MOST_SHELVES = 2000;

export class Layers {
  readonly hiding: Hiding;
  private readonly shelves = new LRUCache<string, Shelf>({ max: MOST_SHELVES });
  /** Gateways that share a Redis share their walks only if these settings agree. */
  private readonly visibility: string;

  constructor(
    readonly cache: Cache,
    readonly model: Model,
    readonly settings: Settings,
    private readonly modelPastHide: Model,
    missingSubtrees: readonly Dn[],
  ) {
    this.hiding = new Hiding(model, settings.hide, missingSubtrees);
    const { disabledFilter } = settings.schema;
    this.visibility = JSON.stringify([settings.hide, settings.auth.rules]) + (disabledFilter ?? '');
  }

  /** As a caller sees it; with no rights, as any caller does where there are no rules. */
  guarded(call: Call, rights?: Rights): Graph {
    const shown = new GuardedDirectory(new BatchedDirectory(this.cache.open(call)), this.hiding);
    const shelf = call.fresh ? NO_SHELF : this.shelfFor(rights?.viewKey ?? '');
    return this.graphOver(rights?.guard(shown) ?? shown, this.model, call, shelf);
  }

  /** As the gateway's own bind sees it, and never from expired entries: for deciding who may do what. */
  unguarded({ signal, fresh }: Pick<Call, 'signal' | 'fresh'> = {}): Graph {
    const call = { signal, fresh, noStale: true, basis: this.cache.basis() };
    return this.graphOver(new BatchedDirectory(this.cache.open(call)), this.modelPastHide, call, NO_SHELF);
  }

  private graphOver(directory: Directory, model: Model, { warn = ignore, basis }: Call, shelf: Shelf): Graph {
    return new Graph({ directory, model, limits: this.settings.limits, shelf, warn, basis });
  }

  private shelfFor(viewKey: string): Shelf {
    let shelf = this.shelves.get(viewKey);
    if (!shelf) {
      const whole = this.cache.shelf;
      const view = digest(this.visibility + viewKey);
      shelf = {
        get: (key) => whole.get(`${view}:${key}`),
        put: (items) => whole.put(new Map([...items].map(([key, item]) => [`${view}:${key}`, item]))),
      };
      this.shelves.set(viewKey, shelf);
    }
    return shelf;
  }
}

function ignore(): void {
  // A warning is for a caller, and these reads have none.
}
