/** The parts of OpenLDAP's password policy that other servers lack, on slapd and on LDIF in memory. */

import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { diagnose } from '../cli/support.js';
import { OPEN_AUTH, outcomeOf, personLdif } from '../graph/writes/support.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { BASE, GATEWAY, PASSWORD, PEOPLE, personDn } from '../support/sample.js';
import { serve } from '../support/serve.js';
import { type AccountsBackend, inMemory, onSlapd } from './backends.js';
import { LOGIN, policyDn, ppolicyLdif, SIGN_IN } from './support.js';

const PAST = '20200101000000Z';
const under = (policy: string): string => `pwdPolicySubentry: ${policyDn(policy)}`;
const STATES = [
  { uid: 'early', ldif: 'pwdStartTime: 29990101000000Z', blockedBy: ['NOT_YET_VALID'] },
  { uid: 'lapsed', ldif: `pwdAccountLockedTime: ${PAST}`, blockedBy: [] },
  { uid: 'locked-later', ldif: 'pwdAccountLockedTime: 29990101000000Z', blockedBy: [] },
  {
    uid: 'locked-for-good',
    ldif: `pwdAccountLockedTime: ${PAST}\n${under('strict')}`,
    blockedBy: ['LOCKED'],
  },
  { uid: 'idle', ldif: `pwdLastSuccess: ${PAST}\n${under('strict')}`, blockedBy: ['EXPIRED'] },
  {
    uid: 'unenforced',
    ldif: `pwdAccountLockedTime: ${PAST}\npwdReset: TRUE\n${under('lax')}`,
    blockedBy: [],
  },
  {
    uid: 'old-and-temporary',
    ldif: `pwdChangedTime: ${PAST}\npwdReset: TRUE`,
    blockedBy: ['PASSWORD_MUST_CHANGE'],
  },
];
const LDIF = [
  ppolicyLdif('strict', { pwdLockout: 'TRUE', pwdMaxIdle: 86_400 }),
  ppolicyLdif('lax', {}),
  ppolicyLdif('grace', { pwdMaxAge: 86_400, pwdGraceAuthNLimit: 2 }),
  ...STATES.map(({ uid, ldif }) => personLdif(uid, PEOPLE, ldif)),
  ...['one', 'two'].map((uid) =>
    personLdif(`grace-${uid}`, PEOPLE, `pwdChangedTime: ${PAST}\n${under('grace')}`),
  ),
  ...['lapsed', 'locked-for-good'].map((uid) =>
    personLdif(`report-of-${uid}`, PEOPLE, `manager: ${personDn(uid)}`),
  ),
  personLdif('stale', PEOPLE, `pwdAccountLockedTime: ${PAST}\npwdChangedTime: ${PAST}`),
].join('');

