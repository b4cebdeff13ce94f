import { Cluster } from 'ioredis';
import type { Logger } from 'pino';
import { chunks, concatenated } from '../common/lists.js';
import { batchReads } from './batch-reads.js';
import { Journal } from './journal.js';
import type { Client, RedisSettings } from './redis-client.js';
import { RedisLink } from './redis-link.js';
import { redisRecords } from './redis-records.js';
import type { Item, Store } from './store.js';

/** Raise this whenever a stored form changes, so that two versions of the gateway can share one Redis. */
const FORMAT = 'v3';

/** A value must cross the network well within the timeout of a command. */
const LARGEST_VALUE = 16 * 1024 * 1024;
const KEYS_PER_COMMAND = 1000;
const BYTES_PER_COMMAND = 2 * 1024 * 1024;

/** MSET takes no TTL, and a command for each key would cost the gateway more than reading the entries did. */
const SET_ALL = `
for i, key in ipairs(KEYS) do redis.call('SET', key, ARGV[2 * i - 1], 'PX', ARGV[2 * i]) end`;

/** As many items at a time as one command should carry. Redis serves nobody else while it runs. */
function* loadsOf(items: readonly Item[]): Generator<readonly Item[]> {
  let [start, bytes] = [0, 0];
  for (const [index, { value }] of items.entries()) {
    bytes += value.length;
    const end = index + 1;
    if (bytes < BYTES_PER_COMMAND && end - start < KEYS_PER_COMMAND && end < items.length) continue;
    yield items.slice(start, end);
    [start, bytes] = [end, 0];
  }
}

export async function openRedisStore(settings: RedisSettings, log: Logger): Promise<Store> {
  const prefix = `${settings.prefix}:${FORMAT}:`;
  const journal = `${prefix}journal`;
  const link = new RedisLink(settings, log);
  await link.open(journal);

  async function get(names: readonly string[]): Promise<readonly (Buffer | null)[]> {
    const keys = names.map((name) => prefix + name);
    return link.run('MGET', async (client) => {
      // In a cluster one command takes keys of one slot only. These are all sent before any is answered.
      if (link.isSharded) return Promise.all(keys.map((key) => client.getBuffer(key)));
      const reads = chunks(keys, KEYS_PER_COMMAND).map((chunk) => client.mgetBuffer(chunk));
      return concatenated(await Promise.all(reads));
    });
  }

  async function set(client: Client, items: readonly Item[]): Promise<void> {
    if (link.isSharded) {
      await Promise.all(items.map(({ key, value, ttl }) => client.set(prefix + key, value, 'PX', ttl)));
      return;
    }
    const args: (string | number | Buffer)[] = [
      SET_ALL,
      items.length,
      ...items.map(({ key }) => prefix + key),
    ];
    for (const { value, ttl } of items) args.push(value, ttl);
    await client.call('EVAL', args);
  }

  async function put(items: readonly Item[]): Promise<void> {
    const fitting = items.filter(({ value }) => value.length <= LARGEST_VALUE);
    for (const load of loadsOf(fitting)) await link.run('SET', (client) => set(client, load));
  }

  function memoryInfo(): Promise<string[]> {
    return link.run('INFO', (client) => {
      const masters = client instanceof Cluster ? client.nodes('master') : [client];
      return Promise.all(masters.map((master) => master.info('memory')));
    });
  }

  const records = redisRecords(link, prefix, batchReads(get));
  return {
    shared: {
      journal: new Journal(link, journal),
      records,
      get,
      put,
      memoryInfo,
      onCommand: (listener) => void link.on('command', listener),
    },
    close: () => link.close(),
  };
}
