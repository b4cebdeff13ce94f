import { randomBytes, randomUUID } from 'node:crypto';
import { type KeyValueStore, memoryKeyValueStore } from './key-value-store.js';

/** What a gateway keeps in its own memory where it has no Redis. A reload passes it on to the new runtime. */
export interface ProcessMemory {
  /** Distinguishes this gateway from every other. */
  readonly id: string;
  /** Login tokens and session versions. */
  readonly tokens: KeyValueStore;
  /** The counters of rate limits. They are apart from the tokens, so that a flood of counters evicts no token. */
  readonly counters: KeyValueStore;
  /** Signs photo URLs if `server.secret` is not set. */
  readonly signingKey: Buffer;
}

export function createProcessMemory(): ProcessMemory {
  return {
    id: randomUUID(),
    tokens: memoryKeyValueStore(64 * 1024 * 1024),
    counters: memoryKeyValueStore(16 * 1024 * 1024),
    signingKey: randomBytes(32),
  };
}
