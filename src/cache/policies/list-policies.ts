/**
 * The cache policies for searches and value lookups. Their value is a list, in one of two forms:
 * - A list of DNs. Its entries are cached separately by the entry policy, so a modify need not invalidate the list.
 * - A list of rows, which holds the entries itself. Scans use this form.
 */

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
import { linkDependencies, filterLinkDependencies } from './back-links.js';
import { ChangedValuesIndex } from './changed-values-index.js';
import type { ChangeImpact, Ternary } from './change-impact.js';
import type { PolicyContext } from './entry-policy.js';
import { compact, sizeOfDn, sizeOfEntry, sizeOfText } from '../size-estimate.js';
import type { EntryUpdate } from '../invalidation/invalidation-log.js';
import type { ReadVersion, CachePolicy } from '../tiers/cache-policy.js';

export interface CachedList extends Omit<SearchResult, 'entries'> {
  readonly dns: readonly Dn[];
  /**
   * For a list that was cut off at its limit: the DN key of one more entry that matches. `more` stays true for as
   * long as that entry matches.
   */
  readonly overflowKey: string | undefined;
  /** The list with its entries. Present in a list of rows, and in any list that has just come from the directory. */
  readonly result: SearchResult | undefined;
  /** The position of each DN key in `dns`. It is built on first use. */
  index?: ReadonlyMap<string, number>;
}

export interface ListPolicy<K> extends CachePolicy<K, CachedList> {
  readonly attributeList: AttributeList;
}

export interface ListContext extends PolicyContext {
  /** Undefined in a caller's partition, because a change shows its entry only as the service account sees it. */
  readonly changeImpact: ChangeImpact | undefined;
  readonly attributeList: AttributeList;
  /** Caches the entries by DN, and returns them. Undefined for a list of rows. */
  readonly storeEntries:
    ((entries: readonly Entry[], readVersion: ReadVersion) => readonly Entry[]) | undefined;
}

/** A list in Redis, as JSON. Its rows, if any, follow as packed entries. */
interface PackedList extends Omit<SearchResult, 'entries'> {
  readonly dns: readonly string[];
  /** `CachedList.overflowKey`, under its stored name. */
  readonly witness: string | undefined;
}

/** The fixed heap size of a list, with its arrays, its view and its index. */
const LIST_BYTES = 500;
const INDEX_BYTES_PER_DN = 50;
const VIEW_BYTES_PER_DN = 120;

/**
 * A search asks for one extra entry only if its limit is below this, which is well under servers' usual size limits.
 */
const MAX_OVERFLOW_PROBE_LIMIT = 250;

const printedFilters = new WeakMap<Filter, string>();

export function searchPolicy(context: ListContext): ListPolicy<Search> {
  const { identityKey, invalidationLog, settings, changeImpact, attributeList, dynamicGroups } = context;
  return {
    ...commonListMethods(context),
    id: `${identityKey} ${context.storeEntries ? 'search' : 'scan'} ${attributeList.key}`,
    cacheKeyOf({ base, scope, filter, limit }) {
      let text = printedFilters.get(filter);
      if (text === undefined) printedFilters.set(filter, (text = printFilter(filter)));
      return `${scope} ${limit} ${base.key.length} ${base.key}${text}`;
    },
    fetch: (directory, searches, readVersion) =>
      Promise.all(
        searches.map(async (search) => {
          const { result, overflowDn } = await searchWithOverflow(directory, search);
          const entries = storeAll(result.entries, { ...readVersion, warnings: result.warnings }, context);
          return toCachedList({ ...result, entries }, overflowDn?.key);
        }),
      ),
    changedSince(version, { base, scope, filter }, list) {
      if (list === undefined) return version !== invalidationLog.version;
      if (invalidationLog.linksChangedSince(version, listLinkDependencies(filter, context))) return true;
      if (dynamicGroups?.filterMatchesChangedSince(invalidationLog, version, filter)) return true;
      let matcher: ((entry: Entry) => Ternary) | undefined;
      const matches = (entry: Entry): Ternary => (matcher ??= changeImpact?.matcher(filter))?.(entry);
      // Compare loose keys: the search may spell its base in a way that only the server takes for the same DN.
      const root = base.loose;
      return invalidationLog.someEventSince(version, (event) => {
        const changed = event.dn.loose;
        if (event.kind === 'flush') return changed.isWithin(root) || root.isWithin(changed);
        return changed.isWithin(root, scope) && affects(event, list, matches, context);
      });
    },
    linkDependencies: ({ filter }) => listLinkDependencies(filter, context),
    ttl: ({ dns, more }) =>
      dns.length === 0 && !more ? Math.min(settings.missTtl, settings.searchTtl) : settings.searchTtl,
  };
}

