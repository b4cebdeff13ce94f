import { afterAll, describe, expect, test } from 'vitest';
import { inFile } from '../graph/sources.js';
import { at, firstError, group, person, record, ROOT, times, unit, readAllPages } from '../graph/support.js';
import { FAKE_BASE, startFakeLdap } from '../servers/fake-ldap.js';
import { startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { BASE } from '../support/sample.js';
import { serve } from '../support/serve.js';

const MANAGE_DSA_IT = '2.16.840.1.113730.3.4.2';
const ELSEWHERE = 'ldap://elsewhere.invalid/ou=far,dc=example,dc=com';
const alias = (rdns: string, target: string) =>
  record(rdns, { objectClass: ['alias', 'extensibleObject'], aliasedObjectName: at(target) });
const ldif = [
  ROOT,
  ...['ou=east', 'ou=west', 'ou=north', 'ou=short'].map(unit),
  ...['e1', 'e2', 'e3'].map((uid) => person(`${uid},ou=east`, { manager: at('uid=w1,ou=west') })),
  person('w1,ou=west', { sn: 'Smith', manager: at('uid=n1,ou=north') }),
  person('w2,ou=west'),
  person('n1,ou=north', { manager: at('uid=w1,ou=west') }),
  group('team,ou=west', ['uid=e1,ou=east', 'uid=n1,ou=north']),
  alias('cn=cut,ou=short', 'uid=w1,ou=west'),
  record('ou=far', { objectClass: ['referral', 'extensibleObject'], ref: ELSEWHERE }),
].join('');

const [slapd, file] = await Promise.all([startSlapd({ ldif }), inFile(ldif)]);
const ldap = slapd.ldapSettings;
const gateways = { LDIF: await startGateway(file.settings), slapd: await startGateway({ ldap }) };
afterAll(async () => {
  await Promise.all(Object.values(gateways).map((gateway) => gateway.close()));
  await Promise.all([slapd.close(), file.close()]);
});

const rdns = (nodes: { rdn: string }[]) => nodes.map(({ rdn }) => rdn).join(' ');

describe.each(Object.entries(gateways))('%s', (_source, gateway) => {
  const found = async (args: string) =>
    rdns((await gateway.data(`{ search(${args}, orderBy: { field: dn }) { nodes { rdn } } }`)).search.nodes);

  test.each([
    ['(sn~=Smyth)', 'uid=w1'],
    ['(sn:caseExactMatch:=Smith)', 'uid=w1'],
    ['(sn:caseExactMatch:=smith)', ''],
    ['(:caseExactMatch:=Smith)', 'uid=w1'],
    ['(ou:dn:=north)', 'ou=north uid=n1'],
    ['(2.5.4.4=smith)', 'uid=w1'],
    ['(&(&)(surname=Sm*))', 'uid=w1'],
    ['(|)', ''],
  ])('filter %s', async (filter, expected) => expect(await found(`filter: "${filter}"`)).toBe(expected));

  test.each([
    { deref: 'NEVER', atAlias: 'cn=cut', aboveAlias: 'cn=cut' },
    { deref: 'SEARCHING', atAlias: 'cn=cut', aboveAlias: 'uid=w1' },
    { deref: 'FINDING', atAlias: 'uid=w1', aboveAlias: 'cn=cut' },
    { deref: 'ALWAYS', atAlias: 'uid=w1', aboveAlias: 'uid=w1' },
  ])('deref: $deref', async ({ deref, atAlias, aboveAlias }) => {
    const options = `options: { deref: ${deref}, timeLimit: 30 }`;
    expect(await found(`base: "${at('cn=cut,ou=short')}", scope: BASE, ${options}`)).toBe(atAlias);
    expect(await found(`base: "${at('ou=short')}", scope: ONE, ${options}`)).toBe(aboveAlias);
  });

  test.each(['', 'orderBy: { field: sn }'])('referrals are reported: %s', async (args) => {
    const { people } = await gateway.data(`{ people(${args} first: 100) { totalCount referrals } }`);
    expect(people).toEqual({ totalCount: 6, referrals: [expect.stringContaining(ELSEWHERE)] });
  });

  test('a base on another server is a referral, not a missing entry', async () => {
    expect(await gateway.query(`{ people(base: "${at('ou=far')}") { referrals } }`)).toEqual({
      data: { people: { referrals: [expect.stringContaining(ELSEWHERE)] } },
    });
  });

  test('an empty answer under a base that exists has no warning', async () => {
    expect(await gateway.query(`{ people(base: "${at('ou=short')}") { totalCount } }`)).toEqual({
      data: { people: { totalCount: 0 } },
    });
  });

  test('an ambiguous value fails only its own list item', async () => {
    const { data, errors } = await gateway.query(
      '{ peopleBy(attribute: "sn", values: ["Wren", "smith", ""]) { rdn } }',
    );
    expect(data.peopleBy).toEqual([null, { rdn: 'uid=w1' }, null]);
    expect(errors).toMatchObject([{ path: ['peopleBy', 0], extensions: { code: 'AMBIGUOUS' } }]);
  });
});

test.each([
  { args: 'filter: "(&(sn=a)(cn=b"', code: 'BAD_USER_INPUT', position: 9 },
  { args: 'filter: "(&(mail=mai)(mai=b))"', code: 'BAD_USER_INPUT', position: 14, says: '"mail"' },
  { args: 'filter: " mai=b"', code: 'BAD_USER_INPUT', position: 2 },
  { args: 'filter: "(userPassword=a*)"', code: 'FORBIDDEN', position: 2 },
  { args: 'first: -1', code: 'BAD_USER_INPUT', says: 'negative' },
  { args: 'base: "o=elsewhere"', code: 'BAD_USER_INPUT', says: BASE },
  { args: 'options: { timeLimit: -1 }', code: 'BAD_USER_INPUT', says: 'timeLimit' },
  {
    args: `options: { controls: { oid: "${MANAGE_DSA_IT}" } }`,
    code: 'FORBIDDEN',
    says: 'ldap.allowedControls',
  },
])('$args is $code', async ({ args, says = '', ...expected }) => {
  expect(await firstError(gateways.slapd, `{ search(${args}) { totalCount } }`)).toEqual({
    ...expected,
    message: expect.stringContaining(says),
  });
});

test.each(['', 'orderBy: { field: dn }'])('an allowed control holds on every page: %s', async (order) => {
  const gateway = await serve({ ldap: { ...ldap, allowedControls: [MANAGE_DSA_IT] } });
  const options = `options: { controls: { oid: "${MANAGE_DSA_IT}", critical: true } }`;
  const nodes = await readAllPages(
    gateway,
    `search(scope: ONE, ${options}, ${order} first: 1, after: $after)`,
    'rdn',
  );
  expect(rdns(nodes).split(' ').sort()).toEqual(['ou=east', 'ou=far', 'ou=north', 'ou=short', 'ou=west']);
});

test("a critical control that the server lacks, and the server's time limit, are errors", async () => {
  const gateway = await serve({ ldap: { ...ldap, allowedControls: ['1.2.3'] } });
  expect(
    await firstError(
      gateway,
      '{ search(options: { controls: { oid: "1.2.3", critical: true } }) { totalCount } }',
    ),
  ).toMatchObject({
    ldap: { name: 'unavailableCriticalExtension' },
  });
  const fake = await closing(startFakeLdap());
  const slow = await serve({ ldap: { url: fake.url }, cache: { watch: 'off' } });
  fake.script = () => ({ code: 3, entries: [{ dn: `CN=Early,${FAKE_BASE}` }] });
  expect(await firstError(slow, '{ search(options: { timeLimit: 1 }) { totalCount } }')).toMatchObject({
    code: 'TIMEOUT',
  });
});

test('several base DNs are one directory, with nothing outside it', async () => {
  const gateway = await serve({ ldap: { ...ldap, baseDn: [at('ou=east'), at('ou=west')] } });
  for (const args of ['', `base: "${BASE}"`, 'orderBy: { field: uid }']) {
    expect(rdns(await readAllPages(gateway, `people(${args} first: 2, after: $after)`, 'rdn'))).toBe(
      'uid=e1 uid=e2 uid=e3 uid=w1 uid=w2',
    );
  }
  expect(
    await gateway.data(`{ search(base: "${BASE}", scope: ONE) { nodes { rdn } } group(cn: "team") { members { nodes { rdn } } }
      person(uid: "w1") { manager { rdn } reports { totalCount } ancestors { rdn } } }`),
  ).toEqual({
    search: { nodes: [{ rdn: 'ou=east' }, { rdn: 'ou=west' }] },
    group: { members: { nodes: [{ rdn: 'uid=e1' }] } },
    person: { manager: null, reports: { totalCount: 3 }, ancestors: [{ rdn: 'ou=west' }] },
  });
});

test('type-ahead puts exact matches first, however many others come before them', async () => {
  const people = [
    ...times(300, (n) => person(`lee${n}`, { cn: `Leeson ${n}` })),
    person('ann', { cn: 'Ann Lee', sn: 'Lee' }),
    person('lee', { cn: 'Zed' }),
    person('eva', { cn: 'Eva', sn: 'van der Berg' }),
  ];
  const gateway = await serve((await closing(inFile(ROOT + people.join('')))).settings);
  const typed = async (text: string) =>
    rdns((await gateway.data(`{ people(text: "${text}", first: 3) { nodes { rdn } } }`)).people.nodes);
  expect(await typed('lee')).toBe('uid=lee uid=ann uid=lee0');
  expect(await typed('van der')).toBe('uid=eva');
  expect(await typed('*')).toBe('');
});
