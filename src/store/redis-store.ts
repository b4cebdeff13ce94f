/** The `SharedStore` on Redis: it prefixes keys, and splits reads and writes into commands of a safe size. */

import { Cluster } from 'ioredis';
import type { Logger } from 'pino';
import { chunks, concatenated } from '../common/lists.js';
import { batchReads } from './batch-reads.js';
import { RedisJournal } from './journal.js';
import { RedisChangeLog } from './redis-change-log.js';
import type { RedisClient, RedisSettings } from './redis-client.js';
import { RedisConnection } from './redis-connection.js';
import { redisKeyValueStore } from './redis-key-value-store.js';
import type { SharedStore, StoreItem } from './shared-store.js';

/**
 * Part of every key. Raise it when a stored format changes, so that no release reads another's values wrongly. That
 * also separates the journals, so releases on either side no longer get each other's invalidations.
 */
const FORMAT_VERSION = 'v3';

/** A larger value is not stored: it must cross the network well within the timeout of a command. */
const MAX_VALUE_BYTES = 16 * 1024 * 1024;
const KEYS_PER_COMMAND = 1000;
const BYTES_PER_COMMAND = 2 * 1024 * 1024;

/**
 * Sets many keys, each with a TTL. MSET takes no TTL, and a command for each key would cost the gateway more than
 * reading the entries did.
 */
const SET_ALL_SCRIPT = `
for i, key in ipairs(KEYS) do redis.call('SET', key, ARGV[2 * i - 1], 'PX', ARGV[2 * i]) end`;

/**
 * Splits items into batches for one command each. They are bounded, as Redis serves no other client during a script.
 */
function* splitIntoBatches(items: readonly StoreItem[]): Generator<readonly StoreItem[]> {
  let [start, bytes] = [0, 0];
  for (const [index, { value }] of items.entries()) {
    bytes += value.length;
    const end = index + 1;
    if (bytes < BYTES_PER_COMMAND && end - start < KEYS_PER_COMMAND && end < items.length) continue;
    yield items.slice(start, end);
    [start, bytes] = [end, 0];
  }
}

export async function openRedisStore(
  settings: RedisSettings,
  log: Logger,
): Promise<{ shared: SharedStore; close(): Promise<void> }> {
  const prefix = `${settings.prefix}:${FORMAT_VERSION}:`;
  const journal = `${prefix}journal`;
  const connection = new RedisConnection(settings, log);
  const changeLog = `${prefix}changes`;
  await connection.open({ journal, changeLog });

  async function get(names: readonly string[]): Promise<readonly (Buffer | null)[]> {
    const keys = names.map((name) => prefix + name);
    return connection.run('MGET', async (client) => {
      // In a cluster, one command takes keys of one hash slot only. These GETs are pipelined, so they are one round
      // trip.
      if (connection.isSharded) return Promise.all(keys.map((key) => client.getBuffer(key)));
      const reads = chunks(keys, KEYS_PER_COMMAND).map((chunk) => client.mgetBuffer(chunk));
      return concatenated(await Promise.all(reads));
    });
  }

  async function set(client: RedisClient, items: readonly StoreItem[]): Promise<void> {
    if (connection.isSharded) {
      await Promise.all(items.map(({ key, value, ttl }) => client.set(prefix + key, value, 'PX', ttl)));
      return;
    }
    const args: (string | number | Buffer)[] = [
      SET_ALL_SCRIPT,
      items.length,
      ...items.map(({ key }) => prefix + key),
    ];
    for (const { value, ttl } of items) args.push(value, ttl);
    await client.call('EVAL', args);
  }

  async function put(items: readonly StoreItem[]): Promise<void> {
    const smallEnough = items.filter(({ value }) => value.length <= MAX_VALUE_BYTES);
    for (const batch of splitIntoBatches(smallEnough))
      await connection.run('SET', (client) => set(client, batch));
  }

  function memoryInfo(): Promise<string[]> {
    return connection.run('INFO', (client) => {
      const masters = client instanceof Cluster ? client.nodes('master') : [client];
      return Promise.all(masters.map((master) => master.info('memory')));
    });
  }

  const keyValues = redisKeyValueStore(connection, prefix, batchReads(get));
  return {
    shared: {
      journal: new RedisJournal(connection, journal),
      keyValues,
      openChangeLog: (name, limits) =>
        new RedisChangeLog(connection, { ...limits, prefix, name, channel: changeLog }),
      get,
      put,
      memoryInfo,
      onCommand: (listener) => void connection.on('command', listener),
    },
    close: () => connection.close(),
  };
}
