import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseLdif } from '../../src/ldap/parse-ldif.js';
import { defaultBaseDns, readRootDse } from '../../src/ldap/root-dse.js';

function read(name: string) {
  const file = join(process.env.DIRGRAPH_TEST_DATA!, 'rootdse', `${name}.ldif`);
  const [record] = parseLdif(readFileSync(file), { file });
  return readRootDse(record!.attributes);
}

test.each([
  { name: '389ds-1.3', vendor: '389', baseDn: 'dc=labldap06,dc=a3,dc=internal,dc=cloudapp,dc=net' },
  { name: '389ds-2.0.17', vendor: '389', baseDn: 'o=ldap3-lab' },
  { name: 'ad-2012r2', vendor: 'activeDirectory', baseDn: 'DC=AD2012,DC=LAB' },
])('$name is $vendor, at $baseDn', ({ name, vendor, baseDn }) => {
  expect(read(name).vendor.name).toBe(vendor);
  expect(defaultBaseDns(read(name))).toEqual([baseDn]);
});

test.each([
  { name: 'edirectory-9.1.4', vendor: 'generic', asks: /does not say .* --base-dn/ },
  { name: 'openldap-2.4', vendor: 'openldap', asks: /"o=services", "o=test".* --base-dn/ },
])('$name is $vendor, and asks for a base DN', ({ name, vendor, asks }) => {
  expect(read(name).vendor.name).toBe(vendor);
  expect(() => defaultBaseDns(read(name))).toThrow(asks);
});
