import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import type { Directory } from '../../src/directory/directory.js';
import { valueLookup } from '../../src/directory/value-lookup.js';
import { DN_ONLY, attributeListFor } from '../../src/directory/attribute-list.js';
import { parseDn } from '../../src/ldap/dn.js';
import type { Entry } from '../../src/ldap/entry.js';
import { DirgraphError, type Warning } from '../../src/common/errors.js';
import { ALWAYS } from '../../src/ldap/filter.js';
import { startProxy } from '../servers/proxy.js';
import { type RedisServer, startRedis } from '../servers/redis.js';
import { type LdapServer, startSlapd } from '../servers/slapd.js';
import {
  ADA,
  ADA_MANAGER,
  BASE,
  CHIEF,
  CONTRACTOR_NON_ASCII,
  ENGINEERING,
  PEOPLE,
  personDn,
  YUKI,
} from '../support/sample.js';
import { advance, CARD, fleet, gate, reading, replace, searching } from './support.js';

const ELSEWHERE = `ou=elsewhere,${BASE}`;
const REFERRAL = `dn: ${ELSEWHERE}\nobjectClass: referral\nobjectClass: extensibleObject\nou: elsewhere\nref: ldap://other.example/${ELSEWHERE}\n`;
const REPORTS = valueLookup('manager', ALWAYS, CARD);
const MINUTE = 60_000;

let ldap: LdapServer;
let redis: RedisServer;
beforeAll(async () => {
  [ldap, redis] = await Promise.all([startSlapd({ extraLdif: REFERRAL }), startRedis()]);
});
afterAll(() => Promise.all([ldap.close(), redis.close()]));

const shared = () => fleet(ldap, { url: redis.url });

describe.each<{ of: string; work: (directory: Directory) => unknown }>([
  { of: 'entries', work: reading([ADA, YUKI, CONTRACTOR_NON_ASCII]) },
  {
    of: 'binary values',
    work: reading(ADA, attributeListFor(['objectClass', 'jpegPhoto', 'cn', 'userCertificate'])),
  },
  { of: 'a miss', work: reading(personDn('nobody')) },
  { of: 'a referral', work: reading(ELSEWHERE) },
  { of: 'a search', work: searching('(objectClass=person)') },
  { of: 'an empty search', work: searching('(cn=nobody)') },
  { of: 'a search that is cut short', work: searching('(objectClass=person)', { limit: 5 }) },
  { of: 'a search with a limit of 0', work: searching('(objectClass=person)', { limit: 0 }) },
  { of: 'a search for DNs', work: searching('(objectClass=person)', { attributeList: DN_ONLY }) },
  {
    of: 'a scan',
    work: searching('(uid=a*)', { scan: true, attributeList: attributeListFor(['sn', 'jpegPhoto']) }),
  },
  {
    of: 'a value lookup',
    work: (directory) => directory.findByValues(REPORTS, [CHIEF, ADA, ADA_MANAGER, CHIEF]),
  },
])('the answer for $of', ({ work }) => {
  async function withWarnings(open: (call: { warn(warning: Warning): void }) => unknown) {
    const warnings = new Set<string>();
    return { answer: await open({ warn: ({ message }) => warnings.add(message) }), warnings };
  }

  test("is the directory's own: cold, from memory, and from Redis alone", async () => {
    const { open } = shared();
    const first = await open();
    const expected = await withWarnings((call) => work(first.source.open(call)));
    expect(await withWarnings((call) => work(first.cache.open(call)))).toEqual(expected);
    expect(await withWarnings((call) => work(first.cache.open(call)))).toEqual(expected);
    await first.close();

    const second = await open({ cache: { maxMemory: 0 } });
    expect(await withWarnings((call) => work(second.cache.open(call)))).toEqual(expected);
    expect(await second.run(work)).toMatchObject({ operations: 0, memory: 0, misses: 0 });
  });

  test('needs no promise once it is in memory, with no Redis', async () => {
    const { cache } = await fleet(ldap).open();
    await work(cache.open({}));
    expect(work(cache.open({}))).not.toBeInstanceOf(Promise);
  });
});

test('warm answers are the same objects each time, however the DN is spelled', async () => {
  const { cache } = await shared().open();
  const directory = cache.open({});
  const found = await searching('(uid=ada.okafor)')(directory);
  const [reports] = await directory.findByValues(REPORTS, [ADA_MANAGER]);

  expect(searching('(uid=ada.okafor)')(directory)).toBe(found);
  expect(directory.peekByValues!(REPORTS, ADA_MANAGER)).toBe(reports);
  expect(directory.peek!(parseDn(ADA.toUpperCase()), CARD)).toBe(found.entries[0]);
  expect(reports).toContain(found.entries[0]);
  expect(directory.peek!(parseDn(ADA), attributeListFor(['objectClass', 'mail']))).toBeUndefined();
});

