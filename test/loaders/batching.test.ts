import { afterAll, beforeAll, expect, test } from 'vitest';
import { codesOf, EXPLAIN } from '../graphql/mapping.js';
import { startProxy } from '../servers/proxy.js';
import { startRedis } from '../servers/redis.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { spawnGateway } from '../support/cli.js';
import { startGateway } from '../support/gateway.js';
import { ADA, ADA_MANAGER, BASE, ENGINEERING, groupDn, personDn } from '../support/sample.js';

const CHAIN = `{ group(dn: "${ENGINEERING}") { member { ... on Person { cn manager { cn manager { cn } } } } } }`;

/** Polling for changes would add searches of its own to slapd's log. */
const cache = { watch: 'off' } as const;

let slapd: Slapd;
beforeAll(async () => void (slapd = await startSlapd()));
afterAll(() => slapd.close());

/** What slapd logs while some work is done. */
async function logged<T>(work: () => Promise<T>): Promise<{ result: T; log: string; searches: number }> {
  const [{ length }, before] = [slapd.log(), slapd.searches()];
  const result = await work();
  return { result, log: slapd.log().slice(length), searches: slapd.searches() - before };
}

test('200 members with two levels of managers take at most 6 round trips cold, and none warm', async () => {
  const gateway = await closing(startGateway({ ldap: slapd.ldapSettings, cache }));
  const cold = await logged(() => gateway.query(CHAIN, {}, EXPLAIN));
  const { operations, roundTrips } = cold.result.extensions.explain;
  expect(cold.result.data.group.member).toHaveLength(200);
  expect(roundTrips).toBeLessThanOrEqual(6);
  expect(operations).toHaveLength(cold.searches);
  // However they overlap, slapd has seen too few searches to make more round trips than that.
  expect(cold.searches).toBeLessThanOrEqual(6);

  const warm = await logged(() => gateway.query(CHAIN, {}, EXPLAIN));
  expect(warm.result.data).toEqual(cold.result.data);
  expect(warm.result.extensions.explain).toMatchObject({ operations: [], roundTrips: 0 });
  expect(warm.searches).toBe(0);
});

test.each([
  ['a group and its member list', `group(dn: "${ENGINEERING}") { memberValues }`, 1],
  ['the same in a fragment', `group(dn: "${ENGINEERING}") { ... on Group { memberValues } }`, 1],
  [
    'a person, then the group and her groups',
    `person(dn: "${ADA}") { inGroup(dn: "${ENGINEERING}", nested: false) }`,
    2,
  ],
])('independent reads share a round trip: %s', async (_what, field, roundTrips) => {
  const ldap = slapd.ldapSettings;
  const gateway = await closing(startGateway({ ldap, cache: { ...cache, enabled: false } }));
  // Opening a connection would count as a round trip.
  await gateway.data(`{ ${field} }`);
  const { errors, extensions } = await gateway.query(`{ ${field} }`, {}, EXPLAIN);
  expect(errors).toBeUndefined();
  expect(extensions.explain.operations.length).toBeGreaterThan(roundTrips);
  expect(extensions.explain.roundTrips).toBe(roundTrips);
});

test('a second process that shares only Redis asks the directory nothing', async () => {
  const redis = await closing(startRedis());
  const first = await closing(startGateway({ ldap: slapd.ldapSettings, redis: { url: redis.url }, cache }));
  const second = await closing(
    spawnGateway(
      ['--ldap-url', slapd.url, '--bind-dn', slapd.bindDn, '--base-dn', BASE, '--redis-url', redis.url],
      {
        env: { DIRGRAPH_LDAP_BIND_PASSWORD: slapd.bindPassword, DIRGRAPH_CACHE_WATCH: 'off' },
      },
    ),
  );
  const expected = await first.data(CHAIN);
  // Closing waits for what is still being written to Redis.
  await first.close();
  const { result, searches } = await logged(() => second.query(CHAIN, {}, EXPLAIN));
  expect(result.data).toEqual(expected);
  expect(result.extensions.explain.cache).toMatchObject({ misses: 0 });
  expect(searches).toBe(0);
});

