import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { digest } from '../common/digest.js';
import { detachBuffer } from '../common/detach-buffer.js';
import { Task } from '../common/task.js';
import { addChecksum, stripChecksum } from './checksum.js';
import type { SharedStore, StoreItem } from './shared-store.js';

/**
 * Immutable, content-addressed text that pagination keeps between requests, in memory and in Redis. It is never
 * invalidated, and may be evicted at any time.
 */
export interface BlobStore {
  get(key: string): string | undefined | Promise<string | undefined>;
  /** Never rejects. */
  put(items: ReadonlyMap<string, string>): Promise<void>;
  /** If this store is one view's own: the store that all views share. */
  readonly shared?: BlobStore;
}

/** Stores nothing. For callers that do not paginate. */
export const NO_BLOB_STORE: BlobStore = { get: () => undefined, put: () => Promise.resolve() };

const TTL_MS = 15 * 60_000;
const ITEM_OVERHEAD_BYTES = 200;
/** A `put` of more than this share of the memory is compressed there, or a long list would evict its own beginning. */
const COMPRESSED_ABOVE_SHARE = 1 / 4;
/** A `put` sends this much to Redis at a time, and waits for the answer before it encodes more. */
const BYTES_PER_WRITE = 2 * 1024 * 1024;

interface MemoryItem {
  readonly bytes: Buffer;
  readonly isCompressed: boolean;
}

export function openBlobStore(options: {
  shared: SharedStore | undefined;
  /** Two blob stores share items through Redis only if this is equal. */
  identity: string;
  maxMemory: number;
}): BlobStore & { clearMemory(): void } {
  const { shared, identity, maxMemory } = options;
  // Items are kept as bytes, which have an exact size and keep no larger string alive.
  const memory = new LRUCache<string, MemoryItem>({
    maxSize: maxMemory,
    sizeCalculation: ({ bytes }) => bytes.length + ITEM_OVERHEAD_BYTES,
    ttl: TTL_MS,
  });
  // Gateways of different releases share these keys, so the prefix must not change.
  const keyOf = (name: string): string => `shelf:${digest(`${identity} ${name}`)}`;

  async function getFromRedis(store: SharedStore, key: string): Promise<string | undefined> {
    const [checksummed] = await store.get([key]).catch(() => []);
    const body = stripChecksum(key, checksummed);
    if (body) memory.set(key, { bytes: detachBuffer(body), isCompressed: false });
    return body?.toString();
  }

  return {
    clearMemory: () => memory.clear(),
    get(name) {
      const key = keyOf(name);
      const item = memory.get(key);
      if (!item) return shared && getFromRedis(shared, key);
      return (item.isCompressed ? inflateRawSync(item.bytes) : item.bytes).toString();
    },
    async put(texts) {
      const task = new Task();
      const length = [...texts.values()].reduce((sum, text) => sum + text.length, 0);
      const isCompressed = length > maxMemory * COMPRESSED_ABOVE_SHARE;
      const unsent: StoreItem[] = [];
      let unsentBytes = 0;
      const send = async (): Promise<void> => {
        unsentBytes = 0;
        if (unsent.length > 0) await shared?.put(unsent.splice(0)).catch(() => undefined);
      };
      for (const [name, text] of texts) {
        const [key, body] = [keyOf(name), Buffer.from(text)];
        const bytes = detachBuffer(isCompressed ? deflateRawSync(body, { level: 1 }) : body);
        memory.set(key, { bytes, isCompressed });
        if (shared) unsent.push({ key, value: addChecksum(key, body), ttl: TTL_MS });
        const pause = (unsentBytes += body.length) > BYTES_PER_WRITE ? send() : task.yieldIfDue();
        if (pause) await pause;
      }
      await send();
    },
  };
}
