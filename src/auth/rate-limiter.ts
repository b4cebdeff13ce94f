/** Per-minute rate limits. Replicas share the counters through Redis, and count alone while it is unavailable. */

import { digest } from '../common/digest.js';
import type { KeyValueStore } from '../store/key-value-store.js';
import type { Store } from '../store/store.js';
import { rateLimitedError } from './errors.js';

const WINDOW_MS = 60_000;
const KNOWN_CLIENT_TTL_MS = 24 * 3_600_000;

export class RateLimiter {
  private readonly local: KeyValueStore;
  private readonly shared: KeyValueStore;
  private readonly scope: string;

  constructor({ shared, memory }: Store, scope: string) {
    this.local = memory.counters;
    this.shared = shared?.keyValues ?? this.local;
    this.scope = scope;
  }

  /** Counts one use of `name`, or throws "Too many `what`" at the limit. Returns a function that refunds the use. */
  async consume(name: string, limit: number, what: string): Promise<() => Promise<void>> {
    const key = this.keyOf('turns', name);
    let keyValues = this.shared;
    const waitMs = await keyValues.acquire(key, limit, WINDOW_MS).catch(() => {
      keyValues = this.local;
      return keyValues.acquire(key, limit, WINDOW_MS);
    });
    if (waitMs > 0) throw rateLimitedError(what, waitMs);
    return () => keyValues.release(key).catch(() => undefined);
  }

  /** Whether `rememberClient` was called for this name in the last day. */
  async isKnownClient(name: string): Promise<boolean> {
    return (await this.shared.get(this.keyOf('familiar', name)).catch(() => undefined)) !== undefined;
  }

  async rememberClient(name: string): Promise<void> {
    await this.shared.put(this.keyOf('familiar', name), '1', KNOWN_CLIENT_TTL_MS).catch(() => undefined);
  }

  /** The kinds are released Redis key prefixes: `turns` for a counter, and `familiar` for a known client. */
  private keyOf(kind: 'turns' | 'familiar', name: string): string {
    return `${kind}:${digest(`${this.scope}\n${name}`)}`;
  }
}
