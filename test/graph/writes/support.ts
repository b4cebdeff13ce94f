import type { SettingsInput } from '../../../src/config/settings.js';
import type { LdapServer } from '../../servers/ldap-server.js';
import type { GraphqlResponse } from '../../support/gateway.js';
import { readRecords } from '../../support/records.js';
import { GATEWAY, PASSWORD } from '../../support/sample.js';

export const GATEWAY_WRITES = `access to * by dn.exact="${GATEWAY}" write by users read`;

/** Anyone may write anything, passwords included. */
export const OPEN_AUTH = {
  anonymous: true,
  rules: [
    { to: 'anonymous', can: ['read', 'write'] },
    { to: 'anonymous', can: 'write', attributes: ['userPassword'] },
  ],
} satisfies SettingsInput['auth'];

/** Anyone may write. The feed is off, so only the write itself can invalidate. */
export function openSettings(server: LdapServer, more: SettingsInput = {}): SettingsInput {
  return {
    writes: true,
    auth: OPEN_AUTH,
    ...more,
    ldap: { ...server.ldapSettings, ...more.ldap },
    cache: { watch: 'off', ...more.cache },
  };
}

/** `OK`, or the code of the first error. */
export function outcomeOf({ errors }: GraphqlResponse): string {
  return errors?.[0]?.extensions.code ?? 'OK';
}

/** An attribute's values as `ldapsearch` shows them; null if there is no such entry. */
export async function storedBytes(server: LdapServer, dn: string, name: string): Promise<Buffer[] | null> {
  const ldif = await server
    .ldapsearch(['-b', dn, '-s', 'base', '(objectClass=*)', name])
    .catch((error: Error) => {
      if (/No such object/.test(error.message)) return '';
      throw error;
    });
  return readRecords(ldif)[0]?.attributes.map(([, value]) => Buffer.from(value)) ?? null;
}

/** The same as text, sorted. */
export async function stored(server: LdapServer, dn: string, name: string): Promise<string[] | null> {
  return (await storedBytes(server, dn, name))?.map(String).sort() ?? null;
}

export const ADD =
  'mutation ($dn: DN!, $attributes: [AttributeInput!]!) { addEntry(dn: $dn, attributes: $attributes) { dn } }';
export const MODIFY = `mutation ($dn: DN!, $changes: [ChangeInput!]!, $ifVersion: String) {
  modifyEntry(dn: $dn, changes: $changes, ifVersion: $ifVersion) { dn description version } }`;
export const MOVE = `mutation ($dn: DN!, $newRdn: String, $newParent: DN, $keepOldRdn: Boolean, $ifVersion: String) {
  moveEntry(dn: $dn, newRdn: $newRdn, newParent: $newParent, keepOldRdn: $keepOldRdn, ifVersion: $ifVersion) { dn rdn } }`;
export const DELETE = `mutation ($dn: DN!, $recursive: Boolean, $ifVersion: String) {
  deleteEntry(dn: $dn, recursive: $recursive, ifVersion: $ifVersion) }`;
export const UPDATE = `mutation ($dn: DN!, $input: PersonInput!, $ifVersion: String) {
  updatePerson(dn: $dn, input: $input, ifVersion: $ifVersion) { title version } }`;
export const ADD_MEMBERS =
  'mutation ($group: DN!, $members: [DN!]!) { addMembers(group: $group, members: $members) { dn } }';
export const REMOVE_MEMBERS = ADD_MEMBERS.replace('addMembers', 'removeMembers');
export const PASSWORD_CHANGE = `mutation ($dn: DN, $old: String, $new: String) {
  changePassword(dn: $dn, oldPassword: $old, newPassword: $new) { generatedPassword } }`;

export function change(operation: string, name: string, ...values: string[]): object {
  return { operation, name, values: values.length > 0 ? values : undefined };
}

export function attributes(fields: Record<string, string | string[]>): object[] {
  return Object.entries(fields).map(([name, values]) => ({ name, values: [values].flat() }));
}

export function unitLdif(dn: string): string {
  return `dn: ${dn}\nobjectClass: organizationalUnit\nou: ${/^ou=([^,]+)/.exec(dn)![1]}\n\n`;
}

export function personLdif(uid: string, parent: string, more = ''): string {
  const head = `dn: uid=${uid},${parent}\nobjectClass: inetOrgPerson\nuid: ${uid}\ncn: ${uid}\nsn: ${uid}\n`;
  return `${head}userPassword: ${PASSWORD}\n${more && `${more}\n`}\n`;
}
