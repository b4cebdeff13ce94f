/** The answers of searches and of `findByValues`: lists of DNs whose entries are cached apart, or lists of rows. */

import {
  type Directory,
  type SearchResult,
  type ValueLookup,
  EMPTY_SEARCH_RESULT,
  type Search,
} from '../../directory/directory.js';
import { concatenated } from '../../common/lists.js';
import type { AttributeList } from '../../directory/attribute-list.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { hasCode } from '../../common/errors.js';
import { type Filter, termsOf } from '../../ldap/filter.js';
import { printFilter } from '../../ldap/print-filter.js';
import { linksBehind, linksBehindFilter } from './back-links.js';
import { ChangedValuesIndex } from './changed-values-index.js';
import type { ChangeImpact, Ternary } from './change-impact.js';
import type { PolicyContext } from './entry-policy.js';
import { compact, sizeOfDn, sizeOfEntry, sizeOfText } from '../size-estimate.js';
import type { EntryUpdate } from '../invalidation/invalidation-log.js';
import type { ReadVersion, CachePolicy } from '../tiers/cache-policy.js';

export interface CachedList extends Omit<SearchResult, 'entries'> {
  readonly dns: readonly Dn[];
  /** The key of one more entry that matches. `more` is true for as long as that one does. */
  readonly witness: string | undefined;
  /** Present in a list of rows, and in any list that has just come from the directory. */
  readonly found: SearchResult | undefined;
  /** Where each DN key is in `dns`; made when first needed. */
  index?: ReadonlyMap<string, number>;
}

export interface ListPolicy<Q> extends CachePolicy<Q, CachedList> {
  readonly attributeList: AttributeList;
}

export interface ListContext extends PolicyContext {
  /** Absent for another actor than the gateway, since a change shows its entry only as the gateway sees it. */
  readonly changeImpact: ChangeImpact | undefined;
  readonly attributeList: AttributeList;
  /** Stores the entries under their DNs and returns them. Absent: they stay in the list, as rows. */
  readonly keepEntries: ((entries: readonly Entry[], stamp: ReadVersion) => readonly Entry[]) | undefined;
}

/** All of a list but its rows. */
type Packed = Omit<CachedList, 'dns' | 'found' | 'index'> & { readonly dns: readonly string[] };

/** The list with its arrays, its view and its index. */
const LIST = 500;
const INDEXED = 50;
const VIEWED = 120;

/** One entry more is asked for only below this, well away from the usual size limits of servers. */
const WITNESS_LIMIT = 250;

const printed = new WeakMap<Filter, string>();

export function searchPolicy(context: ListContext): ListPolicy<Search> {
  const { viewer, invalidationLog, settings, changeImpact, attributeList, dynamicGroups } = context;
  return {
    ...listMethods(context),
    id: `${viewer} ${context.keepEntries ? 'search' : 'scan'} ${attributeList.key}`,
    keyOf({ base, scope, filter, limit }) {
      let text = printed.get(filter);
      if (text === undefined) printed.set(filter, (text = printFilter(filter)));
      return `${scope} ${limit} ${base.key.length} ${base.key}${text}`;
    },
    fetch: (directory, searches, stamp) =>
      Promise.all(
        searches.map(async (search) => {
          const { found, witness } = await searchWithWitness(directory, search);
          const entries = keepAll(found.entries, { ...stamp, warnings: found.warnings }, context);
          return listOf({ ...found, entries }, witness?.key);
        }),
      ),
    changedSince(clock, { base, scope, filter }, list) {
      if (list === undefined) return clock !== invalidationLog.clock;
      if (invalidationLog.linksChangedSince(clock, linksOf(filter, context))) return true;
      if (dynamicGroups?.matchesChangedSince(invalidationLog, clock, filter)) return true;
      let judge: ((entry: Entry) => Ternary) | undefined;
      const matches = (entry: Entry): Ternary => (judge ??= changeImpact?.judge(filter))?.(entry);
      // The search may have spelled its base in a way that only the server takes for the same name.
      const root = base.loose;
      return invalidationLog.someSince(clock, (event) => {
        const changed = event.dn.loose;
        if (event.kind === 'flush') return changed.isWithin(root) || root.isWithin(changed);
        return changed.isWithin(root, scope) && affects(event, list, matches, context);
      });
    },
    links: ({ filter }) => linksOf(filter, context),
    ttl: ({ dns, more }) =>
      dns.length === 0 && !more ? Math.min(settings.missTtl, settings.searchTtl) : settings.searchTtl,
  };
}

