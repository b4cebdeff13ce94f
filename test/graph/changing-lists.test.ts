/** Long lists, their orders and their counts follow the directory's changes without being read again. */
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { as, SINGLE_SIGN_ON } from '../access/callers.js';
import { startSlapd } from '../servers/slapd.js';
import { change } from '../support/changes.js';
import { fuzzParameters } from '../support/fuzz.js';
import { startGateway } from '../support/gateway.js';
import { at, ROOT, times } from './support.js';

const SIZE = 700;
const dnOf = (n: number) => at(`uid=u${n}`);
const GROUP = at('cn=everyone');
const record = (n: number, sn = `s${(n * 37) % 101}`) =>
  `dn: ${dnOf(n)}\nobjectClass: inetOrgPerson\ncn: u${n}\nsn: ${sn}\nl: city${n % 3}\nmobile: ${n}\n` +
  `${n > 0 ? `manager: ${dnOf((n % SIZE) >> 3)}\n` : ''}\n`;

const slapd = await startSlapd({
  ldif: `${ROOT}${times(SIZE, record).join('')}dn: ${GROUP}\nobjectClass: groupOfNames\n${times(SIZE, (n) => `member: ${dnOf(n)}\n`).join('')}`,
  modules: ['syncprov'],
  databaseConfig: 'overlay syncprov',
});
const settings: SettingsInput = {
  ldap: slapd.ldapSettings,
  hide: { filter: '(sn=hidden)' },
  auth: {
    ...SINGLE_SIGN_ON,
    rules: [
      { to: 'authenticated', can: 'read', except: 'mobile', filter: '(!(l=private))' },
      { to: 'authenticated', can: 'read', attributes: 'cn', filter: '(l=private)' },
      { to: 'manager', can: 'read', attributes: 'mobile' },
    ],
  },
};
const [cached, uncached] = await Promise.all([
  startGateway({ ...settings, cache: { entryTtl: '1h', searchTtl: '1h', missTtl: '1h' } }),
  startGateway({ ...settings, cache: { enabled: false, watch: 'off' } }),
]);
afterAll(async () => {
  await Promise.all([cached.close(), uncached.close()]);
  await slapd.close();
});

const PAGE = '{ totalCount nodes { dn sn } }';
const LISTS = `{
  bySurname: people(first: 30, orderBy: { field: sn }) ${PAGE}
  byMobile: people(first: 30, orderBy: { field: mobile, direction: DESC }) ${PAGE}
  group(dn: "${GROUP}") {
    all: people(first: 30, orderBy: { field: sn, direction: DESC }) ${PAGE}
    inCity: members(first: 1, where: { l: { eq: "city1" } }) { totalCount }
  }
}`;
const lists = (gateway: typeof cached, caller: number) => gateway.query(LISTS, {}, as(dnOf(caller)));

/** How many entries the server has sent so far. */
const entriesSent = () =>
  [...slapd.log().matchAll(/nentries=(\d+)/g)].reduce((sum, [, count]) => sum + Number(count), 0);

test('after each change, sorted pages and counts equal those read afresh, at the cost of a few entries', async () => {
  const steps = fc.sample(
    fc.record({
      kind: fc.constantFrom('first', 'last', 'hide', 'restrict', 'city', 'delete', 'rename', 'add'),
      n: fc.integer({ min: 100, max: SIZE - 1 }),
    }),
    { seed: fuzzParameters.seed, numRuns: 24 },
  );
  for (const caller of [1, 2]) await lists(cached, caller);
  const changed = new Set<number>();
  for (const [index, { kind, n }] of steps.entries()) {
    if (changed.has(n)) continue;
    changed.add(n);
    const ldif = {
      first: change.set(dnOf(n), 'sn', `a${index}`),
      last: change.set(dnOf(n), 'sn', `z${index}`),
      hide: change.set(dnOf(n), 'sn', 'hidden'),
      restrict: change.set(dnOf(n), 'l', 'private'),
      city: change.set(dnOf(n), 'l', `city${(n + 1) % 3}`),
      delete: change.remove(dnOf(n)),
      rename: change.move(dnOf(n), dnOf(n + SIZE)),
      add: record(n + 2 * SIZE, `a${index}`),
    }[kind];
    await slapd.modify(ldif);
    const caller = 1 + (index % 2);
    const expected = await lists(uncached, caller);
    expect(expected.errors).toBeUndefined();
    const before = entriesSent();
    await expect.poll(() => lists(cached, caller), { interval: 5 }).toEqual(expected);
    expect(entriesSent() - before, `${kind} of u${n}`).toBeLessThan(25);
  }
});

test('a sorted page follows changes before it, at each of its ends and after it', async () => {
  const page = async (gateway: typeof cached) =>
    (await gateway.query(`{ people(first: 3, offset: 2, orderBy: { field: sn }) ${PAGE} }`, {}, as(dnOf(1))))
      .data.people;
  const apply = async (ldif: string) => {
    await slapd.modify(ldif);
    await expect.poll(() => page(cached), { interval: 5 }).toEqual(await page(uncached));
    return (await page(cached)).nodes.map(({ sn }: { sn: string }) => sn).join();
  };
  const add = (sn: number) => record(3 * SIZE + sn, String(sn));
  const moveToEnd = (sn: number) => change.set(dnOf(3 * SIZE + sn), 'sn', 'later');
  expect(await apply([10, 20, 30, 40, 50, 60].map(add).join(''))).toBe('30,40,50');
  expect(await apply(add(55))).toBe('30,40,50');
  expect(await apply(add(45))).toBe('30,40,45');
  expect(await apply(moveToEnd(45))).toBe('30,40,50');
  expect(await apply(add(15))).toBe('20,30,40');
  expect(await apply(change.remove(dnOf(3 * SIZE + 10)))).toBe('30,40,50');
  expect(await apply(moveToEnd(30))).toBe('40,50,55');
  await apply([15, 20, 40, 50, 55, 60].map(moveToEnd).join(''));
});

test('a pagination keeps the order that it began with, and a new one has the change', async () => {
  const query = `query ($after: String) {
    people(first: 250, after: $after, orderBy: { field: sn }) { nodes { dn } pageInfo { endCursor hasNextPage } }
  }`;
  const pageAfter = async (gateway: typeof cached, after?: string) =>
    (await gateway.query(query, { after }, as(dnOf(1)))).data.people;
  async function rest(
    gateway: typeof cached,
    page: Awaited<ReturnType<typeof pageAfter>>,
  ): Promise<string[]> {
    const dns = page.nodes.map(({ dn }: { dn: string }) => dn);
    return page.pageInfo.hasNextPage
      ? [...dns, ...(await rest(gateway, await pageAfter(gateway, page.pageInfo.endCursor)))]
      : dns;
  }
  const firstDn = async () => (await pageAfter(cached)).nodes[0].dn;
  await firstDn();
  await slapd.modify(change.set(dnOf(50), 'sn', '00'));
  await expect.poll(firstDn).toBe(dnOf(50));
  const [begun, orderThen] = [await pageAfter(cached), await rest(uncached, await pageAfter(uncached))];

  await slapd.modify(change.set(dnOf(50), 'sn', 'zzz') + change.set(dnOf(51), 'sn', '00'));
  await expect.poll(firstDn).toBe(dnOf(51));
  expect(await rest(cached, begun)).toEqual(orderThen);
  expect(await rest(cached, await pageAfter(cached))).toEqual(
    await rest(uncached, await pageAfter(uncached)),
  );
});
