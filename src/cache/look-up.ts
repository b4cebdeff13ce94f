import type { Flight } from './flight.js';
import type { Slot } from './table.js';

/** One question on its way through the tiers. All who ask it meanwhile share this. */
export class LookUp<Q, A> {
  tier: 'memory' | 'redis' | 'misses' | 'none' = 'none';
  /** With the tier `none`, the last known answer. */
  slot: Slot<A> | undefined;
  error: unknown;

  constructor(
    readonly question: Q,
    readonly key: string,
    readonly flight: Flight,
  ) {}

  land(tier: LookUp<Q, A>['tier'], slot: Slot<A> | undefined): this {
    this.tier = tier;
    this.slot = slot;
    return this;
  }
}
