import { expect, test } from 'vitest';
import { dnsFound, openDump, record } from './dumps.js';

const BASE = 'DC=corp,DC=example';
const GUID = '8f3c1a52-7b1e-4c0d-9a55-0e2f6d7c8b90';
const KEPT = [BASE, `CN=Ann,${BASE}`];

const LIVE =
  record(BASE, 'objectClass: domain') +
  record(`CN=Ann,${BASE}`, 'objectClass: user', 'sAMAccountName: ann', 'isDeleted: FALSE');

test.each([
  { is: 'a deleted user', rdn: 'CN=Bo', lines: ['objectClass: user', 'isDeleted: TRUE'] },
  { is: 'spelt another way', rdn: 'CN=Bo', lines: ['OBJECTCLASS: Group', 'isdeleted: true '] },
  { is: 'recycled', rdn: 'CN=Bo', lines: ['objectClass: computer', 'isRecycled: TRUE'] },
  {
    is: 'of any class',
    rdn: 'OU=Old',
    lines: ['objectClass: top', 'instanceType: 4', 'isDeleted:: VFJVRQ=='],
  },
  { is: 'their container', rdn: 'CN=Deleted Objects', lines: ['objectClass: container', 'isDeleted: TRUE'] },
  {
    is: 'dumped without the flag',
    rdn: `CN=Bo\\0ADEL:${GUID},CN=Deleted Objects`,
    lines: ['objectClass: user'],
  },
])("Active Directory's tombstone is left out when it is $is", async ({ rdn, lines }) => {
  expect(await dnsFound(await openDump(LIVE + record(`${rdn},${BASE}`, ...lines)))).toEqual(KEPT);
});

test.each([
  { server: 'an unknown server', lines: ['objectClass: inetOrgPerson'] },
  { server: 'OpenLDAP', lines: ['objectClass: user', `entryUUID: ${GUID}`] },
])("a site's own isDeleted on $server hides nobody", async ({ lines }) => {
  const source = await openDump(record(`cn=Bo,${BASE}`, ...lines, 'isDeleted: TRUE'));
  expect(await dnsFound(source)).toEqual([`cn=Bo,${BASE}`]);
});