test.each([true, false])(
  'one DN in two spellings is fetched once, with cache.enabled %s',
  async (enabled) => {
    const gateway = await closing(startGateway({ ldap: slapd.ldapSettings, cache: { ...cache, enabled } }));
    const other = ADA_MANAGER.toUpperCase().replaceAll(',', ' , ');
    const { result, log } = await logged(() =>
      gateway.data(
        `{ a: entry(dn: "${ADA_MANAGER}") { dn } b: person(dn: "${other}") { dn } c: person(dn: "${ADA}") { manager { dn } } }`,
      ),
    );
    expect([result.a.dn, result.b.dn, result.c.manager.dn]).toEqual([ADA_MANAGER, ADA_MANAGER, ADA_MANAGER]);
    expect(log.match(/uid=mateo/gi)).toHaveLength(1);
  },
);

test('bulky attributes are requested only when a query asks for them', async () => {
  const proxy = await closing(startProxy(slapd.url));
  const gateway = await closing(startGateway({ ldap: { ...slapd.ldapSettings, url: proxy.url }, cache }));
  const bulkyIn = async (query: string): Promise<string[]> => {
    const { length } = proxy.sent();
    await gateway.data(query);
    const sent = proxy.sent().subarray(length);
    // As a whole name: an OCTET STRING of that length.
    return ['jpegPhoto', 'userCertificate', 'member'].filter((name) =>
      sent.includes(`\x04${String.fromCharCode(name.length)}${name}`),
    );
  };
  expect(await bulkyIn(`{ person(dn: "${ADA}") { cn manager { mail } } groups { nodes { cn } } }`)).toEqual(
    [],
  );
  expect(await bulkyIn(`{ person(dn: "${ADA}") { jpegPhoto } }`)).toEqual(['jpegPhoto']);
  const skipped = 'cn memberValues @skip(if: true) ... @include(if: false) { members { totalCount } }';
  expect(await bulkyIn(`{ group(dn: "${groupDn('hr')}") { ${skipped} } }`)).toEqual([]);
  expect(await bulkyIn(`{ group(dn: "${ENGINEERING}") { memberValues } }`)).toEqual(['member']);
});

test('a directory that is down is an error in every look-up, and the gateway recovers alone', async () => {
  const gateway = await closing(startGateway({ ldap: slapd.ldapSettings, cache }));
  const { id } = (await gateway.data(`{ person(dn: "${ADA}") { id } }`)).person;
  const yuki = personDn('yuki.tanaka');
  const fields = [
    `entry(dn: "${yuki}") { dn }`,
    `entries(dns: ["${yuki}"]) { dn }`,
    `node(id: "${id}") { id }`,
    'person(uid: "yuki.tanaka") { dn }',
    'peopleBy(attribute: "uid", values: ["yuki.tanaka"]) { dn }',
    'group(cn: "hr") { dn }',
    `group(dn: "${ENGINEERING}") { memberValues }`,
    `compare(dn: "${yuki}", attribute: "sn", value: "x")`,
    ...['manager { dn }', 'parent { dn }', 'jpegPhoto', 'ldif'].map(
      (field) => `inetOrgPerson(dn: "${ADA}") { ${field} }`,
    ),
  ];
  const query = `{ ${fields.map((field, index) => `f${index}: ${field}`).join(' ')} }`;
  await slapd.stop();
  const down = await gateway.query(query);
  await slapd.start();
  expect(codesOf(down)).toEqual(fields.map(() => 'DIRECTORY_UNAVAILABLE'));
  await expect.poll(async () => codesOf(await gateway.query(query))).toEqual([]);
  expect((await gateway.data(query)).f0).toEqual({ dn: yuki });
});
