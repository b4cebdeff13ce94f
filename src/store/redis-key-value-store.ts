import type { KeyValueStore } from './key-value-store.js';
import type { RedisConnection } from './redis-connection.js';
import type { SharedStore } from './store.js';

const REPLACE = `
local left = redis.call('PTTL', KEYS[1])
if left > 0 then redis.call('SET', KEYS[1], ARGV[1], 'PX', left) end`;

const CLAIM = `
local value = redis.call('GET', KEYS[1])
if not value then
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
elseif redis.call('PTTL', KEYS[1]) < tonumber(ARGV[2]) then
  redis.call('PEXPIRE', KEYS[1], ARGV[2])
end
return value or ARGV[1]`;

const TAKE = `
local left = redis.call('PTTL', KEYS[1])
if left <= 0 then
  redis.call('SET', KEYS[1], 1, 'PX', ARGV[2])
elseif tonumber(redis.call('GET', KEYS[1])) >= tonumber(ARGV[1]) then
  return left
else
  redis.call('INCR', KEYS[1])
end
return 0`;

const GIVE_BACK = `
if redis.call('DECR', KEYS[1]) <= 0 then redis.call('DEL', KEYS[1]) end`;

/** Each step touches one key, so that it works in a cluster too. */
export function redisKeyValueStore(
  connection: RedisConnection,
  prefix: string,
  read: SharedStore['get'],
): KeyValueStore {
  const run = (script: string, key: string, ...args: (string | number)[]): Promise<unknown> =>
    connection.run('EVAL', (client) => client.eval(script, 1, prefix + key, ...args));
  return {
    get: async (key) => (await read([key]))[0]?.toString(),
    async put(key, value, ttl) {
      await connection.run('SET', (client) => client.set(prefix + key, value, 'PX', ttl));
    },
    async replace(key, value) {
      await run(REPLACE, key, value);
    },
    claim: async (key, value, ttl) => String(await run(CLAIM, key, value, ttl)),
    delete: async (key) => (await connection.run('DEL', (client) => client.del(prefix + key))) > 0,
    take: async (key, limit, window) => Number(await run(TAKE, key, limit, window)),
    async giveBack(key) {
      await run(GIVE_BACK, key);
    },
  };
}
