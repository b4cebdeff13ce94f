import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { parseDn } from '../../src/ldap/dn.js';
import { startProxy } from '../servers/proxy.js';
import { type RedisServer, startRedis } from '../servers/redis.js';
import { type LdapServer, startSlapd } from '../servers/slapd.js';
import { ADA, CHIEF, YUKI } from '../support/sample.js';
import { fleet, gate, reading, replace, type Replica } from './support.js';

let ldap: LdapServer;
let redis: RedisServer;
beforeAll(async () => void (ldap = await startSlapd()));
afterAll(() => ldap.close());
beforeEach(async () => void (redis = await startRedis()));
afterEach(() => redis.close());

const NO_MEMORY = { cache: { maxMemory: 0 } };
const shared = () => fleet(ldap, { url: redis.url });
const usesRedis = (replica: Replica) =>
  expect.poll(async () => (await replica.run(reading(CHIEF))).redis).toBe(1);

let titles = 0;
async function retitle(writer: Replica): Promise<string> {
  const title = `Title ${++titles}`;
  await ldap.modify(replace(ADA, 'title', title));
  await writer.cache.invalidate([{ kind: 'modified', dn: parseDn(ADA) }]);
  return title;
}

async function proxied() {
  const proxy = await startProxy(redis.url);
  onTestFinished(() => proxy.close());
  return proxy;
}

test('a Redis that is down at start is used once it is up', async () => {
  await redis.stop();
  const replica = await shared().open(NO_MEMORY);
  expect(await replica.value(ADA, 'sn')).toBe('Okafor');
  await expect(replica.cache.flush(undefined, 'sub')).rejects.toThrow('Only this replica was flushed');
  await redis.start();
  await usesRedis(replica);
});

test('a frozen Redis is waited for once, and later gets the invalidations that it missed', async () => {
  const proxy = await proxied();
  const { open } = shared();
  const other = await open({ feed: true });
  const writer = await open({ ...NO_MEMORY, feed: true, redis: { url: proxy.url } });
  await Promise.all([writer.value(ADA, 'title'), other.value(ADA, 'title')]);
  await usesRedis(writer);

  proxy.freeze();
  expect(await writer.value(YUKI, 'uid')).toBeUndefined();
  const sent = proxy.sent().length;
  const title = await retitle(writer);
  expect(await writer.value(ADA, 'title')).toBe(title);
  expect(proxy.sent().subarray(sent).toString()).not.toMatch(/mget|eval/i);

  proxy.thaw();
  await expect.poll(() => other.value(ADA, 'title')).toBe(title);
  expect(await writer.value(ADA, 'title')).toBe(title);
  await expect.poll(async () => (await writer.run(reading(CHIEF))).operations).toBe(0);
  expect(writer.logs.filter(({ level }) => level === 40)).toHaveLength(1);
});

test('a change that never reached the journal shows after the outage', async () => {
  const proxy = await proxied();
  const { open, warm } = fleet(ldap, { url: proxy.url });
  await warm(reading(ADA));
  const reader = await open();
  await reader.value(ADA, 'title');
  proxy.freeze();
  await reader.cache.invalidate([]);
  await ldap.modify(replace(ADA, 'title', 'Unreported'));
  proxy.thaw();
  await expect.poll(() => reader.value(ADA, 'title')).toBe('Unreported');
});

test('a replica that fills Redis before it is notified of a change gives no replica the old value', async () => {
  const proxy = await proxied();
  const { open, prefix } = shared();
  const slow = gate();
  const reader = await open({ ...slow, redis: { url: proxy.url } });
  const writer = await open(NO_MEMORY);
  const early = reader.value(ADA, 'title');
  await slow.reached;
  proxy.latency = 2000;
  const title = await retitle(writer);
  slow.open();
  expect(await early).not.toBe(title);
  await expect.poll(() => redis.client.keys(`${prefix}:*:cache:*`), { interval: 5 }).toHaveLength(1);
  expect(await writer.value(ADA, 'title')).toBe(title);
  proxy.latency = 0;
});

test('a message that is lost on the way is read from the journal', async () => {
  const { open } = shared();
  const [writer, other] = [await open(), await open()];
  await other.value(ADA, 'title');
  await redis.client.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
  const title = await retitle(writer);
  await expect.poll(() => other.value(ADA, 'title')).toBe(title);
});

test('a dump from before a change does not bring the old value back, even to a new replica', async () => {
  const { open, warm } = shared();
  await warm(reading(ADA));
  await redis.client.save();
  const writer = await open();
  const title = await retitle(writer);
  await writer.close();
  await redis.stop();
  await redis.start();
  expect(await redis.client.dbsize()).toBe(2);
  expect(await (await open()).value(ADA, 'title')).toBe(title);
});

test.each<{ damage: string; to: (journal: string, earlier: Buffer) => Promise<unknown> }>([
  { damage: 'evicted', to: (journal) => redis.client.del(journal) },
  {
    damage: 'put back as it was',
    to: (journal, earlier) => redis.client.restore(journal, 0, earlier, 'REPLACE'),
  },
  { damage: 'of the wrong type', to: (journal) => redis.client.set(journal, 'rubbish') },
  { damage: 'given a wrong count', to: (journal) => redis.client.hset(journal, 'last', 'rubbish') },
  { damage: 'given an invalid message', to: (journal) => redis.client.hset(journal, 1, '{"kind":7}') },
])('a journal that is $damage brings no old value back', async ({ to }) => {
  const { open, warm, prefix } = shared();
  const journal = `${prefix}:v3:journal`;
  await warm(reading(ADA));
  const earlier = await redis.client.dumpBuffer(journal);
  const writer = await open(NO_MEMORY);
  const title = await retitle(writer);
  await to(journal, earlier);
  await writer.run(reading(YUKI));
  await usesRedis(writer);
  expect(await (await open()).value(ADA, 'title')).toBe(title);
});

test.each<{ corruption: string; write: (key: string, value: Buffer, other: Buffer) => Promise<unknown> }>([
  { corruption: 'text', write: (key) => redis.client.set(key, '{}') },
  { corruption: 'half a value', write: (key, value) => redis.client.set(key, value.subarray(0, 60)) },
  { corruption: "another key's value", write: (key, _, other) => redis.client.set(key, other) },
  { corruption: 'a list', write: (key) => redis.client.multi().del(key).rpush(key, 'x').exec() },
])('$corruption in place of an entry is a miss', async ({ write }) => {
  const { open, warm, prefix } = shared();
  const both = reading([ADA, YUKI]);
  await warm(both);
  const keys = await redis.client.keys(`${prefix}:*:cache:*`);
  const values = await redis.client.mgetBuffer(keys);
  await Promise.all(keys.map((key, index) => write(key, values[index]!, values[1 - index]!)));
  const replica = await open();
  expect(await replica.run(both)).toMatchObject({ misses: 2, answer: await both(replica.source.open({})) });
});

test('a full Redis still carries invalidations', async () => {
  const { open, warm } = shared();
  await warm(reading(ADA));
  const writer = await open();
  await redis.client.config('SET', 'maxmemory', '1');
  const title = await retitle(writer);
  const other = await open();
  expect(await other.value(ADA, 'title')).toBe(title);
  await other.close();
  expect(other.logs).toContainEqual(expect.objectContaining({ msg: expect.stringContaining('OOM') }));
});
