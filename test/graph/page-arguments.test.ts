import { afterAll, describe, expect, test } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { firstError } from './support.js';

const gateway = await startGateway();
afterAll(() => gateway.close());

const PAGE = '{ edges { cursor node { dn } } totalCount pageInfo { hasNextPage hasPreviousPage } }';

describe.each([
  ['a sorted search', 'people(orderBy: { field: sn }, ARGS)'],
  ['an unsorted search', 'people(ARGS)'],
  ['a short list', 'people(where: { l: { eq: "Lisbon" } }, orderBy: { field: cn, direction: DESC }, ARGS)'],
  ['a join', 'people(where: { reports: { count: { eq: 0 } } }, ARGS)'],
  ["a group's members", 'group(cn: "all-staff") { people(nested: true, ARGS)'],
])('%s', (_name, field) => {
  async function page(args: string) {
    const data = await gateway.data(
      `{ ${field.replace('ARGS', args)} ${PAGE} ${field.startsWith('group') ? '}' : ''} }`,
    );
    const { edges, totalCount, pageInfo } = (data.group ?? data).people;
    const dns: string[] = edges.map(({ node }: { node: { dn: string } }) => node.dn);
    return { dns, cursors: edges.map(({ cursor }: { cursor: string }) => cursor), totalCount, ...pageInfo };
  }

  test('offset, last and before cut the same list as first and after', async () => {
    const { dns: all } = await page('first: 1000');
    const { cursors } = await page('first: 20, offset: 5');
    const [after, before] = [`after: "${cursors[0]}"`, `before: "${cursors[10]}"`];
    const { length } = all;
    const cases: [string, number, number, boolean, boolean][] = [
      ['first: 7, offset: 0', 0, 7, false, true],
      ['first: 7, offset: 14', 14, 21, true, true],
      [`offset: ${length - 2}`, length - 2, length, true, false],
      [`offset: ${length + 5}`, length, length, true, false],
      ['last: 3', length - 3, length, true, false],
      ['last: 3, first: null, offset: 4', length - 7, length - 4, true, true],
      ['last: 1000', 0, length, false, false],
      [`last: 4, ${before}`, 11, 15, true, true],
      [`last: 40, ${before}`, 0, 15, false, true],
      [`first: 2, offset: 3, ${after}`, 9, 11, true, true],
      [`${after}, ${before}`, 6, 15, true, false],
      [`last: 2, ${after}, ${before}`, 13, 15, true, true],
      [`after: "${cursors[10]}", before: "${cursors[0]}"`, 16, 16, true, false],
    ];
    for (const [args, start, end, hasPreviousPage, hasNextPage] of cases)
      expect(await page(args), args).toMatchObject({
        dns: all.slice(start, end),
        totalCount: length,
        hasPreviousPage,
        hasNextPage,
      });
  });

  test('paging backwards gives each entry once', async () => {
    const dns: string[] = [];
    for (let before = 'null'; before;) {
      const result = await page(`last: 37, before: ${before}`);
      dns.unshift(...result.dns);
      before = result.hasPreviousPage ? `"${result.cursors[0]}"` : '';
    }
    expect(dns).toEqual((await page('first: 1000')).dns);
  });
});

test.each([
  ['people(offset: -1) { totalCount }', 'BAD_USER_INPUT', 'offset is -1, but cannot be negative.'],
  ['people(last: -1) { totalCount }', 'BAD_USER_INPUT', 'last is -1, but cannot be negative.'],
  [
    'people(first: 100, last: 1) { totalCount }',
    'BAD_USER_INPUT',
    'first and last cannot be given together.',
  ],
  ['people(last: 1001) { totalCount }', 'LIMIT_EXCEEDED', 'Page with before, or raise limits.pageSize.'],
  ['people(before: "x") { totalCount }', 'BAD_USER_INPUT', 'before: "x" is not a cursor'],
  [
    'people { countBy(field: l, first: -1) { count } }',
    'BAD_USER_INPUT',
    'first is -1, but cannot be negative.',
  ],
  [
    'people { countBy(field: l, first: 1001) { count } }',
    'LIMIT_EXCEEDED',
    'first is 1001, and the limit is 1000.',
  ],
])('%s is refused', async (field, code, message) => {
  expect(await firstError(gateway, `{ ${field} }`)).toMatchObject({
    code,
    message: expect.stringContaining(message),
  });
});

test('a variable for first counts as given only if it has a value', async () => {
  const query = 'query ($first: Int) { people(first: $first, last: 2) { nodes { cn } } }';
  expect((await gateway.data(query)).people.nodes).toHaveLength(2);
  expect(await firstError(gateway, query, { first: 100 })).toMatchObject({ code: 'BAD_USER_INPUT' });
});

test('countBy breaks ties by value, comparing numbers as numbers', async () => {
  const { people } =
    await gateway.data(`{ people(first: 0) { few: countBy(field: uidNumber, first: 3) { value count }
    more: countBy(field: uidNumber, first: 4) { value } none: countBy(field: dn, first: 0) { value } } }`);
  expect(people.few).toEqual([
    { value: null, count: expect.any(Number) },
    { value: '10000', count: 1 },
    { value: '10005', count: 1 },
  ]);
  expect([people.more.length, people.none]).toEqual([4, []]);
});