export function valueLookupPolicy(lookup: ValueLookup, context: ListContext): ListPolicy<Value> {
  const { viewer, subschema, invalidationLog, settings, changeImpact, dynamicGroups } = context;
  const { attribute } = lookup;
  const links = [
    ...linksOf(lookup.restriction, context),
    ...linksBehind([attribute], subschema),
    ...(dynamicGroups?.linksBehind([attribute]) ?? []),
  ];
  const changes =
    changeImpact && new ChangedValuesIndex(lookup, { subschema, invalidationLog, changeImpact });
  return {
    ...listMethods(context),
    id: `${viewer} holders ${lookup.key}`,
    keyOf(value) {
      if (typeof value !== 'string') return `\0b${value.toString('base64')}`;
      return value.startsWith('\0') ? `\0t${value}` : value;
    },
    async fetch(directory, values, stamp) {
      const holders = await directory.findByValues(lookup, values);
      // One group may hold every value, and is stored once.
      const distinct = [...new Map(concatenated(holders).map((entry) => [entry.dn.key, entry])).values()];
      const kept = new Map(keepAll(distinct, stamp, context).map((entry) => [entry.dn.key, entry]));
      return holders.map((entries) =>
        listOf({ ...EMPTY_SEARCH_RESULT, entries: entries.map((entry) => kept.get(entry.dn.key) ?? entry) }),
      );
    },
    changedSince(clock, value, list) {
      if (list === undefined) return clock !== invalidationLog.clock;
      if (invalidationLog.linksChangedSince(clock, links)) return true;
      if (!changes) return invalidationLog.someSince(clock, () => true);
      if (dynamicGroups?.holdersChangedSince(invalidationLog, clock, { attribute, value })) return true;
      const key = changes.keyOf(value);
      if (
        !changes.mayHaveHeld(key, clock) &&
        !list.dns.some((dn) => invalidationLog.entryChangedSince(clock, dn))
      )
        return false;
      const holds = (entry: Entry): Ternary => changes.holds(entry, key);
      return invalidationLog.someSince(
        clock,
        (event) => event.kind === 'flush' || affects(event, list, holds, context),
      );
    },
    links: () => links,
    ttl: () => settings.searchTtl,
  };
}

/** A list is as it was if the changed entry is in it and still matches, or is not and still does not. */
function affects(
  { kind, dn, entry }: EntryUpdate,
  list: CachedList,
  matches: (entry: Entry) => Ternary,
  { changeImpact, attributeList, keepEntries }: ListContext,
): boolean {
  if (entry === undefined || changeImpact === undefined) return true;
  const verdict = matches(entry);
  if (dn.key === list.witness) return verdict !== true;
  const at = indexOf(list, dn);
  if (at === undefined) {
    if (!list.more) return verdict !== false;
    // Which matches a cut list holds is the server's choice (RFC 4511, section 4.5.2), so it stays a true answer.
    return list.witness === undefined ? verdict !== true : kind === 'added' && verdict !== false;
  }
  const row = keepEntries ? undefined : list.found?.entries[at];
  return verdict !== true || (row !== undefined && !changeImpact.leavesAlone(entry, row, attributeList));
}

