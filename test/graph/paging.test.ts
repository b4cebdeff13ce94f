import { createHash } from 'node:crypto';
import { afterAll, describe, expect, test } from 'vitest';
import { serveLdif } from '../graphql/mapping.js';
import { startRedis } from '../servers/redis.js';
import { startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { type Client, startGateway } from '../support/gateway.js';
import { serve } from '../support/serve.js';
import { inFile } from './sources.js';
import {
  at,
  cns,
  costOf,
  firstError,
  group,
  pageQuery,
  person,
  record,
  ROOT,
  times,
  readAllPages,
} from './support.js';

const uids = times(1200, (n) => `u${String(n).padStart(4, '0')}`);
const everyone =
  ROOT +
  uids.map((uid) => person(uid)).join('') +
  group(
    'all',
    uids.map((uid) => `uid=${uid}`),
  );
const few =
  ROOT +
  uids
    .slice(0, 9)
    .map((uid) => person(uid))
    .join('');

const slapd = await startSlapd({ ldif: everyone });
const sample = await startGateway();
afterAll(() => Promise.all([sample.close(), slapd.close()]));
const ldap = slapd.ldapSettings;

const remove = (uid: string) => `dn: ${at(`uid=${uid}`)}\nchangetype: delete\n\n`;
const cursorOf = async (client: Client, list: string, after?: string): Promise<string> =>
  (await client.data(pageQuery(list), { after })).list.pageInfo.endCursor;

const LISTS = [
  { kind: 'an unsorted', list: 'people(first: 50, after: $after)' },
  { kind: 'a sorted', list: 'people(first: 50, after: $after, orderBy: { field: uid, direction: DESC })' },
  {
    kind: "a group's",
    list: `people(first: 50, after: $after, where: { memberOf: { eq: "${at('cn=all')}" } })`,
  },
  { kind: "type-ahead's", list: 'people(first: 50, after: $after, text: "u")' },
];

test.each([10, 1000])('a first page of %i reads one page', async (first) => {
  const { entries } = await costOf(await serve({ ldap }), `{ people(first: ${first}) { nodes { cn } } }`);
  expect(entries).toBeLessThanOrEqual(first + 2);
});

describe.each([{ enabled: true }, { enabled: false }, { maxMemory: 0 }])('with the cache at %o', (cache) => {
  test.each(LISTS)(
    '$kind pagination reads each entry a few times at most, while entries change',
    async ({ list }) => {
      const gateway = await serve({ ldap, cache });
      const costs: number[] = [];
      const data = async (query: string, variables?: object) => {
        const cost = await costOf(gateway, query, variables);
        costs.push(cost.entries);
        return cost.data;
      };
      const nodes = await readAllPages({ data }, list, 'cn', async (page) => {
        if (page % 4 === 0) await slapd.modify(person('passing') + remove('passing'));
      });
      expect(cns(nodes).sort()).toEqual(uids);
      expect(costs.reduce((sum, cost) => sum + cost)).toBeLessThan(uids.length * 2.3);
      expect(Math.max(...costs.slice(2))).toBeLessThanOrEqual(50);
    },
  );
});

test.each(LISTS)('$kind pagination continues with a new gateway at each page', async ({ list }) => {
  const data = async (query: string, variables?: object) => (await serve({ ldap })).data(query, variables);
  expect(cns(await readAllPages({ data }, list.replace('50', '330'))).sort()).toEqual(uids);
});

test('a replica continues from a result snapshot in Redis, without listing again', async () => {
  const redis = { url: (await closing(startRedis())).url };
  const [one, other] = await Promise.all([serve({ ldap, redis }), serve({ ldap, redis })]);
  const { list } = LISTS[1]!;
  const { data, entries } = await costOf(other, pageQuery(list), { after: await cursorOf(one, list) });
  expect(cns(data.list.nodes)).toEqual(uids.toReversed().slice(50, 100));
  expect(entries).toBe(50);
});

test('the snapshot of a list that has changed does not lead into the old list on another replica', async () => {
  const server = await closing(startSlapd({ ldif: few }));
  const settings = { ldap: server.ldapSettings, redis: { url: (await closing(startRedis())).url } };
  const [one, other] = await Promise.all([serve(settings), serve(settings)]);
  const list = 'people(first: 3, after: $after, orderBy: { field: cn })';
  const secondPage = async () =>
    cns((await other.data(pageQuery(list), { after: await cursorOf(one, list) })).list.nodes);
  expect(await secondPage()).toEqual(['u0003', 'u0004', 'u0005']);
  await server.modify(person('u0003b'));
  await one.data('mutation { flushCache }');
  expect(await secondPage()).toEqual(['u0003', 'u0003b', 'u0004']);
});

describe('when the entry at the cursor was deleted', () => {
  async function nextPage(list: string) {
    const server = await closing(startSlapd({ ldif: few }));
    const after = await cursorOf(await serve({ ldap: server.ldapSettings }), list);
    await server.modify(remove('u0002') + person('a-newcomer'));
    return (await serve({ ldap: server.ldapSettings })).query(pageQuery(list), { after });
  }

  test('a sorted list continues', async () => {
    const { data } = await nextPage('people(first: 3, after: $after, orderBy: { field: cn })');
    expect(cns(data.list.nodes)).toEqual(['u0003', 'u0004', 'u0005']);
  });

  test('an unsorted one has expired', async () => {
    const { errors } = await nextPage('people(first: 3, after: $after)');
    expect(errors).toMatchObject([{ extensions: { code: 'CURSOR_EXPIRED' } }]);
  });
});

test('a page is filled despite entries that were deleted or are no longer people', async () => {
  const server = await closing(startSlapd({ ldif: few }));
  const gateway = await serve({ ldap: server.ldapSettings, cache: { enabled: false } });
  const list = 'people(first: 3, after: $after, orderBy: { field: cn })';
  const after = await cursorOf(gateway, list);
  await server.modify(remove('u0003') + remove('u0004') + record('uid=u0004', { objectClass: 'account' }));
  expect(cns((await gateway.data(pageQuery(list), { after })).list.nodes)).toEqual([
    'u0005',
    'u0006',
    'u0007',
  ]);
});

test.each(['', 'orderBy: { field: sn }', 'text: "a"'])(
  "any edge's cursor leads on, with any page size: %s",
  async (args) => {
    const page = async (first: number, after?: string) =>
      (
        await sample.data(
          `query ($after: String) { people(${args} first: ${first}, after: $after) {
          totalCount edges { cursor node { dn } } pageInfo { hasPreviousPage startCursor } } }`,
          { after },
        )
      ).people;
    const start = await page(6);
    const next = await page(2, start.edges[1].cursor);
    const nodes = ({ edges }: { edges: { node: object }[] }) => edges.map(({ node }) => node);
    expect(nodes(next)).toEqual(nodes(start).slice(2, 4));
    expect(next.totalCount).toBe(start.totalCount);
    expect(start.pageInfo).toEqual({ hasPreviousPage: false, startCursor: start.edges[0].cursor });
    expect(next.pageInfo.hasPreviousPage).toBe(true);
  },
);

test.each(['', 'orderBy: { field: sn }'])('a page of none still counts: %s', async (args) => {
  expect(
    await sample.data(
      `{ people(${args} first: 0) { totalCount nodes { cn } pageInfo { hasNextPage endCursor } } }`,
    ),
  ).toEqual({
    people: { totalCount: 323, nodes: [], pageInfo: { hasNextPage: true, endCursor: null } },
  });
});

describe('a cursor', () => {
  const list = 'people(first: 3, after: $after, orderBy: [{ field: uidNumber }, { field: createdAt }])';

  test.each([
    'groups(first: 3, after: $after)',
    'people(first: 3, after: $after, orderBy: { field: uidNumber })',
    list.replace('first', 'text: "a", first'),
    list.replace('first', 'scope: ONE, first'),
  ])('is refused by %s', async (other) => {
    expect(await firstError(sample, pageQuery(other), { after: await cursorOf(sample, list) })).toMatchObject(
      {
        code: 'BAD_USER_INPUT',
        message: expect.stringContaining('other arguments'),
      },
    );
  });

  test('ignores how the same arguments are spelled', async () => {
    const after = await cursorOf(
      sample,
      'people(base: "ou=people,dc=example,dc=com", where: { l: { eq: "Lisbon" }, disabled: false }, first: 2, after: $after)',
    );
    const respelled =
      'people(where: { disabled: false, l: { eq: "Lisbon" } }, text: null, base: "OU=People, DC=example,DC=com", after: $after)';
    expect(await firstError(sample, pageQuery(respelled), { after })).toBeUndefined();
  });

  test('that is cut or mistyped is bad input, with a position', async () => {
    const whole = await cursorOf(sample, list);
    for (const [after, position] of [
      ['', 1],
      [whole.slice(0, -1), 1],
      [whole.slice(9), 1],
      [`${whole.slice(0, 7)} ${whole.slice(7)}`, 8],
    ]) {
      expect(await firstError(sample, pageQuery(list), { after })).toMatchObject({
        code: 'BAD_USER_INPUT',
        position,
      });
    }
  });

  const readControlValue = (cursor: string): unknown[] =>
    JSON.parse(Buffer.from(cursor.slice(0, -4), 'base64url').toString());
  function cursorFrom(parts: unknown): string {
    const body = Buffer.from(JSON.stringify(parts)).toString('base64url');
    return body + createHash('sha256').update(body).digest('base64url').slice(0, 4);
  }

  test.each([list, 'people(first: 3, after: $after)'])(
    'with any part replaced is never an internal error: %s',
    async (each) => {
      const parts = readControlValue(await cursorOf(sample, each));
      const strange = [
        null,
        -1,
        1.5,
        2 ** 50,
        '',
        'no dn',
        {},
        [],
        ['x', 'y', 'z'],
        [1.5, null, null],
        [1, true, 2],
        [1e300, null, null],
      ];
      const codes = new Set();
      for (const [index] of parts.entries()) {
        for (const value of strange) {
          // With no result snapshot, the keys are compared.
          const after = cursorFrom(parts.with(3, null).with(index, value));
          codes.add((await firstError(sample, pageQuery(each), { after }))?.code);
        }
      }
      expect(codes).toContain('BAD_USER_INPUT');
      expect([undefined, 'BAD_USER_INPUT', 'CURSOR_EXPIRED']).toEqual(expect.arrayContaining([...codes]));
    },
  );

  test("cannot lead into another list's snapshot", async () => {
    const [all, few] = ['', 'text: "zoe",'].map(
      (text) => `people(${text} first: 1, after: $after, orderBy: { field: sn })`,
    );
    const after = cursorFrom(
      readControlValue(await cursorOf(sample, all!)).with(
        1,
        readControlValue(await cursorOf(sample, few!))[1],
      ),
    );
    expect(cns((await sample.data(pageQuery(few!), { after })).list.nodes)).toEqual(['Zoë Åkesson']);
  });
});

test('sorting is as people expect, in both directions', async () => {
  const titles = ['apple', 'Ärger', 'Banana', 'eclair', 'Éclair', 'zebra'];
  const ldif =
    ROOT +
    person('none') +
    titles
      .toReversed()
      .map((title, n) => person(`p${n}`, { title }))
      .join('');
  const gateway = await serve((await closing(inFile(ldif))).settings);
  for (const [direction, expected] of [
    ['ASC', titles],
    ['DESC', titles.toReversed()],
  ] as const) {
    const nodes = await readAllPages(
      gateway,
      `people(first: 2, after: $after, orderBy: { field: title, direction: ${direction} })`,
      'title',
    );
    expect(nodes.map(({ title }) => title)).toEqual([...expected, null]);
  }
});

test('paging through a group that has since been deleted is an error, also once the cache knows', async () => {
  const query = pageQuery(`people(where: { memberOf: { eq: "${at('cn=all')}" } }, first: 2, after: $after)`);
  const before = await serveLdif(everyone);
  let after = null;
  for (let page = 0; page < 2; page++) after = (await before.data(query, { after })).list.pageInfo.endCursor;
  const since = await serveLdif(ROOT + person('u0000'));
  for (let attempt = 0; attempt < 2; attempt++)
    expect(await firstError(since, query, { after })).toMatchObject({ code: 'NOT_FOUND' });
});
