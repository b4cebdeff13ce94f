import { afterAll, describe, expect, test } from 'vitest';
import { diagnose } from '../cli/support.js';
import { start389 } from '../servers/389.js';
import { makeServerTls } from '../servers/certificates.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { freePort } from '../servers/ports.js';
import { type Samba, startSamba } from '../servers/samba.js';
import { change } from '../support/changes.js';
import { BASE, GATEWAY } from '../support/sample.js';
import { OPEN_AUTH } from '../graph/writes/support.js';
import { serve } from '../support/serve.js';
import { onServer } from './backends.js';
import { accountsContract } from './contract.js';
import { policyDn, SIGN_IN } from './support.js';

const tls = await makeServerTls();
afterAll(tls.remove);

const lines = (values: object): string =>
  Object.entries(values)
    .map(([name, value]) => `${name}: ${value}\n`)
    .join('');
const setAll = (dn: string, values: object): string =>
  Object.entries(values)
    .map(([name, value]) => change.set(dn, name, String(value)))
    .join('');

/** Call it before the sample's account is allowed to write. Returns the finding about `signIn`. */
async function expectDoctorToWarn(server: LdapServer): Promise<string | undefined> {
  const findings = await diagnose({ ldap: server.ldapSettings, writes: true, auth: OPEN_AUTH });
  expect(findings.Writes).toMatch(/^warning: .*write none/);
  return findings['Sign-in'];
}

describe('389 DS', () => {
  const defaults = {
    passwordLockout: 'on',
    passwordMaxFailure: 3,
    passwordUnlock: 'on',
    passwordLockoutDuration: 3600,
    passwordResetFailureCount: 600,
    passwordExp: 'on',
    passwordMaxAge: 10 * 86_400,
    passwordWarning: 0,
    passwordMustChange: 'on',
    passwordChange: 'on',
    passwordCheckSyntax: 'on',
    passwordMinLength: 8,
    passwordTrackUpdateTime: 'on',
  };
  const policy = (name: string, more: object): string =>
    `dn: ${policyDn(name)}\nobjectClass: ldapsubentry\nobjectClass: passwordpolicy\n${lines({ ...defaults, ...more })}\n`;
  const aci = (name: string, attributes: string, grant: string): string =>
    change.modify(BASE, 'add', 'aci', `(targetattr="${attributes}")(version 3.0; acl "${name}"; ${grant};)`);
  const plugin = 'cn=Account Policy Plugin,cn=plugins,cn=config';

  accountsContract('389', async () => {
    const server = await start389({ tls: { ...tls.certificate, port: await freePort() } });
    const denial = aci('deny', 'accountUnlockTime', 'deny (all) userdn="ldap:///all"');
    await server.modify(denial);
    expect(await expectDoctorToWarn(server)).toMatch(
      /^warning: The account cannot read accountUnlockTime of/,
    );
    await server.modify(
      denial.replace('add: aci', 'delete: aci') +
        aci('write', '*', `allow (all) userdn="ldap:///${GATEWAY}"`) +
        aci('own password', 'userPassword', 'allow (write) userdn="ldap:///self"') +
        policy('brief', { passwordLockoutDuration: 2 }) +
        policy('ageing', { passwordMaxAge: 1 }) +
        setAll('cn=config', { ...defaults, 'nsslapd-pwpolicy-local': 'on' }) +
        setAll(`cn=config,${plugin}`, { alwaysRecordLogin: 'yes' }) +
        setAll(plugin, { 'nsslapd-pluginEnabled': 'on', 'nsslapd-pluginarg0': `cn=config,${plugin}` }),
    );
    await server.stop().then(server.start);
    return onServer(server, tls.ldapSettings, (dn, name) =>
      change.set(dn, 'pwdpolicysubentry', policyDn(name)),
    );
  });
});

describe('Samba', () => {
  const seconds = (count: number): string => String(-count * 10_000_000);
  const psoDn = (name: string): string => `CN=${name},CN=Password Settings Container,CN=System,${BASE}`;
  const pso = (name: string, { maxAge = 10 * 86_400, lockout = 3600 }): string =>
    `dn: ${psoDn(name)}\n${lines({
      objectClass: 'msDS-PasswordSettings',
      'msDS-PasswordSettingsPrecedence': 1,
      'msDS-PasswordReversibleEncryptionEnabled': 'FALSE',
      'msDS-PasswordHistoryLength': 0,
      'msDS-PasswordComplexityEnabled': 'FALSE',
      'msDS-MinimumPasswordLength': 8,
      'msDS-MinimumPasswordAge': 0,
      'msDS-MaximumPasswordAge': seconds(maxAge),
      'msDS-LockoutThreshold': 3,
      'msDS-LockoutObservationWindow': seconds(lockout),
      'msDS-LockoutDuration': seconds(lockout),
    })}\n`;
  let server: Samba;

  accountsContract('activeDirectory', async () => {
    server = await startSamba({ tls: tls.certificate });
    expect(await expectDoctorToWarn(server)).toMatch(/^ok/);
    await server.modify(
      change.modify(`CN=Domain Admins,CN=Users,${BASE}`, 'add', 'member', server.bindDn) +
        setAll(BASE, {
          minPwdAge: 0,
          maxPwdAge: seconds(10 * 86_400),
          lockoutThreshold: 3,
          lockoutDuration: seconds(3600),
        }) +
        pso('brief', { lockout: 2 }) +
        pso('ageing', { maxAge: 2 * 86_400 }),
    );
    const backend = await onServer(server, tls.ldapSettings, (dn, name) =>
      change.modify(psoDn(name), 'add', 'msDS-PSOAppliesTo', dn),
    );
    return { ...backend, agePassword: (dn) => server.backdatePassword(dn, 3) };
  });

  test('signIn adds two searches to a page of 100, with the domain outside the base DN', async () => {
    const ldap = { ...server.ldapSettings, baseDn: `ou=people,${BASE}` };
    const gateway = await serve({ ldap, cache: { watch: 'off' }, log: { ldap: true } });
    const searchesFor = async (fields: string): Promise<number> => {
      const from = gateway.logs.length;
      const { people } = await gateway.data(
        `{ people(first: 100, filter: "(title=*)") { nodes { cn ${fields} } } }`,
      );
      if (fields)
        expect(
          people.nodes.filter((node: { signIn: { allowed: unknown } }) => node.signIn.allowed === null),
        ).toEqual([]);
      return gateway.logs.slice(from).filter((line) => line.ldap?.operation === 'search').length;
    };
    await searchesFor('');
    expect(await searchesFor(SIGN_IN)).toBe(2);
    expect(await searchesFor(SIGN_IN)).toBe(0);
  });
});
