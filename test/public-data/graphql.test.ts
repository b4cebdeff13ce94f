import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSchema, printSchema, validateSchema } from 'graphql';
import { describe, expect, test } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { readDefinitions } from '../../src/directory/standard-definitions.js';
import { Subschema } from '../../src/ldap/subschema.js';
import { createRuntime } from '../../src/server/runtime.js';
import { everyFieldOfEveryEntry, TOP } from '../graphql/mapping.js';
import { type FakeEntry, startFakeLdap } from '../servers/fake-ldap.js';
import { closing, folderOf } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { silentLog } from '../support/log.js';
import { readRecords } from '../support/records.js';

const inData = (...parts: string[]): string => join(process.env.DIRGRAPH_TEST_DATA!, ...parts);

describe.each(readdirSync(inData('subschema')))('%s gives a valid schema', (file) => {
  const subschema = inData('subschema', file);
  const structural = new Subschema(readDefinitions(subschema)).objectClasses.filter(
    ({ kind }) => kind === 'structural',
  );

  test.each([
    { classes: 'the default classes', include: [] },
    { classes: 'every structural class', include: structural.map(({ name }) => name) },
  ])('with $classes', async ({ include }) => {
    const ldap = { vendor: file.startsWith('ad-') ? 'activeDirectory' : 'auto' } as const;
    const settings = parseSettings({
      ldif: folderOf({ 'a.ldif': TOP }),
      ldap,
      schema: { subschema, include },
    });
    const { schema } = await closing(createRuntime(settings, silentLog));
    expect(validateSchema(buildSchema(printSchema(schema)))).toEqual([]);
    const lookups = Object.keys(schema.getQueryType()!.getFields()).filter((name) => name.startsWith('all'));
    expect(lookups.length).toBeGreaterThanOrEqual(Math.max(include.length, 8));
  });
});

test.each([
  { name: 'openldap-test.ldif', count: 19 },
  { name: 'planetexpress', count: 10 },
  { name: 'ranger-ad-edited.ldif', count: 149 },
])('every field of the $count entries of $name resolves', async ({ name, count }) => {
  const gateway = await closing(startGateway({ ldif: inData('directory', name) }));
  expect((await everyFieldOfEveryEntry(gateway)).size).toBe(count);
});

describe('a server with the root DSE of', () => {
  async function serve(name: string) {
    const [record] = readRecords(readFileSync(inData('rootdse', `${name}.ldif`), 'utf8'));
    const attributes: FakeEntry['attributes'] = {};
    for (const [description, value] of record!.attributes) (attributes[description] ??= []).push(value);
    const fake = await closing(startFakeLdap());
    fake.script = ({ base, scope }) => ({
      entries: scope === 0 ? [{ dn: base, attributes: base === '' ? attributes : {} }] : [],
    });
    return closing(startGateway({ ldap: { url: fake.url }, cache: { watch: 'off' } }));
  }

  test.each([
    { name: '389ds-1.3', vendor: '389', baseDn: 'dc=labldap06,dc=a3,dc=internal,dc=cloudapp,dc=net' },
    { name: '389ds-2.0.17', vendor: '389', baseDn: 'o=ldap3-lab' },
    { name: 'ad-2012r2', vendor: 'activeDirectory', baseDn: 'DC=AD2012,DC=LAB' },
  ])('$name is served as $vendor', async ({ name, vendor, baseDn }) => {
    expect(await (await serve(name)).data('{ directory { vendor baseDns } }')).toEqual({
      directory: { vendor, baseDns: [baseDn] },
    });
  });

  test.each(['edirectory-9.1.4', 'openldap-2.4'])('%s is asked for a base DN', async (name) => {
    await expect(serve(name)).rejects.toThrow(/--base-dn/);
  });
});
