// The sample as Active Directory would keep it. The site's own attributes are left out.
import { attributesOf, readRecords, valuesOf, writeRecords, type EntryRecord } from '../support/records.js';
import * as sample from '../support/sample.js';

export const DOMAIN = 'DC=example,DC=com';

/** Deriving Kerberos keys is slow, so only these have a password. */
const CAN_BIND: string[] = [
  sample.GATEWAY,
  sample.ADA,
  sample.ADA_MANAGER,
  sample.CHIEF,
  sample.HR_HEAD,
  sample.DISABLED[0],
];

// userAccountControl, MS-ADTS 2.2.16.
const ACCOUNT_DISABLED = 0x2;
const NORMAL_ACCOUNT = 0x200;
const WORKSTATION = 0x1000;

const KEPT = new Set(
  `description uid sn givenName displayName title telephoneNumber mobile ou departmentNumber employeeNumber
   employeeType l postalAddress uidNumber gidNumber loginShell serialNumber`.split(/\s+/),
);

const records = readRecords(sample.SAMPLE_LDIF).filter(({ dn }) => dn !== sample.BASE);
const places = new Map(records.map((record) => [record.dn.toLowerCase(), placeOf(record)]));

/** A DN that is not in the sample comes back unchanged. */
export function dnOf(sampleDn: string): string {
  return sampleDn === sample.BASE ? DOMAIN : (places.get(sampleDn.toLowerCase()) ?? sampleDn);
}

/** Change records: every entry, then the links, as a link's target must exist. */
export function sampleChanges(): string {
  const entries = records.map((record) => ({
    dn: dnOf(record.dn),
    attributes: [
      ...attributesOf({ changetype: 'add', ...fieldsOf(record) }),
      ...record.attributes.filter(([name]) => KEPT.has(name)),
    ],
  }));
  const links = records.flatMap((record) =>
    Object.entries(linksOf(record))
      .filter(([, targets]) => targets.length > 0)
      .map(([name, targets]) => replacing(dnOf(record.dn), name, targets)),
  );
  // The first change turns off the complexity rule, which the sample's password fails.
  return writeRecords([replacing(DOMAIN, 'pwdProperties', ['0']), ...entries, ...links]);
}

function replacing(dn: string, name: string, values: string[]): EntryRecord {
  return { dn, attributes: attributesOf({ changetype: 'modify', replace: name, [name]: values }) };
}

function placeOf(record: EntryRecord): string {
  const [ou] = /(?<=ou=)\w+/.exec(record.dn)!;
  const [cn] = valuesOf(record, 'cn');
  return `${cn ? `CN=${cn.replaceAll(',', '\\,')},` : ''}OU=${ou},${DOMAIN}`;
}

function fieldsOf(record: EntryRecord): Parameters<typeof attributesOf>[0] {
  const is = (objectClass: string): boolean => valuesOf(record, 'objectClass').includes(objectClass);
  const bytes = (description: string): string | Buffer | undefined =>
    record.attributes.find(([name]) => name === description)?.[1];
  const [cn] = valuesOf(record, 'cn');

  if (is('organizationalUnit')) return { objectClass: 'organizationalUnit' };
  if (record.dn.endsWith(sample.GROUPS)) return { objectClass: 'group', sAMAccountName: cn };
  if (is('acmeDevice')) {
    return { objectClass: 'computer', sAMAccountName: `${cn}$`, userAccountControl: String(WORKSTATION) };
  }
  const [username = cn] = valuesOf(record, 'uid');
  const [mail, ...otherMailbox] = valuesOf(record, 'mail');
  return {
    objectClass: 'user',
    sAMAccountName: username,
    userPrincipalName: `${username}@example.com`,
    userAccountControl: String(NORMAL_ACCOUNT | (sample.DISABLED.includes(record.dn) ? ACCOUNT_DISABLED : 0)),
    unicodePwd: CAN_BIND.includes(record.dn) ? Buffer.from(`"${sample.PASSWORD}"`, 'utf16le') : undefined,
    mail,
    otherMailbox,
    department: valuesOf(record, 'ou'),
    unixHomeDirectory: valuesOf(record, 'homeDirectory'),
    thumbnailPhoto: bytes('jpegPhoto'),
    userCertificate: bytes('userCertificate;binary'),
  };
}

function linksOf(record: EntryRecord): Record<string, string[]> {
  const targets = (...names: string[]): string[] => names.flatMap((name) => valuesOf(record, name)).map(dnOf);
  const holders = (name: string, value: string): string[] =>
    records
      .filter((other) => other !== record && valuesOf(other, name).includes(value))
      .map(({ dn }) => dnOf(dn));
  return {
    manager: targets('manager'),
    secretary: targets('secretary'),
    managedBy: targets('owner', 'acmeAssignedTo'),
    // Every other kind of membership becomes a plain list.
    member: [
      ...targets('member', 'uniqueMember'),
      ...valuesOf(record, 'memberUid').flatMap((uid) => holders('uid', uid)),
      ...(record.dn === sample.SHELL_USERS ? holders('gidNumber', valuesOf(record, 'gidNumber')[0]!) : []),
      ...(record.dn === sample.LISBON_OFFICE ? holders('l', 'Lisbon') : []),
    ],
  };
}
