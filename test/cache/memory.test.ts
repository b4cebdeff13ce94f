import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { Directory } from '../../src/directory/directory.js';
import { valueLookup } from '../../src/directory/value-lookup.js';
import { attributeListFor, type AttributeList } from '../../src/directory/attribute-list.js';
import { type Dn, parseDn } from '../../src/ldap/dn.js';
import { ALWAYS } from '../../src/ldap/filter.js';
import { type RedisServer, startRedis } from '../servers/redis.js';
import { type LdapServer, startSlapd } from '../servers/slapd.js';
import { ADA, personDn, YUKI } from '../support/sample.js';
import { CARD, fleet, reading, searching } from './support.js';

setFlagsFromString('--expose-gc');
const gc: () => void = runInNewContext('gc');

const MAX_MEMORY = 4 * 1024 * 1024;

let ldap: LdapServer;
let redis: RedisServer;
beforeAll(async () => {
  [ldap, redis] = await Promise.all([startSlapd(), startRedis()]);
});
afterAll(() => Promise.all([ldap.close(), redis.close()]));

async function bytesInUse(): Promise<number> {
  for (let pass = 0; pass < 3; pass++) {
    await new Promise(setImmediate);
    gc();
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** The sample is small, so each round reads it with a different attribute list. */
const variant = (round: number, ...more: string[]): AttributeList =>
  attributeListFor([...CARD.attributes, ...more, `x${round}`]);
const everyone = (attributeList: AttributeList, scan = false) =>
  searching('(objectClass=person)', { attributeList, scan });
const WIDE = [
  'mail',
  'uid',
  'givenName',
  'displayName',
  'telephoneNumber',
  'l',
  'entryUUID',
  'modifyTimestamp',
];
const missingDns = (round: number) =>
  Array.from({ length: 500 }, (_, index) => personDn(`nobody.${round}.${index}`));

test.each<{
  of: string;
  rounds: number;
  fromRedis?: boolean;
  work: (round: number) => (it: Directory) => unknown;
}>([
  { of: 'entries', rounds: 40, work: (round) => everyone(variant(round, ...WIDE)) },
  {
    of: 'entries from Redis',
    rounds: 14,
    fromRedis: true,
    work: (round) => everyone(variant(round, ...WIDE)),
  },
  { of: 'photos', rounds: 12, work: (round) => everyone(variant(round, 'jpegPhoto')) },
  {
    of: 'member lists',
    rounds: 100,
    work: (round) => searching('(member=*)', { attributeList: variant(round, 'member') }),
  },
  { of: 'rows', rounds: 40, work: (round) => everyone(attributeListFor(['sn', `x${round}`]), true) },
  { of: 'misses', rounds: 24, work: (round) => reading(missingDns(round)) },
  {
    of: 'empty lists',
    rounds: 12,
    work: (round) => (it) => it.findByValues(valueLookup('seeAlso', ALWAYS, CARD), missingDns(round)),
  },
])('a memory tier that overflows with $of uses about maxMemory', async ({ rounds, work, fromRedis }) => {
  const { open, warm } = fleet(ldap, fromRedis ? { url: redis.url } : undefined);
  const readAll = async (directory: Directory): Promise<void> => {
    for (let round = 0; round < rounds; round++) await work(round)(directory);
  };
  if (fromRedis) await warm(readAll);
  const { cache } = await open({ cache: { maxMemory: MAX_MEMORY } });
  await readAll(cache.open({}));
  expect(cache.status().bytes).toBeGreaterThan(0.65 * MAX_MEMORY);
  const full = await bytesInUse();
  await cache.flush(undefined, 'sub');
  const share = (full - (await bytesInUse())) / MAX_MEMORY;

  expect(share).toBeGreaterThan(0.5);
  expect(share).toBeLessThan(1.2);
});

test('an entry in demand survives an overflow, and an evicted one is not mistaken for another', async () => {
  const replica = await fleet(ldap).open({ cache: { maxMemory: 200_000 } });
  // A Dn remembers where its record was, so the test reuses the same Dn objects.
  const [hot, idle] = [parseDn(ADA), parseDn(YUKI)];
  const read = (dn: Dn, attributeList = CARD) => replica.run((it) => it.read([dn], attributeList));
  for (const dn of [hot, idle, hot, idle]) await read(dn);
  for (let round = 0; round < 40; round++) {
    await replica.run(reading(missingDns(round).slice(0, 50)));
    expect(await read(hot)).toMatchObject({ memory: 1 });
  }
  expect(await read(idle)).toMatchObject({ misses: 1, answer: [{ dn: { text: YUKI } }] });
  expect(await read(hot, attributeListFor(['mail']))).toMatchObject({
    misses: 1,
    answer: [{ keys: ['mail'] }],
  });
});
