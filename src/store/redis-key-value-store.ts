import { chunks } from '../common/lists.js';
import type { KeyValueStore } from './key-value-store.js';
import type { RedisConnection } from './redis-connection.js';
import type { SharedStore } from './shared-store.js';

const KEYS_PER_DELETE = 1000;

const REPLACE_SCRIPT = `
local left = redis.call('PTTL', KEYS[1])
if left > 0 then redis.call('SET', KEYS[1], ARGV[1], 'PX', left) end`;

const GET_OR_SET_SCRIPT = `
local value = redis.call('GET', KEYS[1])
if not value then
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
elseif redis.call('PTTL', KEYS[1]) < tonumber(ARGV[2]) then
  redis.call('PEXPIRE', KEYS[1], ARGV[2])
end
return value or ARGV[1]`;

const ACQUIRE_SCRIPT = `
local left = redis.call('PTTL', KEYS[1])
if left <= 0 then
  redis.call('SET', KEYS[1], 1, 'PX', ARGV[2])
elseif tonumber(redis.call('GET', KEYS[1])) >= tonumber(ARGV[1]) then
  return left
else
  redis.call('INCR', KEYS[1])
end
return 0`;

const RELEASE_SCRIPT = `
if redis.call('DECR', KEYS[1]) <= 0 then redis.call('DEL', KEYS[1]) end`;

/** A `KeyValueStore` in Redis. Each script touches one key, so that it works in a cluster too. */
export function redisKeyValueStore(
  connection: RedisConnection,
  prefix: string,
  read: SharedStore['get'],
): KeyValueStore {
  const run = (script: string, key: string, ...args: (string | number)[]): Promise<unknown> =>
    connection.run('EVAL', (client) => client.eval(script, 1, prefix + key, ...args));
  return {
    get: async (key) => (await read([key]))[0]?.toString(),
    getMany: (keys) => read(keys).then((values) => values.map((value) => value?.toString())),
    async put(key, value, ttlMs) {
      await connection.run('SET', (client) => client.set(prefix + key, value, 'PX', ttlMs));
    },
    async replace(key, value) {
      await run(REPLACE_SCRIPT, key, value);
    },
    getOrSet: async (key, value, ttlMs) => String(await run(GET_OR_SET_SCRIPT, key, value, ttlMs)),
    delete: async (key) => (await connection.run('DEL', (client) => client.del(prefix + key))) > 0,
    async deleteMany(names) {
      const keys = names.map((name) => prefix + name);
      // In a cluster, one command takes keys of one hash slot only.
      const batches = chunks(keys, connection.isSharded ? 1 : KEYS_PER_DELETE);
      const counts = await connection.run('DEL', (client) =>
        Promise.all(batches.map((batch) => client.del(batch))),
      );
      return counts.some((count) => count > 0);
    },
    acquire: async (key, limit, windowMs) => Number(await run(ACQUIRE_SCRIPT, key, limit, windowMs)),
    async release(key) {
      await run(RELEASE_SCRIPT, key);
    },
  };
}
