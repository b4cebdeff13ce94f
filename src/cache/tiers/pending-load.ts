import type { SingleFlight } from './single-flight.js';
import type { CacheRecord } from './cache-policy.js';

type Tier = 'memory' | 'redis' | 'directory';

/** One question on its way through the tiers. All who ask it meanwhile share this. */
export class PendingLoad<K, V> {
  tier: Tier | undefined;
  /** With the tier `none`, the last known answer. */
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
