/** What replicas share. */

import type { Logger } from 'pino';
import type { Settings } from '../config/settings.js';
import type { Journal } from './journal.js';
import type { KeyValueStore } from './key-value-store.js';

export interface Store {
  /** Absent when no Redis is set: this process is then alone, and keeps everything in its own memory. */
  readonly shared?: SharedStore;
  /** Waits briefly for writes that are on their way. */
  close(): Promise<void>;
}

/**
 * Every method rejects when Redis cannot answer, and at once while it is known to be away.
 * The caller decides whether that is a miss or a refusal.
 */
export interface SharedStore {
  readonly journal: Journal;
  readonly keyValues: KeyValueStore;
  /** One round trip. Redis may have evicted any key. */
  get(keys: readonly string[]): Promise<readonly (Buffer | null)[]>;
  put(items: readonly StoreItem[]): Promise<void>;
  /** Each master's answer to `INFO memory`. */
  memoryInfo(): Promise<string[]>;
  onCommand(listener: (command: EndedCommand) => void): void;
}

/** One round trip, for monitoring. It holds no key or value. */
export interface EndedCommand {
  readonly command: string;
  /** `skipped`: Redis was known to be away, so nothing was sent. */
  readonly result: 'success' | 'refused' | 'failed' | 'skipped';
  readonly milliseconds: number;
}

export interface StoreItem {
  readonly key: string;
  readonly value: Buffer;
  /** In milliseconds. */
  readonly ttl: number;
}

export async function openStore({ redis }: Settings, log: Logger): Promise<Store> {
  if (redis.url === undefined && redis.cluster.length === 0 && redis.sentinel.nodes.length === 0) {
    return { close: () => Promise.resolve() };
  }
  // Loading ioredis takes longer than a small query does.
  const { openRedisStore } = await import('./redis-store.js');
  return openRedisStore(redis, log);
}
