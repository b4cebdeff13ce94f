import { LRUCache } from 'lru-cache';
import { digest } from '../common/digest.js';
import { detachBuffer } from '../common/detach-buffer.js';
import { addChecksum, stripChecksum } from './checksum.js';
import type { SharedStore } from './shared-store.js';

/**
 * Immutable, content-addressed text that pagination keeps between requests, in memory and in Redis. It is never
 * invalidated, and may be evicted at any time.
 */
export interface BlobStore {
  get(key: string): string | undefined | Promise<string | undefined>;
  /** Never rejects. */
  put(items: ReadonlyMap<string, string>): Promise<void>;
}

/** Stores nothing. For callers that do not paginate. */
export const NO_BLOB_STORE: BlobStore = { get: () => undefined, put: () => Promise.resolve() };

const TTL_MS = 15 * 60_000;
const ITEM_OVERHEAD_BYTES = 200;

export function openBlobStore(options: {
  shared: SharedStore | undefined;
  /** Two blob stores share items through Redis only if this is equal. */
  identity: string;
  maxMemory: number;
}): BlobStore {
  const { shared, identity, maxMemory } = options;
  // Items are kept as bytes, which have an exact size and keep no larger string alive.
  const memory = new LRUCache<string, Buffer>({
    maxSize: maxMemory,
    sizeCalculation: (value) => value.length + ITEM_OVERHEAD_BYTES,
    ttl: TTL_MS,
  });
  // Gateways of different releases share these keys, so the prefix must not change.
  const keyOf = (name: string): string => `shelf:${digest(`${identity} ${name}`)}`;

  async function getFromRedis(store: SharedStore, key: string): Promise<string | undefined> {
    const [checksummed] = await store.get([key]).catch(() => []);
    const body = stripChecksum(key, checksummed);
    if (body) memory.set(key, detachBuffer(body));
    return body?.toString();
  }

  return {
    get(name) {
      const key = keyOf(name);
      return memory.get(key)?.toString() ?? (shared && getFromRedis(shared, key));
    },
    async put(texts) {
      const items = [...texts].map(([name, text]) => ({ key: keyOf(name), body: Buffer.from(text) }));
      for (const { key, body } of items) memory.set(key, detachBuffer(body));
      await shared
        ?.put(items.map(({ key, body }) => ({ key, value: addChecksum(key, body), ttl: TTL_MS })))
        .catch(() => undefined);
    },
  };
}
