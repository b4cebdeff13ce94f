import type { SingleFlight } from './single-flight.js';
import type { CacheRecord } from './cache-policy.js';

/** One question on its way through the tiers. All who ask it meanwhile share this. */
export class PendingLoad<Q, A> {
  tier: 'memory' | 'redis' | 'misses' | 'none' = 'none';
  /** With the tier `none`, the last known answer. */
  slot: CacheRecord<A> | undefined;
  error: unknown;

  constructor(
    readonly question: Q,
    readonly key: string,
    readonly flight: SingleFlight,
  ) {}

  land(tier: PendingLoad<Q, A>['tier'], slot: CacheRecord<A> | undefined): this {
    this.tier = tier;
    this.slot = slot;
    return this;
  }
}
