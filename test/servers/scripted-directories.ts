/** Small directories that search as other products do, each written from the source named beside it. */
import { standardDefinitions } from '../../src/directory/standard-definitions.js';
import { type Filter, termsOf } from '../../src/ldap/filter.js';
import { matcher } from '../../src/ldap/matching.js';
import { parseFilter } from '../../src/ldap/parse-filter.js';
import { Subschema } from '../../src/ldap/subschema.js';
import {
  type FakeAnswer,
  type FakeEntry,
  type FakeLdap,
  type FakeSearch,
  startFakeLdap,
} from './fake-ldap.js';

export const SUFFIX = 'dc=wren,dc=test';

const [BASE_SCOPE, ONE_LEVEL] = [0, 1];
const subschema = new Subschema(standardDefinitions('standard'));

function matching(entries: FakeEntry[], filter: string): FakeEntry[] {
  const matches = matcher(parseFilter(filter), subschema);
  return entries.filter(({ dn, attributes = {} }) =>
    matches(subschema.entry(subschema.dn(dn), Object.entries(attributes))),
  );
}

function selected(entries: FakeEntry[], search: FakeSearch): FakeAnswer {
  const wanted = new Set(search.attributes.map((name) => name.toLowerCase()));
  const trim = ({ dn, attributes = {} }: FakeEntry) => ({
    dn,
    attributes: Object.fromEntries(
      Object.entries(attributes).filter(([name]) => wanted.has(name.toLowerCase())),
    ),
  });
  return { entries: entries.map(trim) };
}

function inScope(entries: FakeEntry[], { base, scope }: FakeSearch): FakeEntry[] {
  const name = scope === BASE_SCOPE ? 'base' : scope === ONE_LEVEL ? 'one' : 'sub';
  return entries.filter(({ dn }) => subschema.dn(dn).isWithin(subschema.dn(base), name));
}

async function start(vendorName: string, answer: (search: FakeSearch) => FakeAnswer): Promise<FakeLdap> {
  const fake = await startFakeLdap();
  const rootDse = { dn: '', attributes: { vendorName: [vendorName], defaultNamingContext: [SUFFIX] } };
  fake.script = (search) => (search.base === '' ? { entries: [rootDse] } : answer(search));
  return fake;
}

/** lldap's `crates/ldap/src/search.rs`: the scope counts only at its two units, and the suffix is no entry. */
export function startLldap(entries: FakeEntry[]): Promise<FakeLdap> {
  return start('LLDAP', (search) => {
    const { base, scope, filter } = search;
    if (scope === BASE_SCOPE && [`ou=people,${SUFFIX}`, `ou=groups,${SUFFIX}`].includes(base))
      return { entries: [{ dn: base, attributes: { objectClass: ['top', 'organizationalUnit'] } }] };
    // The RDN of a user or group becomes a filter, whichever attribute it names.
    const [, rdn, unit] = /^([^,]+),(ou=\w+,.*)$/.exec(base) ?? [];
    const beneath = entries.filter(({ dn }) => dn.endsWith(`,${unit ?? base}`));
    const found = matching(beneath, rdn ? `(&${filter}(${rdn}))` : filter);
    return found.length === 0 && scope === BASE_SCOPE ? { code: 32 } : selected(found, search);
  });
}

const KANIDM_ATTRIBUTES = [
  'objectclass',
  'cn',
  'uid',
  'mail',
  'displayname',
  'gidnumber',
  'member',
  'entryuuid',
];

function countElements(filter: Filter): number {
  if ('filters' in filter) return filter.filters.reduce((sum, part) => sum + countElements(part), 1);
  return filter.kind === 'not' ? 1 + countElements(filter.filter) : 1;
}

/** Kanidm's `server/lib/src/idm/ldap.rs` and `filter.rs`, with their default limits. */
export function startKanidm(entries: FakeEntry[]): Promise<FakeLdap> {
  return start('Kanidm Project', (search) => {
    const filter = parseFilter(search.filter);
    const ownElements = search.scope === ONE_LEVEL ? 8 : search.scope === BASE_SCOPE ? 7 : 6;
    if (search.attributes.length >= 48 || countElements(filter) + ownElements > 32)
      return { code: 80, diagnostic: 'ResourceLimit' };
    for (const { kind, attribute = '' } of termsOf(filter)) {
      const name = attribute.toLowerCase();
      if (KANIDM_ATTRIBUTES.includes(name)) continue;
      return kind === 'present'
        ? { code: 53, diagnostic: `InvalidAttribute("${name}")` }
        : { code: 21, diagnostic: name };
    }
    if (search.base === SUFFIX && search.scope === BASE_SCOPE)
      return { entries: [{ dn: `uuid=00000000-0000-0000-0000-ffffff000025,${SUFFIX}` }] };
    return selected(matching(inScope(entries, search), search.filter), search);
  });
}

/**
 * OpenDJ's `EntryContainer.search`, for an account without the `unindexed-search` privilege. A value with more
 * entries than the index entry limit is not indexed; with a limit of -1, nothing is.
 */
export function startOpenDj(entries: FakeEntry[], indexEntryLimit: number): Promise<FakeLdap> {
  const isIndexed = (filter: Filter): boolean => {
    if ('filters' in filter) return filter.filters[filter.kind === 'and' ? 'some' : 'every'](isIndexed);
    if (filter.kind !== 'equal') return false;
    if (filter.attribute.toLowerCase() !== 'objectclass') return true;
    return matching(entries, `(objectClass=${String(filter.value)})`).length <= indexEntryLimit;
  };
  return start('ForgeRock AS.', (search) =>
    search.scope === BASE_SCOPE || isIndexed(parseFilter(search.filter))
      ? selected(matching(inScope(entries, search), search.filter), search)
      : { code: 50, diagnostic: 'You do not have sufficient privileges to perform an unindexed search' },
  );
}
