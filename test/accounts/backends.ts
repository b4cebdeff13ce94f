/**
 * The directories that the accounts contract runs on. Each has the same three policies. By default, three failures lock
 * an account for an hour, and a password has 8 characters and lasts 10 days. `brief` locks for 2 s, and under `ageing`
 * a password lasts 1 s, unless the backend has `agePassword`.
 */

import type { SettingsInput } from '../../src/config/settings.js';
import { OPEN_AUTH } from '../graph/writes/support.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { startSlapd } from '../servers/slapd.js';
import { change } from '../support/changes.js';
import { BASE, GATEWAY, SAMPLE_FOLDER } from '../support/sample.js';
import { gatewayWithSource, policyDn, ppolicyLdif } from './support.js';

export type PolicyName = 'brief' | 'ageing';

export interface AccountsBackend {
  readonly gateway: Awaited<ReturnType<typeof gatewayWithSource>>;
  readonly settings: SettingsInput;
  readonly server?: LdapServer;
  dnOf(sampleDn: string): string;
  applyPolicy(dn: string, policy: PolicyName): Promise<unknown>;
  /** Makes the password older than `ageing` allows, where a policy cannot be short enough to wait for. */
  agePassword?(dn: string): Promise<void>;
  /** Binds without the gateway, and then reads, which a temporary password does not allow. */
  signsIn(dn: string, password: string): Promise<boolean>;
  close(): Promise<void>;
}

const SETTINGS = {
  writes: true,
  auth: {
    anonymous: true,
    login: { cacheTtl: 0 },
    header: { name: 'x-user', trustedProxies: ['127.0.0.1'] },
    rules: [
      ...OPEN_AUTH.rules,
      { to: 'anonymous', can: 'verify' },
      { to: 'authenticated', can: 'read' },
      { to: 'self', can: 'write', attributes: ['userPassword'] },
    ],
  },
  // Only the change feed can then show what is done without the gateway.
  cache: { entryTtl: '1h', searchTtl: '1h' },
  limits: { failedLoginsPerMinute: 100 },
} satisfies SettingsInput;

export async function onServer(
  server: LdapServer,
  ldap: SettingsInput['ldap'],
  policyChange: (dn: string, policy: PolicyName) => string,
): Promise<AccountsBackend> {
  const settings = { ...SETTINGS, ldap: { ...server.ldapSettings, ...ldap } };
  const gateway = await gatewayWithSource(settings).catch(async (error: unknown) => {
    await server.close();
    throw error;
  });
  return {
    gateway,
    settings,
    server,
    dnOf: server.dnOf,
    applyPolicy: (dn, policy) => server.modify(policyChange(dn, policy)),
    signsIn: (dn, password) => server.binds(dn, password, dn),
    close: () => gateway.close().finally(() => server.close()),
  };
}

const DEFAULTS = {
  pwdLockout: 'TRUE',
  pwdMaxFailure: 3,
  pwdLockoutDuration: 3600,
  pwdMaxAge: 10 * 86_400,
  pwdMustChange: 'TRUE',
  pwdCheckQuality: 2,
  pwdMinLength: 8,
};

const PPOLICIES = [
  ppolicyLdif('default', DEFAULTS),
  ppolicyLdif('brief', { ...DEFAULTS, pwdLockoutDuration: 2 }),
  ppolicyLdif('ageing', { ...DEFAULTS, pwdMaxAge: 1 }),
].join('');

export async function onSlapd(extraLdif = ''): Promise<AccountsBackend> {
  const server = await startSlapd({
    modules: ['syncprov'],
    access: `access to * by dn.exact="${GATEWAY}" write by self write by users read`,
    databaseConfig: `lastbind on\noverlay syncprov\noverlay ppolicy\nppolicy_default "${policyDn('default')}"`,
    extraLdif: PPOLICIES + extraLdif,
  });
  return onServer(server, { passwordPolicyDn: policyDn('default') }, (dn, policy) =>
    change.set(dn, 'pwdPolicySubentry', policyDn(policy)),
  );
}

export async function inMemory(extraLdif = ''): Promise<AccountsBackend> {
  const settings = {
    ...SETTINGS,
    ldif: [SAMPLE_FOLDER, { text: PPOLICIES + extraLdif }],
    ldap: { baseDn: BASE, passwordPolicyDn: policyDn('default') },
  };
  const gateway = await gatewayWithSource(settings);
  return {
    gateway,
    settings,
    dnOf: (dn) => dn,
    applyPolicy: (dn, policy) =>
      gateway.data(
        `mutation ($dn: DN!, $policy: String!) {
          modifyEntry(dn: $dn, changes: [{ operation: REPLACE, name: "pwdPolicySubentry", values: [$policy] }]) { dn } }`,
        { dn, policy: policyDn(policy) },
      ),
    async signsIn(dn, password) {
      const { isAccepted, block } = await gateway.source.authenticate!(dn, password);
      return isAccepted && !block;
    },
    close: gateway.close,
  };
}
