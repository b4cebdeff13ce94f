import { LRUCache } from 'lru-cache';

/**
 * Small values that change in place, such as tokens and counters. Each step is atomic, and any record
 * may be evicted. Times are in milliseconds.
 */
export interface KeyValueStore {
  get(key: string): Promise<string | undefined>;
  put(key: string, value: string, ttlMs: number): Promise<void>;
  /** Does nothing if the record has gone. */
  replace(key: string, value: string): Promise<void>;
  /** The value under the key, which is `value` if there was none. It then lasts at least `ttlMs`. */
  claim(key: string, value: string, ttlMs: number): Promise<string>;
  /** Whether there was such a record. */
  delete(key: string): Promise<boolean>;
  /** Takes one of `limit` turns in a window that the first turn opens. Gives 0, or how long to wait for one. */
  take(key: string, limit: number, windowMs: number): Promise<number>;
  giveBack(key: string): Promise<void>;
}

const RECORD_OVERHEAD_BYTES = 150;

/** Records that only this process sees. The least recently used make room. */
export function memoryKeyValueStore(maxMemory: number): KeyValueStore {
  const records = new LRUCache<string, { value: string; expiresAt: number }>({
    maxSize: maxMemory,
    sizeCalculation: ({ value }, key) => key.length + value.length + RECORD_OVERHEAD_BYTES,
  });
  const getUnexpired = (key: string): { value: string; expiresAt: number } | undefined => {
    const record = records.get(key);
    return record && Date.now() < record.expiresAt ? record : undefined;
  };
  return {
    get: (key) => Promise.resolve(getUnexpired(key)?.value),
    put(key, value, ttlMs) {
      records.set(key, { value, expiresAt: Date.now() + ttlMs });
      return Promise.resolve();
    },
    replace(key, value) {
      const record = getUnexpired(key);
      if (record) records.set(key, { value, expiresAt: record.expiresAt });
      return Promise.resolve();
    },
    claim(key, value, ttlMs) {
      const record = getUnexpired(key) ?? { value, expiresAt: 0 };
      records.set(key, { value: record.value, expiresAt: Math.max(record.expiresAt, Date.now() + ttlMs) });
      return Promise.resolve(record.value);
    },
    delete: (key) => Promise.resolve(getUnexpired(key) !== undefined && records.delete(key)),
    take(key, limit, windowMs) {
      const { value, expiresAt } = getUnexpired(key) ?? { value: '0', expiresAt: Date.now() + windowMs };
      if (Number(value) >= limit) return Promise.resolve(Math.max(1, expiresAt - Date.now()));
      records.set(key, { value: String(Number(value) + 1), expiresAt });
      return Promise.resolve(0);
    },
    giveBack(key) {
      const { value = '0', expiresAt = 0 } = getUnexpired(key) ?? {};
      if (Number(value) > 1) records.set(key, { value: String(Number(value) - 1), expiresAt });
      else records.delete(key);
      return Promise.resolve();
    },
  };
}
