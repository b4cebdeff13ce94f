/** The small directory behind the fixtures. Unlike the sample it is frozen: after a change, remake them. */
import { type SlapdOptions, startSlapd } from '../servers/slapd.js';

export const BASE = 'dc=example,dc=com';
export const PASSWORD = 'release-password';
export const ADMINS = `cn=admins,ou=groups,${BASE}`;
export const STAFF = `cn=staff,ou=groups,${BASE}`;
export const personDn = (uid: string) => `uid=${uid},ou=people,${BASE}`;

const PEOPLE = [
  ['ada', 'Okafor'],
  ['bo', 'Ångström'],
  ['cy', 'Lee'],
  ['di', 'lee'],
  ['eli', 'Νικος'],
  ['fay', 'Zhang'],
  ['gus', 'Abbot'],
  ['Zoë', 'Marsh'],
] as const;

export const record = (dn: string, ...lines: string[]) => `dn: ${dn}\n${lines.join('\n')}\n\n`;

export const LDIF = [
  record(BASE, 'objectClass: domain', 'dc: example'),
  record(`ou=people,${BASE}`, 'objectClass: organizationalUnit', 'ou: people'),
  record(`ou=groups,${BASE}`, 'objectClass: organizationalUnit', 'ou: groups'),
  ...PEOPLE.map(([uid, sn], index) =>
    record(
      personDn(uid),
      'objectClass: inetOrgPerson',
      // A login token names its account by this id.
      `entryUUID: 00000000-0000-4000-8000-00000000000${index}`,
      `createTimestamp: 2024010${8 - index}120000Z`,
      `uid: ${uid}`,
      `cn: ${uid} ${sn}`,
      `sn: ${sn}`,
      `employeeNumber: ${index}`,
      `homePhone: +1 555 010${index}`,
      `roomNumber: ${index}`,
      `userPassword: ${PASSWORD}`,
      index === 0 ? 'jpegPhoto:: /9j/4AAQSkZJRgABAQAAAQABAAD/2Q==' : `manager: ${personDn('ada')}`,
    ),
  ),
  record(ADMINS, 'objectClass: groupOfNames', 'cn: admins', `member: ${personDn('ada')}`),
  record(
    STAFF,
    'objectClass: groupOfNames',
    'cn: staff',
    ...PEOPLE.map(([uid]) => `member: ${personDn(uid)}`),
  ),
].join('');

/** With a change feed, and an account that may write. */
export function startDirectory(options: SlapdOptions = {}) {
  return startSlapd({
    ldif: LDIF,
    modules: ['syncprov'],
    databaseConfig: 'overlay syncprov',
    access: 'access to * by users write',
    ...options,
  });
}
