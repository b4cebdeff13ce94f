import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { openCache } from '../../src/cache/cache.js';
import { parseSettings } from '../../src/config/settings.js';
import { openLdapSource } from '../../src/directory/server/ldap-source.js';
import type { ReadContext } from '../../src/directory/source.js';
import type { Entry } from '../../src/ldap/entry.js';
import { openStore } from '../../src/store/store.js';
import { startRedis } from '../servers/redis.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { silentLog as log } from '../support/log.js';
import { ADA } from '../support/sample.js';
import { advance, reading, replace } from './support.js';

let ldap: Slapd;
let redis: Awaited<ReturnType<typeof startRedis>>;
beforeAll(async () => {
  const watched = { modules: ['syncprov'], databaseConfig: 'overlay syncprov' };
  [ldap, redis] = await Promise.all([startSlapd(watched), startRedis()]);
});
afterAll(() => Promise.all([ldap.close(), redis.close()]));

/** A cache over the server's own change feed. */
async function open(prefix: string) {
  const settings = parseSettings({
    ldap: ldap.ldapSettings,
    redis: { url: redis.url, prefix },
    cache: { entryTtl: '1h', staleIfError: '1h' },
  });
  const [source, store] = await Promise.all([openLdapSource(settings, log), openStore(settings, log)]);
  const cache = openCache({ source, store, settings, log });
  onTestFinished(async () => {
    for (const part of [cache, store, source]) await part.close();
  });
  const reported: string[] = [];
  cache.watch(({ kind }) => reported.push(kind));
  const title = async (readContext: ReadContext = {}) =>
    ((await reading(ADA)(cache.open(readContext)))[0] as Entry).texts('title')[0];
  return { cache, reported, title };
}

test('a second replica starts warm, and leaves the first one so', async () => {
  const prefix = randomUUID();
  const first = await open(prefix);
  await first.title();
  await expect.poll(() => redis.client.keys(`${prefix}:*:cache:*`)).toHaveLength(1);
  const second = await open(prefix);
  const trace = { operations: [], cache: { memory: 0, redis: 0, misses: 0 } };
  await second.title({ trace });
  await first.cache.invalidate([]);
  await first.title({ trace });
  expect(trace.cache).toEqual({ memory: 1, redis: 1, misses: 0 });
  expect([...first.reported, ...second.reported]).toEqual([]);
});

test('cached values survive a broken feed, and are invalidated when it reconnects', async () => {
  const { title, reported } = await open(randomUUID());
  const before = await title();
  await ldap.stop();
  await expect.poll(() => reported).toEqual(['reset']);
  expect(await title({ noStale: true })).toBe(before);
  advance(61 * 60_000);
  const warnings: string[] = [];
  expect(await title({ warn: ({ code }) => warnings.push(code) })).toBe(before);
  expect(warnings).toEqual(['STALE']);
  await expect(title({ noStale: true })).rejects.toMatchObject({ code: 'DIRECTORY_UNAVAILABLE' });

  advance(-61 * 60_000);
  await ldap.start();
  await ldap.modify(replace(ADA, 'title', 'Changed unseen'));
  await expect.poll(() => title(), { timeout: 10_000 }).toBe('Changed unseen');
});