test('a search whose entries Redis has evicted reads just those again', async () => {
  const { open, warm, prefix } = shared();
  await warm(reading(ADA));
  const [adaKey] = await redis.client.keys(`${prefix}:*:cache:*`);
  await warm(searching('(uid=a*)'));
  await redis.client.del(adaKey!);

  const { answer, ...counts } = await (await open()).run(searching('(uid=a*)'));
  expect(counts).toEqual({ operations: 1, misses: 1, memory: 0, redis: answer.entries.length });
});

test('a cached search is run again if one of its entries turns out to be gone', async () => {
  const dn = personDn('fleeting');
  await ldap.modify(`dn: ${dn}\nobjectClass: inetOrgPerson\ncn: Fleeting\nsn: Fleeting\n`);
  const replica = await shared().open({ cache: { entryTtl: '1m' } });
  await replica.run(searching('(sn=Fleeting)'));
  await ldap.modify(`dn: ${dn}\nchangetype: delete\n`);
  advance(2 * MINUTE);
  expect((await replica.run(searching('(sn=Fleeting)'))).answer.entries).toEqual([]);
});

test('every key in Redis has a TTL and a version, and shows no name', async () => {
  const { open, prefix } = shared();
  const replica = await open();
  await replica.run(searching('(uid=a*)'));
  await replica.cache.blobStore.put(new Map([['ada', 'text']]));
  await replica.close();
  const keys = await redis.client.keys(`${prefix}*`);
  expect(keys.length).toBeGreaterThan(3);
  for (const key of keys) {
    expect(key.slice(prefix.length)).toMatch(/^:v3:(journal|(cache|shelf):[\w-]{22})$/);
    expect(await redis.client.pttl(key)).toBeGreaterThan(0);
  }
});

test('two binds share no answer', async () => {
  const { open, warm } = shared();
  await warm(reading(ADA));
  const root = await open({ ldap: { bindDn: ldap.rootDn, bindPassword: ldap.rootPassword } });
  expect(await root.run(reading(ADA))).toMatchObject({ operations: 1, redis: 0 });
});

test.each<{ what: string; work: (directory: Directory) => unknown; cache?: object }>([
  { what: 'a comparison', work: (directory) => directory.compare(parseDn(ADA), 'sn', 'Okafor') },
  { what: 'a search that follows aliases', work: searching('(uid=a*)', { options: { deref: 'always' } }) },
  { what: 'an entry outside cache.bases', work: reading([ADA, ENGINEERING]), cache: { bases: PEOPLE } },
  { what: 'a search above cache.bases', work: searching('(uid=a*)'), cache: { bases: PEOPLE } },
  {
    what: 'a value lookup with cache.bases',
    work: (it) => it.findByValues(REPORTS, [CHIEF]),
    cache: { bases: PEOPLE },
  },
  { what: 'anything with the cache off', work: reading(ADA), cache: { enabled: false } },
  { what: 'an entry with a TTL of 0', work: reading(ADA), cache: { entryTtl: '0s' } },
])('$what is not cached', async ({ work, cache }) => {
  const replica = await shared().open({ cache });
  const { answer } = await replica.run(work);
  expect(await replica.run(work)).toMatchObject({ answer, operations: 1 });
});

test('a fresh read bypasses both tiers, and caches its result', async () => {
  const replica = await shared().open();
  await replica.value(YUKI, 'title');
  await ldap.modify(replace(YUKI, 'title', 'Fresh'));
  expect(await replica.value(YUKI, 'title')).not.toBe('Fresh');
  expect(await replica.value(YUKI, 'title', { fresh: true })).toBe('Fresh');
  expect(await replica.value(YUKI, 'title')).toBe('Fresh');
});

describe('lifetimes', () => {
  const cache = {
    entryTtl: { default: '30m', person: '1m', inetOrgPerson: '20m' },
    searchTtl: '10m',
    missTtl: '5m',
  };
  test.each([
    { of: 'an entry', work: reading(ENGINEERING), minutes: 30 },
    { of: 'an entry, by its most specific class,', work: reading(ADA), minutes: 20 },
    { of: 'a search', work: searching('(uid=ada.okafor)'), minutes: 10 },
    { of: 'a miss', work: reading(personDn('nobody')), minutes: 5 },
    { of: 'an empty search', work: searching('(uid=nobody)'), minutes: 5 },
  ])('$of lasts $minutes minutes, even when copied between tiers', async ({ work, minutes }) => {
    const { open, warm } = shared();
    await warm(work, { cache });
    const replica = await open({ cache });
    advance(minutes * MINUTE * 0.7);
    expect(await replica.run(work)).toMatchObject({ operations: 0, memory: 0 });
    advance(minutes * MINUTE * 0.31);
    expect(await replica.run(work)).toMatchObject({ operations: 1 });
  });

  test('a class that the directory lacks stops start-up', async () => {
    await expect(fleet(ldap).open({ cache: { entryTtl: { groupOfName: '1s' } } })).rejects.toThrow(
      'cache.entryTtl names "groupOfName", which is not a class in this directory. Did you mean "groupOfNames"?',
    );
  });

  test('an entry that is requested near the end of its TTL is refreshed in the background', async () => {
    const replica = await shared().open();
    const old = await replica.value(YUKI, 'title');
    await ldap.modify(replace(YUKI, 'title', 'Refreshed'));
    advance(50 * MINUTE);
    const peek = () => (replica.cache.open({}).peek!(parseDn(YUKI), CARD) as Entry).texts('title')[0];
    expect(peek()).toBe(old);
    await expect.poll(peek, { interval: 5 }).toBe('Refreshed');
    advance(20 * MINUTE);
    expect(peek()).toBe('Refreshed');
  });
});

