import type { ChangeLogStore, LogLimits } from './change-log-store.js';
import type { Journal } from './journal.js';
import type { KeyValueStore } from './key-value-store.js';
import type { EndedCommand } from './redis-connection.js';

/**
 * What replicas share through Redis. Every method rejects when Redis does not answer, and rejects at once while Redis
 * is known to be unavailable. The caller decides whether that is a cache miss or an error.
 */
export interface SharedStore {
  readonly journal: Journal;
  readonly keyValues: KeyValueStore;
  /** `name` is equal for the replicas that share the log. */
  openChangeLog(name: string, limits: LogLimits): ChangeLogStore;
  /** Reads the keys in one round trip. Gives null for a key that is missing: Redis may evict any key. */
  get(keys: readonly string[]): Promise<readonly (Buffer | null)[]>;
  put(items: readonly StoreItem[]): Promise<void>;
  /** Each master's reply to `INFO memory`. */
  memoryInfo(): Promise<string[]>;
  onCommand(listener: (command: EndedCommand) => void): void;
}

export interface StoreItem {
  readonly key: string;
  readonly value: Buffer;
  /** In milliseconds. */
  readonly ttl: number;
}
