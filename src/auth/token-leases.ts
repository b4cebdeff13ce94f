/**
 * Lets a busy replica accept a token for a moment after Redis has confirmed it, without asking again. Whoever ends a
 * token waits that long before reporting it, so no replica accepts the token afterwards.
 *
 * PERF: otherwise each turn of the event loop waits for a round trip to Redis.
 */

import { setTimeout as delay } from 'node:timers/promises';
import type { KeyValueStore } from '../store/key-value-store.js';

/**
 * A lease counts from before its read was sent. Never raise this: in a rolling upgrade, an older replica waits only
 * this long after a logout.
 */
const LEASE_MS = 100;
/** Allows for a timer that fires early, and for clocks that run at different rates. */
const WAIT_MARGIN_MS = 5;
/** The leases that are in use are renewed together, this often. */
const RENEWAL_INTERVAL_MS = LEASE_MS / 2;
/** With fewer checks than this in one interval, a replica can afford to ask Redis each time. */
const MIN_BUSY_CHECKS = 50;

export interface LeasedToken {
  /** The token is valid for as long as these keys of the store hold these values. */
  readonly keys: readonly string[];
  readonly values: readonly string[];
  /** When the last read that confirmed them was sent, by `performance.now()`. */
  confirmedAt: number;
}

/** Whether a read of the token's keys gave the values that keep it valid. */
export function isConfirmedBy(token: LeasedToken, stored: readonly (string | undefined)[]): boolean {
  return token.values.every((value, index) => stored[index] === value);
}

export class TokenLeases {
  private readonly used = new Set<LeasedToken>();
  private intervalStart = 0;
  private checksInInterval = 0;
  private isBusy = false;

  constructor(private readonly keyValues: KeyValueStore) {}

  /** Whether the token may be accepted without a read. */
  isLeased(token: LeasedToken): boolean {
    const now = performance.now();
    if (now - this.intervalStart >= RENEWAL_INTERVAL_MS) this.startInterval(now);
    this.checksInInterval++;
    if (!this.isBusy || now - token.confirmedAt >= LEASE_MS) return false;
    this.used.add(token);
    return true;
  }

  /** Resolves when every lease that any replica holds now has ended. */
  waitForExpiry(): Promise<void> {
    return delay(LEASE_MS + WAIT_MARGIN_MS);
  }

  private startInterval(now: number): void {
    const length = now - this.intervalStart;
    this.isBusy = this.checksInInterval / length >= MIN_BUSY_CHECKS / RENEWAL_INTERVAL_MS;
    [this.intervalStart, this.checksInInterval] = [now, 0];
    if (this.isBusy && this.used.size > 0) void this.renew([...this.used], now);
    this.used.clear();
  }

  /** After a failure the leases run out, and each request then reports the outage. */
  private async renew(tokens: readonly LeasedToken[], sentAt: number): Promise<void> {
    const stored = await this.keyValues.getMany(tokens.flatMap(({ keys }) => keys)).catch(() => []);
    let start = 0;
    for (const token of tokens) {
      const isConfirmed = isConfirmedBy(token, stored.slice(start, start + token.keys.length));
      token.confirmedAt = isConfirmed ? Math.max(token.confirmedAt, sentAt) : -Infinity;
      start += token.keys.length;
    }
  }
}
