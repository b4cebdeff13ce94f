import { randomUUID } from 'node:crypto';
import { onTestFinished } from 'vitest';
import type { Credentials } from '../../src/auth/caller.js';
import { parseSettings, type SettingsInput } from '../../src/config/settings.js';
import { DirgraphError } from '../../src/common/errors.js';
import { createRuntime } from '../../src/server/runtime.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { basicHeader } from '../support/basic-auth.js';
import { recordingLog } from '../support/log.js';
import { PASSWORD, personDn } from '../support/sample.js';

export function from(address: string, headers: Record<string, string> = {}): Credentials {
  const request = (): Request => new Request('http://localhost/graphql', { headers });
  return { header: (name) => headers[name], peer: address, client: address, request };
}

export const NOBODY = from('127.0.0.1');

export const basic = (name: string, password = PASSWORD, address = '127.0.0.1'): Credentials =>
  from(address, basicHeader(name, password));

export const bearer = (token: string): Credentials => from('127.0.0.1', { authorization: `Bearer ${token}` });

/** Opens the authenticators of replicas that have the same settings. They close when the test ends. */
export function replicas(ldap: LdapServer | undefined, input: SettingsInput) {
  const prefix = randomUUID();
  return async (own: SettingsInput = {}) => {
    const settings = parseSettings({
      ldap: ldap?.ldapSettings,
      ...input,
      ...own,
      cache: { watch: 'off', ...input.cache, ...own.cache },
      redis: { prefix, ...input.redis, ...own.redis },
    });
    const log = recordingLog();
    const runtime = await createRuntime(settings, log);
    onTestFinished(() => runtime.close());
    const { authenticator } = runtime;
    return {
      ...authenticator,
      logs: log.lines,
      /** The caller's username, or the error code. */
      async who(credentials: Credentials): Promise<string | null> {
        try {
          return (await authenticator.identify(credentials)).username;
        } catch (error) {
          if (error instanceof DirgraphError) return error.code;
          throw error;
        }
      },
      async tokenOf(name: string): Promise<Credentials> {
        return bearer((await authenticator.login(name, PASSWORD, NOBODY)).token);
      },
    };
  };
}

export const personLdif = (uid: string, more = ''): string =>
  `dn: ${personDn(uid)}\nobjectClass: inetOrgPerson\nuid: ${uid}\ncn: ${uid}\nsn: Test\nuserPassword: ${PASSWORD}\n${more}`;

/** Adds someone whom only this test uses, and gives their username. */
export async function newPerson(ldap: LdapServer): Promise<string> {
  const uid = `person-${randomUUID()}`;
  await ldap.modify(personLdif(uid));
  return uid;
}

export const disabling = (uid: string): string =>
  `dn: ${personDn(uid)}\nchangetype: modify\nadd: pwdAccountLockedTime\npwdAccountLockedTime: 000001010000Z\n`;
export const enabling = (uid: string): string =>
  `dn: ${personDn(uid)}\nchangetype: modify\ndelete: pwdAccountLockedTime\n`;
export const deleting = (uid: string): string => `dn: ${personDn(uid)}\nchangetype: delete\n`;

/** A slapd with a change feed. With no password policy, it lets a locked account bind. */
export const WATCHED = { modules: ['syncprov'], databaseConfig: 'overlay syncprov' };
