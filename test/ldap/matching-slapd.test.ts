import { afterAll, beforeAll, expect, test } from 'vitest';
import { readDefinitions, standardDefinitions } from '../../src/directory/standard-definitions.js';
import type { Entry } from '../../src/ldap/entry.js';
import { matcher } from '../../src/ldap/matching.js';
import { parseLdif } from '../../src/ldap/parse-ldif.js';
import { printFilter } from '../../src/ldap/print-filter.js';
import { definitionsIn, mergeDefinitions, Subschema } from '../../src/ldap/subschema.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { startSlapd } from '../servers/slapd.js';
import { fuzzParameters } from '../support/fuzz.js';
import { randomFilters } from '../support/random-filters.js';
import { BASE, SAMPLE_SCHEMA_FILE } from '../support/sample.js';

const standard = new Subschema(standardDefinitions('standard'));
const subschema = new Subschema(mergeDefinitions(readDefinitions(SAMPLE_SCHEMA_FILE), standard.definitions));

let slapd: LdapServer;
let entries: Entry[];

async function search(...args: string[]) {
  return [...parseLdif(Buffer.from(await slapd.ldapsearch(args)), { file: 'ldapsearch' })];
}

beforeAll(async () => {
  slapd = await startSlapd();
  entries = (await search('-b', BASE, '*', '+')).map(({ dn, attributes }) =>
    subschema.entry(
      subschema.dn(dn),
      attributes.map(([name, value]) => [name, [value]]),
    ),
  );
});
afterAll(() => slapd.close());

test('random filters find the same entries as on slapd', { timeout: 120_000 }, async () => {
  const differences: string[] = [];
  let selective = 0;
  for (const filter of randomFilters(entries, subschema)) {
    const text = printFilter(filter);
    const theirs = (await search('-b', BASE, text, '1.1')).map(({ dn }) => dn).sort();
    const ours = entries.filter(matcher(filter, subschema)).map(({ dn }) => dn.text);
    if (ours.sort().join() !== theirs.join())
      differences.push(`${text}: ${ours.length}, not ${theirs.length}`);
    if (theirs.length > 0 && theirs.length < entries.length) selective++;
  }
  expect(differences).toEqual([]);
  expect(selective).toBeGreaterThan(fuzzParameters.numRuns / 4);
});

test("the standard definitions agree with slapd's wherever both have one", async () => {
  const theirs = new Subschema(
    definitionsIn(await search('-s', 'base', '-b', 'cn=Subschema', 'attributeTypes', 'objectClasses')),
  );
  const facts = (schema: Subschema, other: Subschema) => {
    const names = (items: Iterable<{ name: string }>) => [...items].map(({ name }) => name).sort();
    const types = schema.attributeTypes
      .filter(({ name }) => other.attribute(name))
      .map((type) => [type.name, { ...type, description: '', subtypes: [], superior: type.superior?.name }]);
    const classes = schema.objectClasses
      .filter(({ name }) => other.objectClass(name))
      .map(({ name, oid, kind, lineage, must, may }) => [
        name,
        [oid, kind, ...[lineage, must, may].map(names)],
      ]);
    return { types: Object.fromEntries(types), classes: Object.fromEntries(classes) };
  };
  expect(theirs.warnings).toEqual([]);
  expect(facts(standard, theirs).classes).toHaveProperty('inetOrgPerson');
  expect(facts(standard, theirs)).toEqual(facts(theirs, standard));
});
