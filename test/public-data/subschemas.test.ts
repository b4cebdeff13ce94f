import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readDefinitions } from '../../src/directory/standard-definitions.js';
import { parseDefinition, printDefinition } from '../../src/ldap/parse-definition.js';
import { Subschema } from '../../src/ldap/subschema.js';

const folder = join(process.env.DIRGRAPH_TEST_DATA!, 'subschema');

const SUBSCHEMAS = [
  { file: '389ds-2.0.17.ldif', types: 1121, classes: 243, secret: 'nsDS5ReplicaCredentials' },
  { file: 'ad-2012r2.ldif', types: 1472, classes: 264, secret: 'unicodePwd' },
  { file: 'edirectory-9.1.4.ldif', types: 726, classes: 108, secret: 'nspmDistributionPassword' },
  { file: 'opendj.ldif', types: 1188, classes: 367, secret: 'authPassword' },
  { file: 'openldap-ldapsearch-output.ldif', types: 397, classes: 80, secret: 'olcRootPW' },
];

test('every file is covered', () => {
  expect(readdirSync(folder).sort()).toEqual(SUBSCHEMAS.map(({ file }) => file));
});

describe.each(SUBSCHEMAS)('$file', ({ file, types, classes, secret }) => {
  const definitions = readDefinitions(join(folder, file));
  const subschema = new Subschema(definitions);

  test('is read whole', () => {
    expect(subschema.warnings).toEqual([]);
    expect(subschema.attributeTypes.filter(({ syntax }) => syntax)).toHaveLength(types);
    expect(subschema.objectClasses).toHaveLength(classes);
  });

  test('has the usual names and kinds', () => {
    const usual = ['cn', 'sn', 'uid', 'mail', 'l', 'st', 'o', 'ou', 'c', 'dc', 'givenName', 'mobile'];
    expect(usual.map((name) => subschema.attribute(name)?.name)).toEqual(usual);
    const kinds = ['member', 'jpegPhoto', 'createTimestamp'].map((name) => subschema.attribute(name)?.kind);
    expect(kinds).toEqual(['dn', 'binary', 'time']);
  });

  test('has its secrets known by OID, and no harmless relative among them', () => {
    expect(subschema.isSecret(subschema.attribute(secret)!.oid)).toBe(true);
    const kinds = subschema.attributeTypes.filter((type) => type.secret).map(({ kind }) => kind);
    expect(kinds.filter((kind) => kind !== 'string' && kind !== 'binary')).toEqual([]);
  });

  test('prints and parses back', () => {
    const parsed = Object.values(definitions).flat().map(parseDefinition);
    expect(parsed.map(printDefinition).map(parseDefinition)).toEqual(parsed);
  });
});

test("Active Directory's user has what its content rule gives", () => {
  const subschema = new Subschema(readDefinitions(join(folder, 'ad-2012r2.ldif')));
  const { must, may, auxiliaries } = subschema.objectClass('user')!;
  const kinds = Object.fromEntries([...must, ...may].map(({ name, kind }) => [name, kind]));
  expect(kinds).toMatchObject({ sAMAccountName: 'string', objectSid: 'sid', accountExpires: 'fileTime' });
  expect(auxiliaries).toContain(subschema.objectClass('posixGroup'));
});
