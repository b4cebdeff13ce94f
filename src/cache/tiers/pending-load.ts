import type { SingleFlight } from './single-flight.js';
import type { CacheRecord } from './cache-policy.js';

type Tier = 'memory' | 'redis' | 'directory';

/** The load of one key, from memory, Redis or the directory. Concurrent requests for the key share it. */
export class PendingLoad<K, V> {
  /** Where the value came from. Undefined while it is loading, and if the load failed. */
  tier: Tier | undefined;
  /**
   * The result. Until then, and after a failure: a record that has expired or is outdated, if there is one. It may be
   * patched, or served stale.
   */
  record: CacheRecord<V> | undefined;
  /** `record` is outdated, and is to be patched rather than read again. */
  needsPatch = false;
  patchesRedisValue = false;
  error: unknown;

  constructor(
    readonly key: K,
    readonly cacheKey: string,
    readonly flight: SingleFlight,
  ) {}

  /** Whether the result was read in a quiet period that was over by `time`, and so may lack a link's rewrite. */
  expiredWithQuietPeriod(time: number): boolean {
    const { tier, record } = this;
    return tier !== undefined && record?.patchVersion !== undefined && record.expiresAt <= time;
  }

  resolve(tier: Tier, record: CacheRecord<V> | undefined): this {
    this.tier = tier;
    this.record = record;
    return this;
  }
}