export function valueLookupPolicy(lookup: ValueLookup, context: ListContext): ListPolicy<Value> {
  const { identityKey, subschema, invalidationLog, settings, changeImpact, dynamicGroups } = context;
  const { attribute } = lookup;
  const links = [
    ...listLinkDependencies(lookup.restriction, context),
    ...linkDependencies([attribute], subschema),
    ...(dynamicGroups?.linkDependencies([attribute]) ?? []),
  ];
  const changedValues =
    changeImpact && new ChangedValuesIndex(lookup, { subschema, invalidationLog, changeImpact });
  return {
    ...commonListMethods(context),
    // Gateways of different releases share the Redis keys that derive from this id, so `holders` must not change.
    id: `${identityKey} holders ${lookup.key}`,
    cacheKeyOf(value) {
      if (typeof value !== 'string') return `\0b${value.toString('base64')}`;
      return value.startsWith('\0') ? `\0t${value}` : value;
    },
    async fetch(directory, values, readVersion) {
      const entriesByValue = await directory.findByValues(lookup, values);
      // One entry may match many values, as a group does for its members. It is stored once.
      const distinct = [
        ...new Map(concatenated(entriesByValue).map((entry) => [entry.dn.key, entry])).values(),
      ];
      const stored = new Map(storeAll(distinct, readVersion, context).map((entry) => [entry.dn.key, entry]));
      return entriesByValue.map((entries) =>
        toCachedList({
          ...EMPTY_SEARCH_RESULT,
          entries: entries.map((entry) => stored.get(entry.dn.key) ?? entry),
        }),
      );
    },
    changedSince(version, value, list) {
      if (list === undefined) return version !== invalidationLog.version;
      if (invalidationLog.linksChangedSince(version, links)) return true;
      if (!changedValues) return invalidationLog.someEventSince(version, () => true);
      if (dynamicGroups?.valueMatchesChangedSince(invalidationLog, version, { attribute, value }))
        return true;
      const key = changedValues.valueKeyOf(value);
      if (
        !changedValues.changedEntryMayHold(key, version) &&
        !list.dns.some((dn) => invalidationLog.entryChangedSince(version, dn))
      )
        return false;
      const matches = (entry: Entry): Ternary => changedValues.matches(entry, key);
      return invalidationLog.someEventSince(
        version,
        (event) => event.kind === 'flush' || affects(event, list, matches, context),
      );
    },
    linkDependencies: () => links,
    ttl: () => settings.searchTtl,
  };
}

/**
 * Whether a change may have altered a list. It has not if the changed entry is in the list and still matches, or is
 * not in it and still does not match.
 */
function affects(
  { kind, dn, entry }: EntryUpdate,
  list: CachedList,
  matches: (entry: Entry) => Ternary,
  { changeImpact, attributeList, storeEntries }: ListContext,
): boolean {
  if (entry === undefined || changeImpact === undefined) return true;
  const isMatch = matches(entry);
  if (dn.key === list.overflowKey) return isMatch !== true;
  const position = indexOf(list, dn);
  if (position === undefined) {
    if (!list.more) return isMatch !== false;
    // The server chooses which matches a truncated list holds (RFC 4511, section 4.5.2), so the list stays correct if
    // one more entry matches. It must only still have more: without an overflow entry, this one may have been the
    // last.
    return list.overflowKey === undefined ? isMatch !== true : kind === 'added' && isMatch !== false;
  }
  const row = storeEntries ? undefined : list.result?.entries[position];
  return isMatch !== true || (row !== undefined && !changeImpact.rowUnchanged(entry, row, attributeList));
}

function indexOf(list: CachedList, dn: Dn): number | undefined {
  if (list.dns.length === 0) return undefined;
  list.index ??= list.dns.reduce(
    (index, { key }, position) => index.set(key, position),
    new Map<string, number>(),
  );
  return list.index.get(dn.key);
}

