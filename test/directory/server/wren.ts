/** A small directory of awkward entries, beside any number of plain people. */
import { startSlapd, type Slapd, type SlapdOptions } from '../../servers/slapd.js';

export const B = 'dc=wren,dc=test';
export const STAFF = `ou=staff,${B}`;
export const PIA = `uid=pia,${B}`;
export const IFE = `cn=Okoro\\2C Ife,${B}`;
export const PHOTO = Buffer.from('\uFEFFplain text');

export const staff = (count: number): string[] =>
  Array.from({ length: count }, (_, index) => `uid=u${index},${STAFF}`);

const person = (dn: string, ...lines: string[]): string[] => [
  `dn: ${dn}`,
  'objectClass: inetOrgPerson',
  ...lines,
];

/** Each of the staff has the one at half their number for a manager, and Pia for a secretary. */
export function startWren(people: number, options: SlapdOptions = {}): Promise<Slapd> {
  const dns = staff(people);
  const records = [
    [`dn: ${B}`, 'objectClass: domain', 'dc: wren'],
    [`dn: ${STAFF}`, 'objectClass: organizationalUnit', 'ou: staff'],
    [`dn: ou=Økonomi,${B}`, 'objectClass: organizationalUnit', 'ou: Økonomi'],
    [`dn: ou=sales,${B}`, 'objectClass: organizationalUnit', 'ou: sales'],
    person(`cn=x\\,ou=sales,${B}`, 'cn: x,ou=sales', 'sn: x'),
    person(`cn=Ann+sn=Lee,${B}`, 'cn: Ann', 'sn: Lee', `manager: cn=Okoro\\, Ife,${B}`),
    person(IFE, 'cn: Okoro, Ife', 'sn: Okoro'),
    person(
      PIA,
      ...['uid: pia', 'cn: Pia', 'cn;lang-fi: Piia', 'sn: Aho', 'userPassword: hush', `manager: ${IFE}`],
      `jpegPhoto:: ${PHOTO.toString('base64')}`,
    ),
    [
      `dn: cn=link,ou=sales,${B}`,
      ...['objectClass: alias', 'objectClass: extensibleObject', 'cn: link', `aliasedObjectName: ${PIA}`],
    ],
    [
      `dn: ou=far,${B}`,
      ...['objectClass: referral', 'objectClass: extensibleObject', 'ou: far'],
      `ref: ldap://far.invalid/ou=far,${B}`,
    ],
    [`dn: cn=all,${B}`, 'objectClass: groupOfNames', 'cn: all', ...dns.map((dn) => `member: ${dn}`)],
    [
      `dn: cn=unique,${B}`,
      ...['objectClass: groupOfUniqueNames', 'cn: unique'],
      ...[`uniqueMember: ${PIA}#'0101'B`, `uniqueMember: ${IFE}`],
    ],
    ...dns.map((dn, index) =>
      person(
        dn,
        `uid: u${index}`,
        `cn: U ${index}`,
        'sn: Staff',
        `manager: ${dns[index >> 1]}`,
        `secretary: ${PIA}`,
      ),
    ),
  ];
  return startSlapd({ suffix: B, ldif: records.map((lines) => lines.join('\n')).join('\n\n'), ...options });
}
