/** People whose DNs are nearly the same, and whom the server tells apart. The first of each pair is privileged. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { at, group, person, record, ROOT, unit } from '../graph/support.js';
import { startSlapd } from '../servers/slapd.js';
import { basicHeader } from '../support/basic-auth.js';
import { scratchFolder } from '../support/cleanup.js';
import { PASSWORD } from '../support/sample.js';
import { serve } from '../support/serve.js';
import { SINGLE_SIGN_ON } from './callers.js';

const PAIRS = [
  { by: 'a final sigma', rdns: ['cn=ΝΙΚΟΣ', 'cn=Νικος'] },
  { by: 'a capital sharp s', rdns: ['cn=STRAẞE', 'cn=straße'] },
  { by: 'the case of Georgian', rdns: ['cn=ᲜᲘᲜᲝ', 'cn=ნინო'] },
  { by: 'a dotted capital I', rdns: ['cn=İpek', 'cn=i\u0307pek'] },
  { by: 'a compatibility capital', rdns: ['cn=Henry Ⅷ', 'cn=Henry VIII'] },
  { by: 'a recent compatibility letter', rdns: ['cn=ᵃda', 'cn=ada'] },
  { by: 'spaces in an octet string', rdns: ['token=a  b', 'token=a b'] },
  { by: 'case, where it counts', rdns: ['badge=Kim', 'badge=kim'] },
].map((pair, index) => ({ ...pair, uids: [`first${index}`, `second${index}`] }));
const BADGES = PAIRS.at(-1)!;

const SCHEMA = `
attributetype ( 1.3.6.1.4.1.32473.9.1 NAME 'badge' EQUALITY caseExactMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )
attributetype ( 1.3.6.1.4.1.32473.9.2 NAME 'token' EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 )`;

const objectClass = ['inetOrgPerson', 'extensibleObject'];
const ldif = [
  ROOT,
  ...PAIRS.flatMap(({ rdns, uids }) => [
    ...rdns.map((rdn, index) => {
      const [uid, cn] = [uids[index]!, rdn.split('=')[1]!];
      return record(rdn, { objectClass, cn, uid, sn: uids[0], mobile: '1', userPassword: PASSWORD });
    }),
    person(`report-of-${uids[0]}`, { manager: at(rdns[0]!), mobile: '2' }),
  ]),
  group(
    'admins',
    PAIRS.map(({ rdns }) => rdns[0]!),
  ),
  ...['ou=ΟΔΟΣ', 'ou=Οδος', 'ou=Café', 'ou=Ξενος'].map(unit),
  person('waiter,ou=Café'),
  person('guest,ou=Ξενος'),
  group('staff,ou=Café', ['uid=waiter,ou=Café']),
  person('cook', { title: 'Sous-chéf' }),
].join('');

const access = 'access to * by users write';
const slapd = await startSlapd({ ldif, schema: SCHEMA, access });
const folder = scratchFolder();
afterAll(() => slapd.close());

function file(name: string, text: string): string {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

const auth: SettingsInput['auth'] = {
  ...SINGLE_SIGN_ON,
  login: {},
  roles: { admin: { inGroup: at('cn=admins') } },
  rules: [
    { to: 'authenticated', can: 'read', except: 'mobile' },
    { to: ['self', 'manager'], can: 'read', attributes: 'mobile' },
    { to: 'self', can: 'write', attributes: ['title', 'userPassword'] },
  ],
};
const serveWithRules = (settings: SettingsInput = {}) =>
  serve({ ldap: slapd.ldapSettings, cache: { watch: 'off' }, writes: true, auth, ...settings });

async function expectDistinct(
  gateway: Awaited<ReturnType<typeof serveWithRules>>,
  { rdns, uids }: (typeof PAIRS)[number],
) {
  for (const [index, uid] of [...uids.entries(), ...uids.entries()]) {
    const query = `{
      me { roles person { username } }
      people(filter: "(sn=${uids[0]})", orderBy: { field: username }) { nodes { username mobile } }
      report: person(dn: "${at(`uid=report-of-${uids[0]}`)}") { mobile }
    }`;
    expect(await gateway.query(query, {}, basicHeader(uid)), uid).toEqual({
      data: {
        me: { roles: index === 0 ? ['admin'] : [], person: { username: uid } },
        people: { nodes: uids.map((each) => ({ username: each, mobile: each === uid ? '1' : null })) },
        report: { mobile: index === 0 ? '2' : null },
      },
    });
  }
  const { errors } = await gateway.query(
    `mutation ($dn: DN!) {
      updatePerson(dn: $dn, input: { title: "Impostor" }) { dn }
      changePassword(dn: $dn, oldPassword: "${PASSWORD}", newPassword: "Another-password-1") { __typename }
    }`,
    { dn: at(rdns[0]!) },
    basicHeader(uids[1]!),
  );
  expect(errors?.map(({ extensions }) => extensions.code)).toEqual(['FORBIDDEN', 'FORBIDDEN']);
}

test.each(PAIRS)('names that differ by $by share no role, entry or right', async (pair) => {
  const gateway = await serveWithRules();
  await expectDistinct(gateway, pair);
  expect(JSON.stringify(gateway.logs)).not.toContain('treated as the same name');
});

test('with an unknown server, similar names are not assumed to be equal', async () => {
  const gateway = await serveWithRules({ ldap: { ...slapd.ldapSettings, vendor: 'generic' } });
  for (const pair of PAIRS) await expectDistinct(gateway, pair);
});

describe('where the schema wrongly says that case is ignored', () => {
  const subschema = file(
    'wrong.ldif',
    "dn: cn=schema\nattributeTypes: ( 1.3.6.1.4.1.32473.9.1 NAME 'badge' EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )\n",
  );
  const collisionsIn = ({ logs }: { logs: object[] }) =>
    logs.filter((line) => JSON.stringify(line).includes('treated as the same name'));

  test('two ids under one key are told apart, and logged once', async () => {
    const gateway = await serveWithRules({ schema: { subschema } });
    const ownRights = '{ me { roles person { username } } }';
    for (const [index, uid] of BADGES.uids.entries()) {
      expect(await gateway.query(ownRights, {}, basicHeader(uid))).toEqual({
        data: { me: { roles: index === 0 ? ['admin'] : [], person: { username: uid } } },
      });
    }
    await expectDistinct(gateway, BADGES);
    expect(collisionsIn(gateway)).toHaveLength(1);
  });

  test('an entry that is recreated in another case is not a collision', async () => {
    const gateway = await serve({
      ldap: slapd.ldapSettings,
      cache: { enabled: false },
      schema: { subschema },
    });
    for (const badge of ['Lou', 'LOU']) {
      await slapd.modify(record(`badge=${badge}`, { objectClass, cn: 'Lou', sn: 'Lou' }));
      expect(await gateway.data('{ people(filter: "(sn=Lou)") { nodes { dn } } }')).toEqual({
        people: { nodes: [{ dn: at(`badge=${badge}`) }] },
      });
      await slapd.modify(`dn: ${at(`badge=${badge}`)}\nchangetype: delete\n`);
    }
    expect(collisionsIn(gateway)).toEqual([]);
  });
});

test('hide.under hides only the subtree that it names', async () => {
  const gateway = await serve({ ldap: slapd.ldapSettings, hide: { under: [at('ou=ΟΔΟΣ')] } });
  expect(await gateway.data(`{ entries(dns: ["${at('ou=ΟΔΟΣ')}", "${at('ou=Οδος')}"]) { dn } }`)).toEqual({
    entries: [null, { dn: at('ou=Οδος') }],
  });
});

test('hide.under hides a subtree of a similar name, if there is none of its own', async () => {
  const gateway = await serve({ ldap: slapd.ldapSettings, hide: { under: [at('ou=ΞΕΝΟΣ')] } });
  expect(
    await gateway.data(
      `{ entry(dn: "${at('ou=Ξενος')}") { dn } people(filter: "(uid=guest)") { totalCount } }`,
    ),
  ).toEqual({ entry: null, people: { totalCount: 0 } });
});

describe('a spelling that an unknown server equates and the gateway does not', () => {
  const ldap = { ...slapd.ldapSettings, vendor: 'generic' } as const;
  const decomposed = at('uid=waiter,ou=Cafe\u0301');

  test('still hides', async () => {
    const hide = { under: [at('ou=Cafe\u0301')], filter: '(title=sous-che\u0301f)' };
    const gateway = await serve({ ldap, hide });
    expect(await gateway.data('{ people(filter: "(|(uid=waiter)(uid=cook))") { totalCount } }')).toEqual({
      people: { totalCount: 0 },
    });
  });

  test('names a group for inGroup', async () => {
    const gateway = await serve({ ldap });
    const query = `{ person(uid: "waiter") { inGroup(dn: "${at('cn=staff,ou=Cafe\u0301')}") } }`;
    expect(await gateway.query(query)).toEqual({ data: { person: { inGroup: true } } });
  });

  test('keeps a cached search fresh, as its base', async () => {
    const rules = ['read', 'write'].map((can) => ({ to: 'anonymous', can }));
    const gateway = await serveWithRules({ ldap, auth: { anonymous: true, rules } });
    const query = `{ people(base: "${at('ou=Cafe\u0301')}", filter: "(title=Barista)") { nodes { username } } }`;
    expect(await gateway.data(query)).toEqual({ people: { nodes: [] } });
    await gateway.data(
      `mutation { updatePerson(dn: "${at('uid=waiter,ou=Café')}", input: { title: "Barista" }) { dn } }`,
    );
    expect(await gateway.data(query)).toEqual({ people: { nodes: [{ username: 'waiter' }] } });
  });

  test('can be written, and stays fresh in the cache', async () => {
    const rules = ['read', 'write'].map((can) => ({ to: 'anonymous', can }));
    const gateway = await serveWithRules({ ldap, auth: { anonymous: true, rules } });
    for (const [title, dn] of [
      ['Head', at('uid=waiter,ou=Café')],
      ['Wine', decomposed],
    ]) {
      await gateway.data(`mutation { updatePerson(dn: "${dn}", input: { title: "${title}" }) { dn } }`);
      expect(
        await gateway.data(
          `{ entries(dns: ["${decomposed}", "${at('uid=waiter,ou=Café')}"]) { attribute(name: "title") } }`,
        ),
      ).toEqual({
        entries: Array(2).fill({ attribute: [title] }),
      });
    }
  });
});

test('failed logins under a similar name that nobody has are counted separately', async () => {
  const gateway = await serveWithRules({ limits: { failedLoginsPerMinute: 1 } });
  const codes = [];
  for (const name of ['ΛΟΓΟΣ', 'λογοσ', 'λογος']) {
    const { errors } = await gateway.query(
      `mutation { login(username: "${name}", password: "x") { token } }`,
    );
    codes.push(errors?.[0]?.extensions.code);
  }
  expect(codes).toEqual(['UNAUTHENTICATED', 'RATE_LIMITED', 'UNAUTHENTICATED']);
});

describe('LDIF', () => {
  test('a sigma at the end of a prefix matches, where the gateway compares because there is no matching rule', async () => {
    const text = ROOT + person('ada', { uniqueIdentifier: 'ΟΔΟΣΤΡΩΜΑ' });
    const gateway = await serve({ ldif: [file('prefix.ldif', text)] });
    const query = '{ allInetOrgPerson(where: { uniqueIdentifier: { startsWith: "ΟΔΟΣ" } }) { totalCount } }';
    expect(await gateway.data(query)).toEqual({ allInetOrgPerson: { totalCount: 1 } });
  });

  test('folds names and values as slapd does', async () => {
    const dump = await slapd.ldapsearch([
      '(|(objectClass=domain)(cn=admins)(&(sn=first*)(!(token=*))(!(badge=*))))',
    ]);
    const gateway = await serve({ ldif: [file('dump.ldif', dump)] });
    for (const { rdns, uids } of PAIRS.filter(({ rdns }) => rdns[0]!.startsWith('cn='))) {
      for (const [index, rdn] of rdns.entries()) {
        const query = `{ people(filter: "(${rdn})") { nodes { username inGroup(dn: "${at('cn=admins')}") } } }`;
        expect((await gateway.data(query)).people.nodes).toEqual([
          { username: uids[index], inGroup: index === 0 },
        ]);
      }
    }
  });

  test.each([
    { rdns: ['automountKey=Data', 'automountKey=data'], objectClass: 'automount' },
    { rdns: ['cn=x,shelfMark=É', 'cn=x,shelfMark=é'], objectClass: 'device' },
  ])('with no schema, $rdns are two entries', async ({ rdns, objectClass }) => {
    const text = ROOT + rdns.map((rdn) => record(rdn, { objectClass })).join('');
    const gateway = await serve({ ldif: [file('exact.ldif', text)] });
    const dns = rdns.map(at);
    expect(await gateway.data('query ($dns: [DN!]!) { entries(dns: $dns) { dn } }', { dns })).toEqual({
      entries: dns.map((dn) => ({ dn })),
    });
  });

  test.each([
    { why: 'their attribute ignores case', rdns: ['ou=Data', 'ou=data'] },
    {
      why: 'only a parent that ignores case differs',
      rdns: ['automountKey=a,ou=Maps', 'automountKey=a,ou=maps'],
    },
    { why: 'they are identical', rdns: ['automountKey=a', 'automountKey=a'] },
  ])('two DNs are a duplicate if $why', async ({ rdns }) => {
    const text = ROOT + rdns.map((rdn) => record(rdn, { objectClass: 'top' })).join('');
    await expect(serve({ ldif: [file('twice.ldif', text)] })).rejects.toThrow('is already the entry at line');
  });
});
