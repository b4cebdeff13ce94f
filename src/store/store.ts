/** Opens the gateway's store: Redis if the settings name one, and otherwise nothing. */

import type { Logger } from 'pino';
import type { Settings } from '../config/settings.js';
import { createProcessMemory, type ProcessMemory } from './process-memory.js';
import type { SharedStore } from './shared-store.js';

export interface Store {
  /** Absent when no Redis is configured. The gateway then keeps everything in its own memory. */
  readonly shared?: SharedStore;
  readonly memory: ProcessMemory;
  /** Waits briefly for pending commands, and disconnects. */
  close(): Promise<void>;
}

export async function openStore(
  { redis }: Settings,
  log: Logger,
  memory = createProcessMemory(),
): Promise<Store> {
  if (redis.url === undefined && redis.cluster.length === 0 && redis.sentinel.nodes.length === 0) {
    return { memory, close: () => Promise.resolve() };
  }
  // PERF: imported on demand, because loading ioredis takes longer than a small query does.
  const { openRedisStore } = await import('./redis-store.js');
  return { memory, ...(await openRedisStore(redis, log)) };
}
