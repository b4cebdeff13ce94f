/** A directory with `hide` must give the same responses as one that never had the hidden entries and attributes. */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { inFile } from '../graph/sources.js';
import { at, firstError, group, person, record, ROOT, unit, readAllPages } from '../graph/support.js';
import { startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { BASE } from '../support/sample.js';
import { serve } from '../support/serve.js';

const HIDDEN = ['uid=spy,ou=vault', 'uid=robot', 'uid=left'];
const hide = {
  under: [at('ou=vault')],
  filter: '(description=service)',
  disabled: true,
  attributes: ['mobile'],
};

function directory(withHidden: boolean): string {
  const only = (...records: string[]) => (withHidden ? records : []);
  const staff = (uid: string, manager: string, more = {}) =>
    person(uid, {
      objectClass: ['inetOrgPerson', 'posixAccount'],
      mail: `${uid.split(',')[0]}@example.com`,
      manager: at(manager),
      mobile: only('+1 555'),
      uidNumber: '1',
      gidNumber: '7',
      homeDirectory: '/',
      jpegPhoto: Buffer.from('ffd8ff', 'hex'),
      ...more,
    });
  const everyone = [...HIDDEN, 'uid=ann'];
  return [
    ROOT,
    ...only(
      unit('ou=vault'),
      staff('spy,ou=vault', 'uid=boss'),
      staff('robot', 'uid=boss', { description: 'service' }),
      staff('left', 'uid=boss', { pwdAccountLockedTime: '000001010000Z' }),
      group('ring,ou=vault', ['uid=bob']),
      record('cn=daemons', { objectClass: 'groupOfNames', description: 'service', member: at('uid=cy') }),
    ),
    staff('boss', 'uid=boss'),
    staff('ann', 'uid=spy,ou=vault', { seeAlso: everyone.map(at) }),
    staff('bob', 'uid=robot'),
    staff('cy', 'uid=left'),
    group('plain', [...everyone, 'cn=ring,ou=vault', 'cn=daemons']),
    record('cn=unique', { objectClass: 'groupOfUniqueNames', uniqueMember: everyone.map(at) }),
    record('cn=named', {
      objectClass: 'posixGroup',
      gidNumber: '1',
      memberUid: ['spy', 'robot', 'left', 'ann'],
    }),
    record('cn=primary', { objectClass: 'posixGroup', gidNumber: '7' }),
    record('cn=dynamic', { objectClass: 'groupOfURLs', memberURL: `ldap:///${BASE}??sub?(sn=Wren)` }),
    record('cn=phones', { objectClass: 'groupOfURLs', memberURL: `ldap:///${BASE}??sub?(mobile=*)` }),
  ].join('');
}

const [slapd, whole, bare] = await Promise.all([
  startSlapd({ ldif: directory(true) }),
  inFile(directory(true)),
  inFile(directory(false)),
]);
const neverHadThem = await startGateway(bare.settings);
afterAll(() => Promise.all([neverHadThem.close(), slapd.close(), whole.close(), bare.close()]));

const list = (field: string, args = '') =>
  `${field}(${args} orderBy: { field: dn }) { totalCount nodes { dn } }`;

const QUERIES = [
  ...[...HIDDEN, 'ou=vault', 'cn=ring,ou=vault', 'cn=daemons'].map(at).flatMap((dn) => [
    `entry(dn: "${dn}") { dn } entries(dns: ["${dn}"]) { dn } person(dn: "${dn}") { dn } group(dn: "${dn}") { dn }
      compare(dn: "${dn}", attribute: "objectClass", value: "top") ${list('search', `base: "${dn}"`)}`,
    `person(uid: "bob") { inGroup(dn: "${dn}") }`,
    list('people', `where: { memberOf: { eq: "${dn}" } }`),
  ]),
  'person(mail: "robot@example.com") { dn } group(cn: "ring") { dn } peopleBy(attribute: "uid", values: ["spy", "robot", "left", "ann"]) { dn }',
  `${list('search')} ${list('people')} ${list('groups')} ${list('allInetOrgPerson')}`,
  'people(first: 4) { totalCount pageInfo { hasNextPage } } short: people(first: 3) { totalCount pageInfo { hasNextPage } }',
  `people(text: "r") { totalCount nodes { dn } } ${list('search', 'where: { disabled: true }')}`,
  `entry(dn: "${BASE}") { ${list('children')} }`,
  `people(orderBy: { field: dn }) { nodes { manager { dn } managers { dn } directReports { dn } ${list('reports', 'nested: true')}
    links(attribute: "seeAlso") { dn } ${list('linkedFrom', 'attribute: "member"')} by: ${list('linkedFrom', 'attribute: "manager"')}
    memberOf(nested: true) { dn } inGroup(dn: "${at('cn=plain')}") } }`,
  `groups(orderBy: { field: dn }) { nodes { member { dn } ${list('members', 'nested: true')} ${list('people')} } }`,
  list('people', `where: { memberOf: { eq: "${at('cn=plain')}", nested: true } }`),
  list('people', `where: { not: { memberOf: { eq: "${at('cn=plain')}", nested: true } } }`),
  list('search', 'filter: "(:telephoneNumberMatch:=+1 555)"'),
];

describe.each([
  { source: 'LDIF', settings: whole.settings },
  { source: 'slapd', settings: { ldap: slapd.ldapSettings } },
])('$source', ({ settings }) => {
  let gateway: TestGateway;
  beforeAll(async () => void (gateway = await startGateway({ ...settings, hide })));
  afterAll(() => gateway.close());

  test.each(QUERIES)('%s', async (fields) => {
    const expected = await neverHadThem.query(`{ ${fields} }`);
    expect(expected.data).toBeTruthy();
    for (const cache of ['cold', 'warm'])
      expect(await gateway.query(`{ ${fields} }`), cache).toEqual(expected);
  });

  test('pagination has no gaps', async () => {
    expect(
      (await readAllPages(gateway, 'people(first: 1, after: $after)')).map(({ cn }) => cn).sort(),
    ).toEqual(['ann', 'bob', 'boss', 'cy']);
  });

  test('an id leads to neither a hidden entry nor its photo', async () => {
    const { peopleBy } = await (
      await serve(settings)
    ).data('{ peopleBy(attribute: "uid", values: ["spy", "robot", "left"]) { id } }');
    for (const { id } of peopleBy) {
      expect(await gateway.data(`{ node(id: "${id}") { id } }`)).toEqual({ node: null });
      expect((await fetch(`${gateway.origin}/photo/${id}`)).status).toBe(404);
    }
  });

  test('a hidden attribute is not shown', async () => {
    const { data } = await gateway.query(
      '{ person(uid: "ann") { mobile mobileValues ldif attributes { name values } } }',
    );
    expect(JSON.stringify(data)).toMatch(/^(?!.*\+1 555).*Wren/);
    expect(
      (await gateway.data('{ people(where: { mobile: { present: true } }) { totalCount } }')).people
        .totalCount,
    ).toBe(0);
  });

  test.each([
    'search(filter: "(mobile=+1*)") { totalCount }',
    'peopleBy(attribute: "mobile", values: ["+1 555"]) { dn }',
    `compare(dn: "${at('uid=ann')}", attribute: "mobileTelephoneNumber", value: "+1 555")`,
  ])('%s is forbidden', async (field) => {
    expect(await firstError(gateway, `{ ${field} }`)).toMatchObject({ code: 'FORBIDDEN' });
  });
});

test('a hidden link leads nowhere, either way', async () => {
  const { settings } = await closing(inFile(directory(true)));
  const gateway = await serve({ ...settings, hide: { attributes: ['manager', 'member'] } });
  expect(
    await gateway.data(`{ person(uid: "robot") { manager { dn } managers { dn } directReports { dn } inGroup(dn: "${at('cn=plain')}") }
      group(cn: "plain") { memberValues members { totalCount } } }`),
  ).toEqual({
    person: { manager: null, managers: [], directReports: [], inGroup: false },
    group: { memberValues: [], members: { totalCount: 0 } },
  });
});
