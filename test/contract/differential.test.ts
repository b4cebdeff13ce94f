import { afterAll, expect, test } from 'vitest';
import { readDefinitions, standardDefinitions } from '../../src/directory/standard-definitions.js';
import { printFilter } from '../../src/ldap/print-filter.js';
import { mergeDefinitions, Subschema } from '../../src/ldap/subschema.js';
import { startSlapd } from '../servers/slapd.js';
import { randomFilters } from '../support/random-filters.js';
import { readRecords } from '../support/records.js';
import { ENGINEERING, SAMPLE_LDIF, SAMPLE_SCHEMA_FILE } from '../support/sample.js';
import { serve } from '../support/serve.js';

const slapd = await startSlapd();
afterAll(() => slapd.close());

const subschema = new Subschema(
  mergeDefinitions(readDefinitions(SAMPLE_SCHEMA_FILE), standardDefinitions('standard')),
);
const entries = readRecords(SAMPLE_LDIF).map(({ dn, attributes }) =>
  subschema.entry(
    subschema.dn(dn),
    attributes.map(([name, value]) => [name, [value]]),
  ),
);
const keysOf = (found: { dn: string }[]) => found.map(({ dn }) => subschema.dn(dn).key).sort();

test(
  'random filters find what ldapsearch finds, on slapd and on the LDIF source',
  { timeout: 240_000 },
  async () => {
    const gateways = { slapd: await serve({ ldap: slapd.ldapSettings }), LDIF: await serve() };
    const engineers = new Set(
      keysOf((await gateways.LDIF.data(`{ group(dn: "${ENGINEERING}") { member { dn } } }`)).group.member),
    );
    const query = `query ($filter: String) { search(filter: $filter, first: 1000) { nodes { dn } }
    group(dn: "${ENGINEERING}") { members(filter: $filter, first: 1000) { nodes { dn } } } }`;
    const differences: string[] = [];
    let selective = 0;
    for (const filter of randomFilters(entries, subschema).map(printFilter)) {
      const theirs = keysOf(readRecords(await slapd.ldapsearch([filter, '1.1'])));
      if (theirs.length > 0 && theirs.length < entries.length) selective++;
      for (const [source, gateway] of Object.entries(gateways)) {
        const { search, group } = await gateway.data(query, { filter });
        const answers = [
          { where: source, ours: keysOf(search.nodes), expected: theirs },
          {
            where: `a group of ${source}`,
            ours: keysOf(group.members.nodes),
            expected: theirs.filter((key) => engineers.has(key)),
          },
        ];
        for (const { where, ours, expected } of answers) {
          if (ours.join() !== expected.join())
            differences.push(`${filter} on ${where}: ${ours.length}, not ${expected.length}`);
        }
      }
    }
    expect(differences).toEqual([]);
    expect(selective).toBeGreaterThan(50);
  },
);