/** The row for this DN, if the list holds rows and has it. */
export function rowOf(list: CachedList, dn: Dn): Entry | undefined {
  const position = indexOf(list, dn);
  return position === undefined ? undefined : list.result?.entries[position];
}

function listLinkDependencies(
  filter: Filter,
  { subschema, attributeList, storeEntries, dynamicGroups }: ListContext,
): string[] {
  const inRows = storeEntries ? [] : attributeList.attributes;
  return [
    ...filterLinkDependencies(filter, subschema),
    ...linkDependencies(inRows, subschema),
    ...(dynamicGroups?.linkDependencies([
      ...inRows,
      ...termsOf(filter).flatMap((term) => term.attribute ?? []),
    ]) ?? []),
  ];
}

/** Runs a search with a limit of one more, to learn the DN of an entry beyond the limit: see `overflowKey`. */
async function searchWithOverflow(
  directory: Directory,
  search: Search,
): Promise<{ result: SearchResult; overflowDn?: Dn }> {
  const { limit } = search;
  if (limit < MAX_OVERFLOW_PROBE_LIMIT) {
    try {
      const result = await directory.search({ ...search, limit: limit + 1 });
      const overflowDn = result.entries[limit]?.dn;
      return overflowDn
        ? { result: { ...result, entries: result.entries.slice(0, limit), more: true }, overflowDn }
        : { result };
    } catch (error) {
      if (!hasCode(error, 'SIZE_LIMIT_EXCEEDED')) throw error;
    }
  }
  return { result: await directory.search(search) };
}

function storeAll(
  entries: readonly Entry[],
  readVersion: ReadVersion,
  { storeEntries }: ListContext,
): readonly Entry[] {
  const compacted = entries.map(compact);
  // An INCOMPLETE warning may concern any of these entries. They are not cached by DN, or a later read would lack it.
  if (readVersion.warnings.some(({ code }) => code === 'INCOMPLETE')) return compacted;
  return storeEntries?.(compacted, { ...readVersion, warnings: [] }) ?? compacted;
}

function toCachedList(result: SearchResult, overflowKey?: string): CachedList {
  const { entries, more, referrals, warnings } = result;
  return { dns: entries.map(({ dn }) => dn), more, referrals, warnings, overflowKey, result };
}

function commonListMethods({
  subschema,
  attributeList,
  storeEntries,
}: ListContext): Pick<ListPolicy<unknown>, 'attributeList' | 'size' | 'forMemory' | 'pack' | 'unpack'> {
  const rowsOf = (list: CachedList): readonly Entry[] | undefined =>
    storeEntries ? undefined : list.result?.entries;
  return {
    attributeList,
    size(list) {
      const extras = list.referrals.length + list.warnings.length > 0 ? [list.referrals, list.warnings] : '';
      const items =
        rowsOf(list)?.reduce((sum, row) => sum + sizeOfEntry(row), 0) ??
        list.dns.reduce((sum, dn) => sum + sizeOfDn(dn) + VIEW_BYTES_PER_DN, 0);
      return LIST_BYTES + sizeOfText(JSON.stringify(extras)) + items + list.dns.length * INDEX_BYTES_PER_DN;
    },
    forMemory: storeEntries && ((list) => ({ ...list, result: undefined })),
    pack(list, packer) {
      const { more, referrals, warnings, overflowKey } = list;
      const rows = rowsOf(list);
      const dns = rows ? [] : list.dns.map((dn) => dn.text);
      packer
        .json({ dns, more, referrals, warnings, witness: overflowKey } satisfies PackedList)
        .count(rows?.length ?? 0);
      for (const row of rows ?? []) packer.entry(row);
    },
    unpack(unpacker) {
      const { dns, more, referrals, warnings, witness: overflowKey } = unpacker.json() as PackedList;
      if (!storeEntries) {
        const entries = Array.from({ length: unpacker.count() }, () => unpacker.entry());
        return toCachedList({ entries, more, referrals, warnings }, overflowKey);
      }
      return {
        dns: dns.map((text) => subschema.dn(text)),
        more,
        referrals,
        warnings,
        overflowKey,
        result: undefined,
      };
    },
  };
}
