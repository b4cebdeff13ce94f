import { afterAll, describe, expect, test } from 'vitest';
import { startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { ALL_STAFF, CHIEF, ENGINEERING, LISBON_OFFICE, PEOPLE } from '../support/sample.js';
import { serve } from '../support/serve.js';
import { at, firstError, person, record, ROOT, times, readAllPages } from './support.js';

const slapd = await startSlapd({ sizeLimit: '50' });
// With no cache it has no name index, which the size limit prevents too.
const unlimited = await startGateway({ cache: { enabled: false } });
afterAll(() => Promise.all([unlimited.close(), slapd.close()]));
const ldap = slapd.ldapSettings;

describe.each([true, false])('under a size limit of 50 (cache: %s)', (enabled) => {
  test.each([
    '{ people(first: 50) { nodes { manager { cn } directReports { cn } memberOf(nested: true) { cn } } pageInfo { hasNextPage } } }',
    `{ group(dn: "${ENGINEERING}") { member { cn memberOf { cn } ... on Person { directReports { cn } } } } }`,
    `{ group(dn: "${ALL_STAFF}") { people(nested: true, first: 1000, orderBy: { field: sn }) { totalCount nodes { cn } } } }`,
    `{ group(dn: "${LISBON_OFFICE}") { members(first: 20) { nodes { __typename } } } }`,
    `{ person(dn: "${CHIEF}") { reports(nested: true) { totalCount } } }`,
    `{ entry(dn: "${PEOPLE}") { children(first: 20) { nodes { __typename } } } }`,
    `{ people(where: { memberOf: { eq: "${ENGINEERING}" } }) { totalCount } }`,
    '{ people(text: "m", first: 10) { nodes { cn } pageInfo { hasNextPage } } }',
  ])('%s answers as without one', async (query) => {
    expect(await (await serve({ ldap, cache: { enabled } })).data(query)).toEqual(
      await unlimited.data(query),
    );
  });

  test('type-ahead gives a shorter page, and says that there is more', async () => {
    const { people } = await (
      await serve({ ldap, cache: { enabled } })
    ).data('{ people(text: "m") { nodes { cn } pageInfo { hasNextPage } } }');
    expect([people.nodes.length, people.pageInfo.hasNextPage]).toEqual([40, true]);
  });
});

test.each([
  'people(first: 51) { nodes { cn } }',
  'people(first: 5, orderBy: { field: sn }) { nodes { cn } }',
  `group(dn: "${LISBON_OFFICE}") { members { nodes { cn } } }`,
])('%s fails with the possible fixes, and one of them works', async (field) => {
  expect(await firstError(await serve({ ldap }), `{ ${field} }`)).toMatchObject({
    code: 'SIZE_LIMIT_EXCEEDED',
    message: expect.stringContaining('overSizeLimit'),
  });
  expect(
    await firstError(await serve({ ldap: { ...ldap, overSizeLimit: 'split' } }), `{ ${field} }`),
  ).toBeUndefined();
});

test.each(['', 'orderBy: { field: sn }'])('with split, pagination gives the whole list: %s', async (args) => {
  const gateway = await serve({ ldap: { ...ldap, overSizeLimit: 'split' } });
  const dns = (await readAllPages(gateway, `people(${args} first: 70, after: $after)`, 'dn')).map(
    ({ dn }) => dn,
  );
  expect([dns.length, new Set(dns).size]).toEqual([323, 323]);
});

test("at slapd's default limit, 501 people fail only what needs them all", async () => {
  const ldif = [
    ROOT,
    person('boss'),
    person('other'),
    ...times(501, (n) => person(`u${n}`, { manager: at('uid=boss') })),
    record('cn=all', { objectClass: 'posixGroup', gidNumber: '1', memberUid: times(501, (n) => `u${n}`) }),
  ];
  const server = await closing(startSlapd({ ldif: ldif.join(''), sizeLimit: '500' }));
  const { data, errors } = await (
    await serve({ ldap: server.ldapSettings })
  ).query(`{
    people(first: 10) { totalCount nodes { cn } }
    typed: people(text: "u500", first: 1) { nodes { cn } }
    group(cn: "all") { members { totalCount } }
    peopleBy(attribute: "uid", values: ["boss", "other"]) { directReports { cn } reports(first: 1) { nodes { cn } } } }`);
  expect(data).toEqual({
    people: { totalCount: null, nodes: times(10, () => ({ cn: expect.any(String) })) },
    typed: { nodes: [{ cn: 'u500' }] },
    group: { members: { totalCount: 501 } },
    peopleBy: [
      { directReports: null, reports: { nodes: [{ cn: 'u0' }] } },
      { directReports: [], reports: { nodes: [] } },
    ],
  });
  expect(errors?.map(({ extensions }) => extensions.code)).toEqual([
    'SIZE_LIMIT_EXCEEDED',
    'SIZE_LIMIT_EXCEEDED',
  ]);
});
