import { LRUCache } from 'lru-cache';

/**
 * Small values that change in place, such as tokens and counters. Each step is atomic, and any record
 * may be evicted. Times are in milliseconds.
 */
export interface KeyValueStore {
  get(key: string): Promise<string | undefined>;
  put(key: string, value: string, ttl: number): Promise<void>;
  /** Does nothing if the record has gone. */
  replace(key: string, value: string): Promise<void>;
  /** The value under the key, which is `value` if there was none. It then lasts at least `ttl`. */
  claim(key: string, value: string, ttl: number): Promise<string>;
  /** Whether there was such a record. */
  delete(key: string): Promise<boolean>;
  /** Takes one of `limit` turns in a window that the first turn opens. Gives 0, or how long to wait for one. */
  take(key: string, limit: number, window: number): Promise<number>;
  giveBack(key: string): Promise<void>;
}

const OVERHEAD = 150;

/** Records that only this process sees. The least recently used make room. */
export function memoryKeyValueStore(maxMemory: number): KeyValueStore {
  const records = new LRUCache<string, { value: string; until: number }>({
    maxSize: maxMemory,
    sizeCalculation: ({ value }, key) => key.length + value.length + OVERHEAD,
  });
  const live = (key: string): { value: string; until: number } | undefined => {
    const record = records.get(key);
    return record && Date.now() < record.until ? record : undefined;
  };
  return {
    get: (key) => Promise.resolve(live(key)?.value),
    put(key, value, ttl) {
      records.set(key, { value, until: Date.now() + ttl });
      return Promise.resolve();
    },
    replace(key, value) {
      const record = live(key);
      if (record) records.set(key, { value, until: record.until });
      return Promise.resolve();
    },
    claim(key, value, ttl) {
      const record = live(key) ?? { value, until: 0 };
      records.set(key, { value: record.value, until: Math.max(record.until, Date.now() + ttl) });
      return Promise.resolve(record.value);
    },
    delete: (key) => Promise.resolve(live(key) !== undefined && records.delete(key)),
    take(key, limit, window) {
      const { value, until } = live(key) ?? { value: '0', until: Date.now() + window };
      if (Number(value) >= limit) return Promise.resolve(Math.max(1, until - Date.now()));
      records.set(key, { value: String(Number(value) + 1), until });
      return Promise.resolve(0);
    },
    giveBack(key) {
      const { value = '0', until = 0 } = live(key) ?? {};
      if (Number(value) > 1) records.set(key, { value: String(Number(value) - 1), until });
      else records.delete(key);
      return Promise.resolve();
    },
  };
}
