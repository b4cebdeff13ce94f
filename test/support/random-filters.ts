import fc from 'fast-check';
import type { Entry } from '../../src/ldap/entry.js';
import type { Filter } from '../../src/ldap/filter.js';
import type { Subschema } from '../../src/ldap/subschema.js';
import { fuzzParameters } from './fuzz.js';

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
function terms(entries: readonly Entry[], subschema: Subschema): fc.Arbitrary<Filter> {
  const stored = new Map<string, string[]>();
  for (const entry of entries) {
    for (const key of entry.attributes.keys()) {
      const values = entry.texts(key).filter(Boolean);
      if (stored.has(key)) stored.get(key)!.push(...values);
      else if (values.length > 0) stored.set(key, values);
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

/** Seeded filters of every kind but approximate, over these entries. */
export function randomFilters(entries: readonly Entry[], subschema: Subschema): Filter[] {
  const term = terms(entries, subschema);
  const negated = (inner: fc.Arbitrary<Filter>) => fc.record({ kind: fc.constant('not'), filter: inner });
  const joined = fc.record({
    kind: fc.constantFrom('and', 'or'),
    filters: fc.array(fc.oneof(term, negated(term)), { minLength: 2, maxLength: 3 }),
  });
  return fc.sample(fc.oneof(term, negated(term), joined, negated(joined)), fuzzParameters);
}
