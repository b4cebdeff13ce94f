import { expect, test } from 'vitest';
import { Subschema } from '../../src/ldap/subschema.js';
import { type Vendor, VENDORS } from '../../src/ldap/vendors.js';

test.each<[Vendor['name'], string, string, boolean]>([
  ['openldap', 'olcGlobal', '1.3.6.1.4.1.4203.1.12.2.4.0.1', true],
  ['openldap', 'subentry', '2.5.17.0', true],
  ['openldap', 'device', '2.5.6.14', false],
  ['389', 'nsTombstone', '2.16.840.1.113730.3.2.113', true],
  ['389', 'nsHost', 'nsHost-oid', true],
  ['389', 'nsPerson', '2.16.840.1.113730.3.2.333', false],
  ['389', 'costCentre', 'costCentre-oid', false],
  ['activeDirectory', 'rIDManager', '1.2.840.113556.1.5.83', true],
  ['activeDirectory', 'computer', '1.2.840.113556.1.3.30', false],
  ['activeDirectory', 'acmeKite', '1.2.840.113556.1.8000.2554.1', false],
  ['generic', 'ds-cfg-backend', '1.3.6.1.4.1.26027.1.2.5', true],
  ['generic', 'inetOrgPerson', '2.16.840.1.113730.3.2.2', false],
])('on %s, whether %s (%s) is a system class is %s', (vendor, name, oid, expected) => {
  const objectClasses = [`( ${oid} NAME '${name}' )`];
  const subschema = new Subschema({ attributeTypes: [], objectClasses, dITContentRules: [] });
  expect(VENDORS[vendor].isSystemClass(subschema.objectClass(name)!)).toBe(expected);
});
