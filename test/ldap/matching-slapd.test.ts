import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { readDefinitions, standardDefinitions } from '../../src/directory/standard-definitions.js';
import type { Entry } from '../../src/ldap/entry.js';
import type { Filter } from '../../src/ldap/filter.js';
import { matcher } from '../../src/ldap/matching.js';
import { parseLdif } from '../../src/ldap/parse-ldif.js';
import { printFilter } from '../../src/ldap/print-filter.js';
import { definitionsIn, mergeDefinitions, Subschema } from '../../src/ldap/subschema.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { startSlapd } from '../servers/slapd.js';
import { fuzzParameters } from '../support/fuzz.js';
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

const RULES = `caseIgnoreMatch caseExactMatch 2.5.13.5 caseIgnoreOrderingMatch caseExactOrderingMatch
  caseIgnoreIA5Match caseExactIA5Match telephoneNumberMatch integerMatch integerOrderingMatch
  generalizedTimeMatch generalizedTimeOrderingMatch distinguishedNameMatch booleanMatch octetStringMatch
  1.2.840.113556.1.4.803 1.2.840.113556.1.4.804 noSuchMatch`.split(/\s+/);

const RESPELLINGS: ((text: string) => string)[] = [
  (text) => text,
  (text) => text,
  (text) => text.replace(/[a-zà-þа-я]/g, (letter) => letter.toUpperCase()),
  (text) => text.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
  (text) => text.normalize('NFD'),
  (text) => text.replaceAll(' ', '  '),
  (text) => text.replaceAll(' ', ''),
  (text) => text.replace(/,(?=\w+=)/g, ', '),
];

/** Terms made from stored values, so that many match, each attribute as likely as another. */
function terms(): fc.Arbitrary<Filter> {
  const stored = new Map<string, string[]>();
  for (const entry of entries) {
    for (const key of entry.attributes.keys()) {
      const values = entry.texts(key).filter(Boolean);
      if (values.length > 0) stored.set(key, [...(stored.get(key) ?? []), ...values]);
    }
  }
  // The first differs from run to run. slapd makes up the others for a reply, and cannot match them in full.
  for (const key of ['entrycsn', 'subschemasubentry', 'hassubordinates']) stored.delete(key);
  return fc.constantFrom(...stored).chain(([key, values]) => {
    const type = subschema.attribute(key)!;
    const attribute = fc.constantFrom(key, type.oid, type.names.at(-1)!, type.superior?.name ?? key);
    const value = fc
      .tuple(fc.constantFrom(...values), fc.constantFrom(...RESPELLINGS))
      .map(([text, respell]) => respell(text));
    // slapd has no extensible match on UUIDs, and misreads one that names the rule for OIDs.
    const own = RULES.filter((name) => name === type.equality);
    const rule = fc.oneof(fc.constantFrom(...RULES), fc.constantFrom(...own, 'caseExactMatch'));
    const cuts = fc.array(fc.nat(14), { minLength: 4, maxLength: 4 });
    return fc.oneof(
      fc.record({ kind: fc.constantFrom('equal', 'equal', 'gte', 'lte'), attribute, value }),
      fc.record({ kind: fc.constant('present'), attribute }),
      fc.tuple(attribute, value, cuts).map(([name, text, at]) => substrings(name, text, at)),
      fc.record({
        kind: fc.constant(key === 'entryuuid' ? 'equal' : 'extensible'),
        attribute,
        rule: fc.option(rule, { nil: undefined }),
        dnAttributes: fc.boolean(),
        value,
      }),
      fc.record({
        kind: fc.constant('extensible'),
        rule: fc.constantFrom('caseIgnoreMatch', 'caseExactMatch'),
        dnAttributes: fc.boolean(),
        value,
      }),
    );
  });
}

function substrings(attribute: string, text: string, cuts: number[]): Filter {
  const letters = [...text];
  const [a, b, c, d] = cuts.toSorted((x, y) => x - y);
  const [initial, any, final] = [letters.slice(0, a), letters.slice(b, c), letters.slice(d)].map(
    (piece) => piece.join('') || undefined,
  );
  if (!initial && !any && !final) return { kind: 'present', attribute };
  return { kind: 'substrings', attribute, initial, any: any ? [any] : [], final };
}

test('random filters find the same entries as on slapd', { timeout: 120_000 }, async () => {
  const term = terms();
  const negated = (inner: fc.Arbitrary<Filter>) => fc.record({ kind: fc.constant('not'), filter: inner });
  const joined = fc.record({
    kind: fc.constantFrom('and', 'or'),
    filters: fc.array(fc.oneof(term, negated(term)), { minLength: 2, maxLength: 3 }),
  });
  const differences: string[] = [];
  let selective = 0;
  for (const filter of fc.sample(fc.oneof(term, negated(term), joined, negated(joined)), fuzzParameters)) {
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
