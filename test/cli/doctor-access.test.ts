import { afterAll, beforeAll, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { ADA, BASE, PEOPLE } from '../support/sample.js';
import { diagnose } from './support.js';

const GROUP = `cn=auditors-of-doctor,${BASE}`;
const MISSING = `cn=missing,${BASE}`;

let ldap: Slapd;
beforeAll(async () => {
  ldap = await startSlapd({
    extraLdif: `dn: ${GROUP}\nobjectClass: groupOfNames\ncn: auditors-of-doctor\nmember: ${ADA}\n`,
  });
});
afterAll(() => ldap.close());

const accessOf = async (input: SettingsInput) =>
  (await diagnose({ ldap: ldap.ldapSettings, ...input })).Access;
const role = (audit: unknown): SettingsInput => ({ auth: { roles: { audit } } });
const rule = (more: object): SettingsInput => ({
  auth: { rules: [{ to: 'authenticated', can: 'read', ...more }] },
});

test('a role whose group does not exist fails, by name, on a server and in files', async () => {
  const finding = `failed: auth.roles.audit names "${MISSING}", which does not exist or cannot be read, so that condition gives the role to nobody. Correct the DN, or let the gateway's account read it.`;
  expect(await accessOf(role({ inGroup: MISSING }))).toBe(finding);
  expect((await diagnose(role({ inGroup: MISSING }))).Access).toBe(finding);
});

test.each([
  {
    fault: 'a nested condition',
    input: role({ any: [false, { not: { inGroup: MISSING } }] }),
    says: /^failed: auth.roles.audit/,
  },
  { fault: 'a group that is a person', input: role({ inGroup: ADA }), says: /^failed: .*is not a group/ },
  {
    fault: 'the parent of a placeholder',
    input: role({ inGroup: `cn=\${username}-a\\,b,${MISSING}` }),
    says: /^failed: .*but "cn=missing,/,
  },
  {
    fault: "an attribute's entry",
    input: role({ attribute: 'cn', dn: MISSING }),
    says: /^failed: auth.roles.audit/,
  },
  {
    fault: 'an entry outside the base DNs',
    input: role({ attribute: 'cn', dn: 'o=other' }),
    says: /^failed: .*outside the base DNs/,
  },
  {
    fault: 'an entry that may be a switch',
    input: role({ exists: MISSING }),
    says: /^warning: auth.roles.audit/,
  },
  {
    fault: 'a DN to equal',
    input: role({ attribute: 'manager', equals: MISSING }),
    says: /^warning: auth.roles.audit/,
  },
  { fault: "a rule's subtree", input: rule({ under: MISSING }), says: /^failed: auth.rules\[0\].under/ },
  {
    fault: "a DN in a rule's filter",
    input: rule({ filter: `(manager=${MISSING})` }),
    says: /^warning: auth.rules\[0\].filter/,
  },
  { fault: 'a hidden subtree', input: { hide: { under: MISSING } }, says: /^warning: hide.under/ },
])('doctor reports $fault', async ({ input, says }) => {
  expect(await accessOf(input)).toMatch(says);
});

test('DNs that exist pass, even if hidden, above the base DN or partly placeholders', async () => {
  const roles = { audit: { inGroup: GROUP }, own: { exists: `uid=\${username},${PEOPLE}` } };
  const rules = [
    { to: 'audit', can: 'read', under: ['dc=com', PEOPLE], filter: '(manager=${userDn})' },
  ] as const;
  expect(await accessOf({ auth: { roles, rules }, hide: { under: GROUP } })).toMatch(/^ok: /);
});
