/**
 * Active Directory lists a member from another forest as a foreign security principal: a placeholder entry that has
 * only the member's SID. Where the entry with that SID is served too, it is the member in place of the placeholder.
 */

import { concatenated } from '../../common/lists.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import { mapInSlices } from '../../common/slices.js';
import { valueLookup } from '../../directory/value-lookup.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { equal, not } from '../../ldap/filter.js';
import { decode } from '../../ldap/syntaxes.js';
import type { ValueLookup } from '../../directory/directory.js';
import type { Graph } from '../graph.js';
import { memoizePerModel } from '../memoize.js';
import { searchResultSource } from '../paging/result-source.js';
import { resolveSearchBases } from '../search-bases.js';

const CLASS = 'foreignSecurityPrincipal';
const IS_PLACEHOLDER = equal('objectClass', CLASS);
/** The SIDs of accounts and groups of a domain (MS-DTYP 2.4.2.4). The others are well known, and name no entry. */
const DOMAIN_SID_PREFIX = 'S-1-5-21-';
/** A placeholder's RDN is its SID. */
const PLACEHOLDER_KEY_PREFIX = `cn=${DOMAIN_SID_PREFIX.toLowerCase()}`;

/** The lookups by SID. There are none unless the directory can have foreign security principals. */
const lookupsOf = memoizePerModel(
  ({
    subschema,
    catalog,
    attributeLists: { main },
  }): Partial<Record<'placeholders' | 'principals', ValueLookup>> => {
    const sid = catalog.attribute('objectSid');
    if (!sid || !subschema.objectClass(CLASS)) return {};
    return {
      placeholders: valueLookup(sid.name, IS_PLACEHOLDER, main),
      principals: valueLookup(sid.name, not(IS_PLACEHOLDER), main),
    };
  },
);

const hasPlaceholderDns = new WeakMap<readonly Dn[], boolean>();

export function mayNamePlaceholders({ model }: Graph, dns: readonly Dn[]): boolean {
  if (!lookupsOf(model).principals) return false;
  if (!hasPlaceholderDns.has(dns)) hasPlaceholderDns.set(dns, dns.some(isPlaceholderDn));
  return hasPlaceholderDns.get(dns) === true;
}

/** The entry that a placeholder stands for, if exactly one is served. Otherwise, the entry itself. */
export function resolvePrincipal(graph: Graph, entry: Entry): MaybePromise<Entry> {
  const { principals } = lookupsOf(graph.model);
  if (!principals || !isPlaceholder(entry)) return entry;
  return andThen(findBySid(graph, principals, entry), (found) => (found.length === 1 && found[0]) || entry);
}

/** The DNs by which a member list can name an entry. A placeholder that stands for another entry has none. */
export function loadMemberDns(graph: Graph, entry: Entry): MaybePromise<readonly Dn[]> {
  const { placeholders } = lookupsOf(graph.model);
  if (!placeholders) return [entry.dn];
  if (isPlaceholder(entry))
    return andThen(resolvePrincipal(graph, entry), (principal) => (principal === entry ? [entry.dn] : []));
  return andThen(findBySid(graph, placeholders, entry), (found) =>
    andThen(
      mapAll(found, (placeholder) => resolvePrincipal(graph, placeholder)),
      (principals) => [
        entry.dn,
        ...found
          .filter((each, index) => isPlaceholder(each) && principals[index]?.dn.equals(entry.dn))
          .map(({ dn }) => dn),
      ],
    ),
  );
}

/** Whether any placeholder stands for an entry that is served. */
export function resolvesAnyPrincipal(graph: Graph): MaybePromise<boolean> {
  const { model, limits, task } = graph;
  if (!lookupsOf(model).principals) return false;
  const source = searchResultSource(graph, {
    searchBases: resolveSearchBases(model),
    filter: IS_PLACEHOLDER,
  });
  return andThen(source.firstPage(limits.scan), ({ entries }) =>
    andThen(
      mapInSlices(task, entries, (entry) => resolvePrincipal(graph, entry)),
      (principals) => principals.some((principal, index) => principal !== entries[index]),
    ),
  );
}

function isPlaceholderDn({ key }: Dn): boolean {
  return key.startsWith(PLACEHOLDER_KEY_PREFIX);
}

function isPlaceholder(entry: Entry): boolean {
  return (
    isPlaceholderDn(entry.dn) &&
    entry.texts('objectclass').some((name) => name.toLowerCase() === CLASS.toLowerCase())
  );
}

function findBySid({ directory }: Graph, lookup: ValueLookup, entry: Entry): MaybePromise<readonly Entry[]> {
  const sids = entry
    .values('objectsid')
    .filter((sid) => String(decode('sid', sid)).startsWith(DOMAIN_SID_PREFIX));
  return sids.length === 0 ? [] : andThen(directory.findByValues(lookup, sids), concatenated);
}