describe.each([
  { source: 'slapd', start: onSlapd },
  { source: 'LDIF in memory', start: inMemory },
])('$source', ({ source, start }) => {
  let backend: AccountsBackend;
  beforeAll(async () => void (backend = await start(LDIF)));
  afterAll(() => backend.close());

  test.each(STATES)('$uid is blocked by $blockedBy', async ({ uid, blockedBy }) => {
    const { person } = await backend.gateway.data(
      `{ person(uid: "${uid}") { signIn { allowed blockedBy } } }`,
    );
    expect(person.signIn).toEqual({ allowed: await backend.signsIn(personDn(uid), PASSWORD), blockedBy });
  });

  test('a grace login opens nothing but the change of the password', async () => {
    const login = (username: string, newPassword?: string) =>
      backend.gateway.query(LOGIN, { username, password: PASSWORD, newPassword });
    expect(outcomeOf(await login('grace-one', 'a new password'))).toBe('OK');
    expect(outcomeOf(await login('grace-two'))).toBe('PASSWORD_CHANGE_REQUIRED');
    expect(outcomeOf(await login('grace-two', 'a new password'))).toBe('OK');
  });

  test('a condition on signIn works through a link', async () => {
    const reportsOf = async (signIn: string) => {
      const where = `manager: { person: { signIn: { ${signIn} } } }, sn: { startsWith: "report" }`;
      return (await backend.gateway.data(`{ people(where: { ${where} }) { nodes { uid } } }`)).people.nodes;
    };
    expect(await reportsOf('locked: true')).toEqual([{ uid: 'report-of-locked-for-good' }]);
    expect(await reportsOf('allowed: true')).toEqual([{ uid: 'report-of-lapsed' }]);
    // These cannot start from a short list of managers.
    const { blocked, counted } = await backend.gateway.data(`{
      blocked: people(where: { manager: { present: true }, not: { manager: { person: { signIn: { locked: false } } } } }) { nodes { uid } }
      counted: people(where: { reports: { where: { signIn: { allowed: true } }, count: { eq: 1 } }, uid: { startsWith: "lapsed" } }) { nodes { uid } } }`);
    expect([blocked.nodes, counted.nodes]).toEqual([
      [{ uid: 'report-of-locked-for-good' }],
      [{ uid: 'lapsed' }],
    ]);
  });

  test('single sign-on refuses an account that is not valid yet', async () => {
    expect(outcomeOf(await backend.gateway.query('{ me { dn } }', {}, { 'x-user': 'early' }))).toBe(
      'UNAUTHENTICATED',
    );
  });

  if (source !== 'slapd') return;

  test.each([
    { call: 'disablePerson', more: '', setting: 'pwdLockout: TRUE' },
    { call: 'changePassword', more: 'mustChangePassword: true', setting: 'pwdMustChange: TRUE' },
  ])('$call says that the policy needs $setting', async ({ call, more, setting }) => {
    const { errors } = await backend.gateway.query(
      `mutation { ${call}(dn: "${personDn('unenforced')}" ${more}) { __typename } }`,
    );
    expect(errors?.[0]?.message).toContain(setting);
    expect(await backend.signsIn(personDn('unenforced'), PASSWORD)).toBe(true);
  });

  test('without ldap.passwordPolicyDn, what depends on it is null, and doctor says so', async () => {
    const settings = { ldap: backend.server!.ldapSettings, writes: true, auth: OPEN_AUTH };
    const gateway = await serve(settings);
    expect((await gateway.data(`{ person(uid: "stale") { ${SIGN_IN} } }`)).person.signIn).toMatchObject({
      ...{ allowed: null, blockedBy: null, locked: null, passwordExpiresAt: null },
      ...{ mustChangePassword: false, passwordChangedAt: '2020-01-01T00:00:00.000Z' },
    });
    const { extensions } = await gateway.query(
      `mutation { disablePerson(dn: "${personDn('early')}") { dn } }`,
    );
    expect(extensions.warnings).toMatchObject([
      { code: 'UNCHECKED', message: expect.stringContaining('pwdLockout') },
    ]);
    expect((await diagnose(settings))['Sign-in']).toContain('ldap.passwordPolicyDn');
  });

  test.each([
    { policies: 'several policies', baseDn: BASE, filter: '(objectClass=*)' },
    { policies: 'a policy outside the base DN', baseDn: PEOPLE, filter: '(title=*)' },
  ])(
    'signIn adds one search to a page of 100 with $policies, and none when warm',
    async ({ baseDn, filter }) => {
      const slapd = backend.server as Slapd;
      const ldap = { ...slapd.ldapSettings, baseDn, passwordPolicyDn: policyDn('default') };
      const gateway = await serve({ ldap, cache: { watch: 'off' } });
      const searchesFor = async (fields: string): Promise<number> => {
        const before = slapd.searches();
        await gateway.data(`{ people(first: 100, filter: "${filter}") { nodes { cn ${fields} } } }`);
        return slapd.searches() - before;
      };
      await searchesFor('');
      expect([await searchesFor(SIGN_IN), await searchesFor(SIGN_IN)]).toEqual([1, 0]);
      expect(
        (await gateway.data('{ person(uid: "stale") { signIn { locked } } }')).person.signIn.locked,
      ).toBe(false);
    },
  );
});

test('doctor says what the account cannot read, and that it can write nothing', async ({
  onTestFinished,
}) => {
  const slapd = await startSlapd({
    access: `access to attrs=pwdChangedTime,pwdReset by dn.exact="${GATEWAY}" none\naccess to * by users read`,
  });
  onTestFinished(slapd.close);
  const ldap = { ...slapd.ldapSettings, passwordPolicyDn: policyDn('missing') };
  const findings = await diagnose({ ldap, writes: true, auth: OPEN_AUTH });
  expect(findings['Sign-in']).toMatch(
    /^warning: The account cannot read pwdChangedTime, pwdReset of .*\nwarning: The password policy "cn=missing/,
  );
  expect(findings.Writes).toMatch(/^warning: .*write none/);
  expect((await diagnose({ writes: true })).Writes).toMatch(/^warning: .*no rule has "can: write"/);
});
