import { afterAll, beforeAll, expect, test } from 'vitest';
import type { Directory } from '../../src/directory/directory.js';
import { valueLookup } from '../../src/directory/value-lookup.js';
import type { ReadContext } from '../../src/directory/source.js';
import { ALWAYS } from '../../src/ldap/filter.js';
import { startRedis } from '../servers/redis.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { ADA, CHIEF, GATEWAY, HR, HR_HEAD, PASSWORD, YUKI } from '../support/sample.js';
import { advance, CARD, readChange, fleet, reading, replace, searching } from './support.js';

let ldap: Slapd;
let redis: Awaited<ReturnType<typeof startRedis>>;
beforeAll(async () => {
  // The service account sees no description, and only HR sees titles beside it.
  const access = [
    `access to attrs=title by dn.exact="${GATEWAY}" read by group.exact="${HR}" read`,
    `access to attrs=description by group.exact="${HR}" read`,
    'access to * by users read',
  ].join('\n');
  [ldap, redis] = await Promise.all([startSlapd({ access }), startRedis()]);
  await ldap.modify(replace(CHIEF, 'title', 'Chief'));
});
afterAll(() => Promise.all([ldap.close(), redis.close()]));

const as = (dn: string): ReadContext => ({ bindIdentity: { kind: 'user', dn, password: PASSWORD } });
const shared = () => fleet(ldap, { url: redis.url });

test('two bind identities share no load, and no value in either tier', async () => {
  const { open } = shared();
  const calls: ReadContext[] = [{}, as(YUKI), as(HR_HEAD), { bindIdentity: { kind: 'anonymous' } }];
  const first = await open();
  const titles = (at: typeof first) =>
    Promise.all(calls.map((readContext) => at.value(CHIEF, 'title', readContext).catch(() => null)));
  const expected = ['Chief', undefined, 'Chief', null];
  expect(await titles(first)).toEqual(expected);
  expect(await titles(first)).toEqual(expected);
  expect(await first.run(reading(CHIEF), as(YUKI.toUpperCase()))).toMatchObject({ memory: 1 });
  await first.close();
  const second = await open();
  expect(await second.run(reading(CHIEF), as(YUKI))).toMatchObject({ redis: 1 });
  expect(await titles(second)).toEqual(expected);
});

test('a value is refreshed with the bind identity that cached it', async () => {
  const replica = await fleet(ldap).open();
  await ldap.modify(replace(ADA, 'sn', 'Before'));
  await replica.value(ADA, 'sn', as(YUKI));
  await ldap.modify(replace(ADA, 'sn', 'After'));
  advance(55 * 60_000);
  await expect.poll(() => replica.value(ADA, 'sn', as(YUKI))).toBe('After');
  expect(await replica.value(ADA, 'title', as(YUKI))).toBeUndefined();
});

test("a change invalidates a caller's lists, even if the service account sees no difference", async () => {
  const { open } = shared();
  const [watcher, other] = [await open({ feed: true }), await open()];
  const described = valueLookup('description', ALWAYS, CARD);
  const counts = async (directory: Directory) => [
    (await searching('(description=promoted)')(directory)).entries.length,
    (await directory.findByValues(described, ['promoted']))[0]!.length,
  ];
  const answers = () =>
    Promise.all([watcher, other].map(async (at) => (await at.run(counts, as(HR_HEAD))).answer));
  expect((await answers()).flat()).toEqual([0, 0, 0, 0]);
  await ldap.modify(replace(ADA, 'description', 'promoted'));
  watcher.feed(await readChange(watcher.source, ADA));
  await watcher.cache.invalidate([]);
  await other.cache.invalidate([]);
  expect((await answers()).flat()).toEqual([1, 1, 1, 1]);
});

test("a changed group invalidates callers' partitions, and not the service account's", async () => {
  const { open } = shared();
  const [writer, reader] = [await open(), await open()];
  await reader.value(CHIEF, 'title');
  for (const [operation, title] of [
    ['add', 'Chief'],
    ['delete', undefined],
  ]) {
    advance(2000);
    await reader.value(CHIEF, 'title', as(ADA));
    await ldap.modify(`dn: ${HR}\nchangetype: modify\n${operation}: member\nmember: ${ADA}\n`);
    await writer.cache.invalidate([await readChange(writer.source, HR)]);
    await reader.cache.invalidate([]);
    expect(await reader.value(CHIEF, 'title', as(ADA))).toBe(title);
  }
  expect(await reader.run(reading(CHIEF))).toMatchObject({ memory: 1 });
});