function indexOf(list: CachedList, dn: Dn): number | undefined {
  if (list.dns.length === 0) return undefined;
  list.index ??= list.dns.reduce((index, { key }, at) => index.set(key, at), new Map<string, number>());
  return list.index.get(dn.key);
}

/** In a list of rows. */
export function rowOf(list: CachedList, dn: Dn): Entry | undefined {
  const at = indexOf(list, dn);
  return at === undefined ? undefined : list.found?.entries[at];
}

function linksOf(
  filter: Filter,
  { subschema, attributeList, keepEntries, dynamicGroups }: ListContext,
): string[] {
  const inRows = keepEntries ? [] : attributeList.attributes;
  return [
    ...linksBehindFilter(filter, subschema),
    ...linksBehind(inRows, subschema),
    ...(dynamicGroups?.linksBehind([...inRows, ...termsOf(filter).flatMap((term) => term.attribute ?? [])]) ??
      []),
  ];
}

async function searchWithWitness(
  directory: Directory,
  search: Search,
): Promise<{ found: SearchResult; witness?: Dn }> {
  const { limit } = search;
  if (limit < WITNESS_LIMIT) {
    try {
      const found = await directory.search({ ...search, limit: limit + 1 });
      const witness = found.entries[limit]?.dn;
      return witness
        ? { found: { ...found, entries: found.entries.slice(0, limit), more: true }, witness }
        : { found };
    } catch (error) {
      if (!hasCode(error, 'SIZE_LIMIT_EXCEEDED')) throw error;
    }
  }
  return { found: await directory.search(search) };
}

function keepAll(
  entries: readonly Entry[],
  stamp: ReadVersion,
  { keepEntries }: ListContext,
): readonly Entry[] {
  const compacted = entries.map(compact);
  // One of them may be the entry that was cut short, and a read by DN must warn of that too.
  if (stamp.warnings.some(({ code }) => code === 'INCOMPLETE')) return compacted;
  return keepEntries?.(compacted, { ...stamp, warnings: [] }) ?? compacted;
}

function listOf(found: SearchResult, witness?: string): CachedList {
  const { entries, more, referrals, warnings } = found;
  return { dns: entries.map(({ dn }) => dn), more, referrals, warnings, witness, found };
}

function listMethods({
  subschema,
  attributeList,
  keepEntries,
}: ListContext): Pick<ListPolicy<unknown>, 'attributeList' | 'size' | 'kept' | 'pack' | 'unpack'> {
  const rowsOf = (list: CachedList): readonly Entry[] | undefined =>
    keepEntries ? undefined : list.found?.entries;
  return {
    attributeList,
    size(list) {
      const notes = list.referrals.length + list.warnings.length > 0 ? [list.referrals, list.warnings] : '';
      const items =
        rowsOf(list)?.reduce((sum, row) => sum + sizeOfEntry(row), 0) ??
        list.dns.reduce((sum, dn) => sum + sizeOfDn(dn) + VIEWED, 0);
      return LIST + sizeOfText(JSON.stringify(notes)) + items + list.dns.length * INDEXED;
    },
    kept: keepEntries && ((list) => ({ ...list, found: undefined })),
    pack(list, packer) {
      const { more, referrals, warnings, witness } = list;
      const rows = rowsOf(list);
      const dns = rows ? [] : list.dns.map((dn) => dn.text);
      packer.json({ dns, more, referrals, warnings, witness } satisfies Packed).count(rows?.length ?? 0);
      for (const row of rows ?? []) packer.entry(row);
    },
    unpack(unpacker) {
      const { dns, more, referrals, warnings, witness } = unpacker.json() as Packed;
      if (!keepEntries) {
        const entries = Array.from({ length: unpacker.count() }, () => unpacker.entry());
        return listOf({ entries, more, referrals, warnings }, witness);
      }
      return {
        dns: dns.map((text) => subschema.dn(text)),
        more,
        referrals,
        warnings,
        witness,
        found: undefined,
      };
    },
  };
}
