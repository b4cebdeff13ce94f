/** The cache policies for searches and value lookups. Their value is a `CachedList`. */

import {
  type Directory,
  type SearchResult,
  type ValueLookup,
  EMPTY_SEARCH_RESULT,
  type Search,
} from '../../directory/directory.js';
import { concatenated, distinctBy } from '../../common/lists.js';
import { memoizeLast } from '../../common/memoize.js';
import type { AttributeList } from '../../directory/attribute-list.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { hasCode } from '../../common/errors.js';
import type { Filter } from '../../ldap/filter.js';
import { MEMBER_LIST_KEYS } from '../../ldap/membership-attributes.js';
import { printFilter } from '../../ldap/print-filter.js';
import { compact } from '../size-estimate.js';
import type { ReadVersion, CachePolicy } from '../tiers/cache-policy.js';
import {
  type CachedList,
  itemsOf,
  lengthOf,
  packList,
  sizeOfList,
  toCachedList,
  unpackList,
} from './cached-list.js';
import { ListChanges } from './list-changes.js';
import type { ListContext } from './list-context.js';
import { dnOf } from './list-index.js';
import { isPatchable, patchList } from './list-patch.js';
import { type ListQuery, LookupQueries, type SearchQueries } from './list-query.js';

export interface ListPolicy<K> extends CachePolicy<K, CachedList> {
  readonly attributeList: AttributeList;
}

/**
 * A search asks for one extra entry only if its limit is below this, which is well under servers' usual size limits.
 */
const MAX_OVERFLOW_PROBE_LIMIT = 250;

/** A longer list is validated against each change, which is less work than checking each of its DNs. */
const MAX_BUCKETED_LENGTH = 64;

const printedFilters = new WeakMap<Filter, string>();

export function searchPolicy(context: ListContext, queries: SearchQueries): ListPolicy<Search> {
  const { identityKey, settings, attributeList } = context;
  const holdsRows = context.storeEntries === undefined;
  const id = `${identityKey} ${holdsRows ? 'scan' : 'search'} ${attributeList.key}`;
  const queryOf = memoizeLast((search: Search) =>
    queries.get(id + cacheKeyOfSearch(search), search, context),
  );
  return {
    ...commonListMethods(context, queryOf, ({ limit }) => limit),
    id,
    cacheKeyOf: cacheKeyOfSearch,
    fetch: (directory, searches, readVersion) =>
      Promise.all(
        searches.map(async (search) => {
          const { result, overflowDn } = await searchWithOverflow(directory, search);
          const entries = storeAll(result.entries, { ...readVersion, warnings: result.warnings }, context);
          return toCachedList({ ...result, entries }, holdsRows, overflowDn);
        }),
      ),
    detailNeeded: (search) => queryOf(search).detail,
    isSlowToLoad: ({ scan, scope }) => scan === true && scope !== 'base',
    ttl: (list) =>
      lengthOf(list) === 0 && !list.more
        ? Math.min(settings.missTtl, settings.searchTtl)
        : settings.searchTtl,
  };
}

export function valueLookupPolicy(lookup: ValueLookup, context: ListContext): ListPolicy<Value> {
  const { identityKey, settings } = context;
  const queries = new LookupQueries(lookup, context);
  return {
    ...commonListMethods<Value>(
      context,
      (value) => queries.get(value),
      () => Infinity,
    ),
    // Gateways of different releases share the Redis keys that derive from this id, so `holders` must not change.
    id: `${identityKey} holders ${lookup.key}`,
    cacheKeyOf(value) {
      if (typeof value !== 'string') return `\0b${value.toString('base64')}`;
      return value.startsWith('\0') ? `\0t${value}` : value;
    },
    async fetch(directory, values, readVersion) {
      const entriesByValue = await directory.findByValues(lookup, values);
      // One entry may match many values, as a group does for its members. It is stored once.
      const distinct = distinctBy(concatenated(entriesByValue), ({ dn }) => dn.key);
      const stored = new Map(storeAll(distinct, readVersion, context).map((entry) => [entry.dn.key, entry]));
      return entriesByValue.map((found) => {
        const entries = found.map((entry) => stored.get(entry.dn.key) ?? entry);
        return toCachedList({ ...EMPTY_SEARCH_RESULT, entries }, context.storeEntries === undefined);
      });
    },
    updatesBehind: MEMBER_LIST_KEYS.includes(queries.type?.key ?? '') ? 'group' : 'any',
    detailNeeded: () => queries.detail,
    ttl: () => settings.searchTtl,
  };
}

function cacheKeyOfSearch({ base, scope, filter, limit }: Search): string {
  let text = printedFilters.get(filter);
  if (text === undefined) printedFilters.set(filter, (text = printFilter(filter)));
  return `${scope} ${limit} ${base.key.length} ${base.key}${text}`;
}

/** Runs a search with a limit of one more, to learn the DN of an entry beyond the limit: see `CachedList.overflowDn`. */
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

function commonListMethods<K>(
  context: ListContext,
  queryOf: (key: K) => ListQuery,
  limitOf: (key: K) => number,
): Omit<ListPolicy<K>, 'id' | 'cacheKeyOf' | 'fetch' | 'detailNeeded' | 'ttl'> {
  const { subschema, invalidationLog, attributeList, storeEntries } = context;
  return {
    attributeList,
    changedSince: (version, key, list) =>
      version !== invalidationLog.version &&
      (list === undefined || new ListChanges(version, queryOf(key), list, context).affectList()),
    dnsBehind(key, list) {
      const { more, overflowDn, referrals } = list;
      if (lengthOf(list) > MAX_BUCKETED_LENGTH || referrals.length > 0 || (more && !overflowDn))
        return undefined;
      if (context.rowLinks || context.dynamicGroups) return undefined;
      const dns = [...itemsOf(list).map(dnOf), ...(overflowDn ? [overflowDn] : [])];
      return queryOf(key)
        .dnKeys()
        ?.concat(dns.map(({ loose }) => loose.key));
    },
    updatesBehind: 'any',
    hasBackLinks: (key) => queryOf(key).hasBackLinks,
    mayBeRewritten(version, key, list) {
      const query = queryOf(key);
      return (
        query.rewrittenSince(version) || new ListChanges(version, query, list, context).rowLinksChanged()
      );
    },
    isPatchable: (list) => isPatchable(list, context),
    patch: (directory, { key, value: list, version }, readVersion) =>
      patchList(directory, { query: queryOf(key), list, version, readVersion, limit: limitOf(key) }, context),
    size: sizeOfList,
    forMemory: storeEntries && ((list) => (list.result ? { ...list, result: undefined } : list)),
    pack: packList,
    unpack: (unpacker) => unpackList(unpacker, storeEntries === undefined, subschema),
  };
}
