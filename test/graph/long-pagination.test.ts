import { afterAll, describe, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { advance, replace } from '../cache/support.js';
import { startSlapd } from '../servers/slapd.js';
import { serve } from '../support/serve.js';
import { at, costOf, pageQuery, person, ROOT, times, readAllPages } from './support.js';

const uids = times(10_100, (n) => `u${String(n).padStart(5, '0')}`);
const slapd = await startSlapd({
  ldif: ROOT + uids.map((uid) => person(uid)).join(''),
  stats: false,
  modules: ['syncprov'],
  databaseConfig: 'overlay syncprov',
});
afterAll(() => slapd.close());
const ldap = slapd.ldapSettings;

test('a long pagination keeps its first page in the cache, and no other', async () => {
  const gateway = await serve({ ldap, cache: { searchTtl: '1h' } });
  const query = pageQuery('people(first: 10, after: $after, orderBy: { field: uid })');
  const after = (await gateway.data(query)).list.pageInfo.endCursor;
  await gateway.data(query, { after });
  expect((await costOf(gateway, query)).entries).toBe(0);
  expect((await costOf(gateway, query, { after })).entries).toBe(10);
});

test('the hide rules apply to its later pages as to the first', async () => {
  const hidden = uids[5000]!;
  const gateway = await serve({
    ldap,
    hide: { under: [at(`uid=${hidden}`)] },
    auth: { anonymous: true, rules: [{ to: 'anonymous', can: 'read', except: ['sn'] }] },
  });
  const nodes = await readAllPages(
    gateway,
    'people(first: 1000, after: $after, orderBy: { field: uid })',
    'cn sn',
  );
  expect(nodes).toEqual(uids.filter((uid) => uid !== hidden).map((cn) => ({ cn, sn: null })));
});

test('callers who start to page through one sorted list together all get its first page', async () => {
  const gateway = await serve({ ldap });
  const query = pageQuery('people(first: 3, after: $after, orderBy: { field: uid, direction: DESC })');
  const [first, ...others] = await Promise.all(times(5, () => gateway.data(query)));
  expect(first.list.nodes).toEqual(
    uids
      .slice(-3)
      .reverse()
      .map((cn) => ({ cn })),
  );
  expect(others).toEqual(times(4, () => first));
});

describe('in pages of 500 or more', () => {
  const LIST = 'people(first: 500, after: $after, orderBy: { field: uid })';
  const second = at(`uid=${uids[500]}`);

  async function secondPage(fields: string, settings: SettingsInput = {}) {
    const gateway = await serve({ ldap, cache: { searchTtl: '1h', entryTtl: '1h' }, ...settings });
    const query = pageQuery(LIST, fields);
    const after = (await gateway.data(query)).list.pageInfo.endCursor;
    const read = async () => {
      const { data, entries } = await costOf(gateway, query, { after });
      return { first: data.list.nodes[0], entries };
    };
    return { gateway, query, after, read };
  }

  test.each([
    { fields: 'dn cn sn', first: { dn: second, cn: 'u00500', sn: 'Wren' }, entries: 0 },
    {
      fields: '__typename ... on InetOrgPerson { name: sn } username manager { cn }',
      first: { __typename: 'InetOrgPerson', name: 'Wren', username: 'u00500', manager: null },
      entries: 0,
    },
    { fields: 'attribute(name: "sn")', first: { attribute: ['Wren'] }, entries: 500 },
    { fields: 'createdAt', first: { createdAt: expect.stringMatching(/^2/) }, entries: 500 },
  ])('a later page of $fields reads $entries entries', async ({ fields, ...expected }) => {
    expect(await (await secondPage(fields)).read()).toEqual(expected);
  });

  test('one page that is asked for twice, with other fields, has both', async () => {
    const { gateway, after } = await secondPage('cn');
    const query = `query ($after: String) {
      a: ${LIST} { nodes { cn } }
      b: ${LIST} { ...Edges }
      b: ${LIST} { nodes { username } }
    }
    fragment Edges on PersonConnection { edges { node { sn } } }`;
    const { a, b } = await gateway.data(query, { after });
    expect([a.nodes[0], b.edges[0].node, b.nodes[0]]).toEqual([
      { cn: 'u00500' },
      { sn: 'Wren' },
      { username: 'u00500' },
    ]);
  });

  test('a change during pagination shows', async () => {
    const { read } = await secondPage('title');
    await slapd.modify(replace(second, 'title', 'Changed'));
    await expect.poll(async () => (await read()).first).toEqual({ title: 'Changed' });
  });

  test('a fresh request bypasses the cached list, and so does one after entryTtl', async () => {
    const cache = { watch: 'off', searchTtl: '1h', entryTtl: '1m' } as const;
    const { gateway, query, after, read } = await secondPage('l', { cache });
    await slapd.modify(replace(second, 'l', 'Lima'));
    const fresh = await gateway.query(query, { after }, { 'x-dirgraph-fresh': '1' });
    expect([fresh.data.list.nodes[0], (await read()).first]).toEqual([{ l: 'Lima' }, { l: 'Lima' }]);
    await slapd.modify(replace(second, 'l', 'Oslo'));
    advance(60_000);
    expect((await read()).first).toEqual({ l: 'Oslo' });
  });
});
