import { LRUCache } from 'lru-cache';

/** Small mutable values, such as tokens and counters. Each operation is atomic, and any record may be evicted. */
export interface KeyValueStore {
  get(key: string): Promise<string | undefined>;
  /** One value for each key, in one round trip. The keys are not read atomically. */
  getMany(keys: readonly string[]): Promise<(string | undefined)[]>;
  put(key: string, value: string, ttlMs: number): Promise<void>;
  /** Replaces the value and keeps its expiry time. Does nothing if there is no such record. */
  replace(key: string, value: string): Promise<void>;
  /** Returns the stored value, after storing `value` if there was none. The record then lasts at least `ttlMs`. */
  getOrSet(key: string, value: string, ttlMs: number): Promise<string>;
  /** Resolves to whether the record existed. */
  delete(key: string): Promise<boolean>;
  /** Deletes the records in one round trip, but not atomically. Resolves to whether any existed. */
  deleteMany(keys: readonly string[]): Promise<boolean>;
  /**
   * A fixed-window rate limit: acquires one of `limit` permits, in a window that begins with the first. Resolves to 0
   * on success, or else to the milliseconds until the window ends.
   */
  acquire(key: string, limit: number, windowMs: number): Promise<number>;
  /** Returns a permit to the current window. */
  release(key: string): Promise<void>;
}

const RECORD_OVERHEAD_BYTES = 150;

/** A store in this process's memory, for a gateway without Redis. It evicts the least recently used records. */
export function memoryKeyValueStore(maxMemory: number): KeyValueStore {
  const records = new LRUCache<string, { value: string; expiresAt: number }>({
    maxSize: maxMemory,
    sizeCalculation: ({ value }, key) => key.length + value.length + RECORD_OVERHEAD_BYTES,
  });
  const getUnexpired = (key: string): { value: string; expiresAt: number } | undefined => {
    const record = records.get(key);
    return record && Date.now() < record.expiresAt ? record : undefined;
  };
  const remove = (key: string): boolean => getUnexpired(key) !== undefined && records.delete(key);
  return {
    get: (key) => Promise.resolve(getUnexpired(key)?.value),
    getMany: (keys) => Promise.resolve(keys.map((key) => getUnexpired(key)?.value)),
    put(key, value, ttlMs) {
      records.set(key, { value, expiresAt: Date.now() + ttlMs });
      return Promise.resolve();
    },
    replace(key, value) {
      const record = getUnexpired(key);
      if (record) records.set(key, { value, expiresAt: record.expiresAt });
      return Promise.resolve();
    },
    getOrSet(key, value, ttlMs) {
      const record = getUnexpired(key) ?? { value, expiresAt: 0 };
      records.set(key, { value: record.value, expiresAt: Math.max(record.expiresAt, Date.now() + ttlMs) });
      return Promise.resolve(record.value);
    },
    delete: (key) => Promise.resolve(remove(key)),
    deleteMany: (keys) => Promise.resolve(keys.map(remove).includes(true)),
    acquire(key, limit, windowMs) {
      const { value, expiresAt } = getUnexpired(key) ?? { value: '0', expiresAt: Date.now() + windowMs };
      if (Number(value) >= limit) return Promise.resolve(Math.max(1, expiresAt - Date.now()));
      records.set(key, { value: String(Number(value) + 1), expiresAt });
      return Promise.resolve(0);
    },
    release(key) {
      const { value = '0', expiresAt = 0 } = getUnexpired(key) ?? {};
      if (Number(value) > 1) records.set(key, { value: String(Number(value) - 1), expiresAt });
      else records.delete(key);
      return Promise.resolve();
    },
  };
}