describe('single flight', () => {
  test.each([
    { of: 'one entry', work: reading(ADA) },
    { of: 'one search', work: searching('(uid=a*)') },
  ])('200 concurrent cold requests for $of make one operation', async ({ work }) => {
    const replica = await shared().open();
    const calls = await Promise.all(Array.from({ length: 200 }, () => replica.run(work)));
    expect(calls.map(({ operations }) => operations)).toEqual([1, ...Array(199).fill(0)]);
    expect(calls[199]!.answer).toEqual(calls[0]!.answer);
  });

  test('a caller that gives up does not fail the others', async () => {
    const slow = gate();
    const replica = await shared().open(slow);
    const aborted = new AbortController();
    const first = replica.value(ADA, 'sn', { signal: aborted.signal });
    const second = replica.value(ADA, 'sn', { signal: new AbortController().signal });
    aborted.abort(new DirgraphError('TIMEOUT', 'Too slow.'));
    await expect(first).rejects.toThrow('Too slow.');
    slow.open();
    expect(await second).toBe('Okafor');
  });

  test('a load that every caller has given up on is aborted, and not joined again', async () => {
    const replica = await shared().open();
    const aborted = new AbortController();
    const left = replica.run(reading(ADA), { signal: aborted.signal });
    aborted.abort(new DirgraphError('TIMEOUT', 'Too slow.'));
    const next = replica.run(reading(ADA));
    await expect(left).rejects.toThrow('Too slow.');
    expect(await next).toMatchObject({ operations: 1 });
  });
});

describe('while the directory is down', () => {
  test.each([
    { tier: 'memory', maxMemory: '8MB' },
    { tier: 'Redis', maxMemory: 0 },
  ])('$tier answers until the TTL, then with a warning, then not at all', async ({ maxMemory }) => {
    const proxy = await startProxy(ldap.url);
    onTestFinished(() => proxy.close());
    const options = { ldap: { url: proxy.url }, cache: { staleIfError: '1h', maxMemory } };
    const { open, warm } = shared();
    const search = searching('(uid=ada.okafor)');
    await warm(search, options);
    const replica = await open(options);
    const { answer } = await replica.run(search);
    await proxy.close();
    const warnings: string[] = [];
    const warn = ({ code }: Warning) => void warnings.push(code);
    const unavailable = { code: 'DIRECTORY_UNAVAILABLE' };

    expect(await replica.value(ADA, 'sn', { warn })).toBe('Okafor');
    expect(warnings).toEqual([]);
    advance(90 * MINUTE);
    expect(await replica.value(ADA, 'sn', { warn })).toBe('Okafor');
    expect(warnings).toEqual(['STALE']);
    expect(await replica.run(search)).toMatchObject({ answer });
    await expect(replica.value(ADA, 'sn', { noStale: true })).rejects.toMatchObject(unavailable);
    await expect(replica.value(ADA, 'sn', { fresh: true })).rejects.toMatchObject(unavailable);
    await expect(replica.value(YUKI, 'sn')).rejects.toMatchObject(unavailable);
    advance(31 * MINUTE);
    await expect(replica.value(ADA, 'sn')).rejects.toMatchObject(unavailable);
  });
});

test('the blob store works with the cache off, and across replicas', async () => {
  const { open } = shared();
  const cache = { enabled: false, maxMemory: 0 };
  const [a, b, alone] = [await open({ cache }), await open({ cache }), await fleet(ldap).open({ cache })];
  const items = new Map([['page', '["Zoë"]']]);
  await Promise.all([a.cache.blobStore.put(items), alone.cache.blobStore.put(items)]);
  expect(alone.cache.blobStore.get('page')).toBe('["Zoë"]');
  expect(await b.cache.blobStore.get('page')).toBe('["Zoë"]');
  expect(await b.cache.blobStore.get('other')).toBeUndefined();
});
