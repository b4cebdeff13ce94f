import type { SingleFlight } from './single-flight.js';
import type { CacheRecord } from './cache-policy.js';

type Tier = 'memory' | 'redis' | 'directory';

/** The load of one key, from memory, Redis or the directory. Concurrent requests for the key share it. */
export class PendingLoad<K, V> {
  /** Where the value came from. Undefined while it is loading, and if the load failed. */
  tier: Tier | undefined;
  /** The result. After a failure: the expired record, if there is one, which may be served stale. */
  record: CacheRecord<V> | undefined;
  error: unknown;

  constructor(
    readonly key: K,
    readonly cacheKey: string,
    readonly flight: SingleFlight,
  ) {}

  resolve(tier: Tier, record: CacheRecord<V> | undefined): this {
    this.tier = tier;
    this.record = record;
    return this;
  }
}
