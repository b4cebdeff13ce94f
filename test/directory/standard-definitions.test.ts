import { expect, test } from 'vitest';
import { readDefinitions, standardDefinitions } from '../../src/directory/standard-definitions.js';
import { Subschema } from '../../src/ldap/subschema.js';
import { SAMPLE_ENTRIES_FILE } from '../support/sample.js';

test.each(['standard', 'activeDirectory'] as const)('the %s definitions are complete', (flavour) => {
  const { warnings, attributeTypes } = new Subschema(standardDefinitions(flavour));
  expect(warnings).toEqual([]);
  expect(attributeTypes.filter((type) => !type.syntax || !type.description)).toEqual([]);
});

test("Active Directory's definitions take the place of the standard ones", () => {
  const subschema = new Subschema(standardDefinitions('activeDirectory'));
  expect(subschema.objectClass('inetOrgPerson')?.lineage).toContain(subschema.objectClass('user'));
  expect(subschema.attribute('streetAddress')).not.toBe(subschema.attribute('street'));
  expect(subschema.attribute('distinguishedName')?.subtypes).toEqual([]);
  const kinds = Object.fromEntries(subschema.objectClass('user')!.may.map(({ name, kind }) => [name, kind]));
  expect(kinds).toMatchObject({
    objectGUID: 'guid',
    objectSid: 'sid',
    pwdLastSet: 'fileTime',
    memberOf: 'dn',
  });
});

test.each([
  { file: 'absent.ldif', message: /"absent.ldif" cannot be read .* Check --subschema/ },
  { file: SAMPLE_ENTRIES_FILE, message: /holds no attributeTypes or objectClasses/ },
])('a file is refused with $message', ({ file, message }) => {
  expect(() => readDefinitions(file)).toThrow(message);
});
