/**
 * Brings a long cached list up to date by asking the server about the affected DNs alone. The entries that came with the
 * changes are not used: changes can arrive out of order, from a write and from several feeds, so they may be outdated.
 */

import { chunks } from '../../common/lists.js';
import { type Directory, EMPTY_SEARCH_RESULT, type SearchResult } from '../../directory/directory.js';
import { entryListOf, withLazyEntries } from '../../directory/lazy-entries.js';
import { applyListEdits, type ListEdits } from '../../directory/list-edits.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { Filter } from '../../ldap/filter.js';
import { compact } from '../size-estimate.js';
import type { ReadVersion } from '../tiers/cache-policy.js';
import { type CachedList, indexOf, lengthOf, sizeOfItems } from './cached-list.js';
import { ListChanges } from './list-changes.js';
import type { ListContext } from './list-context.js';
import { dnOf, type ListItem } from './list-index.js';
import type { ListQuery } from './list-query.js';
import { confirmMissing } from './missing-entries.js';

/** A base search costs the server about as much as this many rows of a list. */
const ROWS_PER_SEARCH = 8;
const MIN_PATCHED_LENGTH = 2 * ROWS_PER_SEARCH;
const MAX_PATCHED_DNS = 10_000;
const CONCURRENT_SEARCHES = 100;
const MAX_SKIPPED_ITEMS = 1000;

export interface PatchRequest {
  readonly query: ListQuery;
  readonly list: CachedList;
  /** The version up to which the list is known to be right. */
  readonly version: number;
  readonly readVersion: ReadVersion;
  /** The search's limit. A list that would grow past it is not patched. */
  readonly limit: number;
}

export function isPatchable(list: CachedList, { hasComputedAttributes }: ListContext): boolean {
  return (
    lengthOf(list) >= MIN_PATCHED_LENGTH && !list.more && list.warnings.length === 0 && !hasComputedAttributes
  );
}

/** Undefined if the whole list must be read again. */
export async function patchList(
  directory: Directory,
  { query, list, version, readVersion, limit }: PatchRequest,
  context: ListContext,
): Promise<CachedList | undefined> {
  const length = lengthOf(list);
  const filter = query.filter();
  const max = Math.min(MAX_PATCHED_DNS, length / ROWS_PER_SEARCH);
  const dns = filter && new ListChanges(version, query, list, context).affectedDns(max);
  if (!filter || !dns?.every((dn) => isReachedBySearch(dn, query, context))) return undefined;
  const missing = await confirmMissing(
    directory,
    removalsOf(list, dns, version, context),
    context.serverInfo,
  );
  const found = await findMatches(directory, { dns, missing, filter }, context);
  const edits = found && toEdits(list, dns, found, context.storeEntries === undefined);
  if (!found || !edits || length + edits.added.length > limit) return undefined;
  context.storeEntries?.(
    found.filter((entry) => entry !== undefined),
    readVersion,
  );
  return applyEdits(list, edits);
}

/** False for a DN outside the base DNs, or in a naming context beneath them, which a search from above may not enter. */
function isReachedBySearch(dn: Dn, { base }: ListQuery, { serverInfo, subschema }: ListContext): boolean {
  const root = base ?? serverInfo.baseDns.find((each) => dn.isWithin(each))?.loose;
  const liesBetween = (name: string): boolean => {
    const context = subschema.tryDn(name)?.loose;
    return !!root && !!context?.isWithin(root, 'children') && dn.loose.isWithin(context);
  };
  return root !== undefined && !serverInfo.namingContexts.some(liesBetween);
}

/**
 * Those of the DNs whose entry was deleted or moved away, and one of the list's DNs whose entry was not. A DN at which an
 * entry may have arrived is left out: the server's access rules may hide that entry alone from `confirmMissing`.
 */
function removalsOf(
  list: CachedList,
  dns: readonly Dn[],
  version: number,
  { invalidationLog }: ListContext,
): { dns: Dn[]; existing: Dn | undefined } {
  const wasRemoved = (dn: Dn): boolean => invalidationLog.subtrees.includeSince(version, dn.loose.key);
  const removed = new Map(dns.filter(wasRemoved).map((dn) => [dn.loose.key, dn]));
  invalidationLog.someEventSince(version, ({ kind, dn }) => {
    if (kind !== 'subtree') removed.delete(dn.loose.key);
    return removed.size === 0;
  });
  // A job that deletes in the list's order has removed the first items too, though that is not yet reported.
  let toSkip = Math.min(lengthOf(list) / 2, MAX_SKIPPED_ITEMS);
  const kept = indexOf(list).find((item) => toSkip-- <= 0 && !wasRemoved(dnOf(item)));
  return { dns: [...removed.values()], existing: kept && dnOf(kept) };
}

/**
 * For each DN, its entry if that matches the filter. The DNs whose keys are in `missing` are not searched for. Undefined
 * if an answer came with a referral or a warning.
 */
async function findMatches(
  directory: Directory,
  { dns, missing, filter }: { dns: readonly Dn[]; missing: ReadonlySet<string>; filter: Filter },
  { attributeList }: ListContext,
): Promise<(Entry | undefined)[] | undefined> {
  const searchAt = async (base: Dn): Promise<SearchResult> =>
    missing.has(base.key)
      ? EMPTY_SEARCH_RESULT
      : directory.search({ base, scope: 'base', filter, attributeList, limit: 1 });
  const found: (Entry | undefined)[] = [];
  for (const batch of chunks(dns, CONCURRENT_SEARCHES)) {
    const results = await Promise.all(batch.map(searchAt));
    if (results.some(({ referrals, warnings }) => referrals.length + warnings.length > 0)) return undefined;
    found.push(...results.map(({ entries: [entry] }) => entry && compact(entry)));
  }
  return found;
}

/** Undefined if some DN is one of several spellings that the server may or may not take for the same name. */
function toEdits(
  list: CachedList,
  dns: readonly Dn[],
  found: readonly (Entry | undefined)[],
  holdsRows: boolean,
): ListEdits<ListItem> | undefined {
  const index = indexOf(list);
  if (index.isAmbiguous || new Set(dns.map(({ loose }) => loose.key)).size < dns.length) return undefined;
  const replaced = new Map<ListItem, ListItem | undefined>();
  const added: ListItem[] = [];
  for (const [at, dn] of dns.entries()) {
    const [old, entry] = [index.get(dn.loose.key), found[at]];
    if ((old && !dnOf(old).equals(dn)) || (entry && !entry.dn.equals(dn))) return undefined;
    const item = holdsRows ? entry : entry?.dn;
    if (old) replaced.set(old, item);
    else if (item) added.push(item);
  }
  return { replaced, added };
}

function applyEdits(list: CachedList, edits: ListEdits<ListItem>): CachedList {
  const [oldItems, newItems] = [[...edits.replaced.keys()], [...edits.replaced.values(), ...edits.added]];
  if (oldItems.length + newItems.length === 0) return list;
  const presentItems = newItems.filter((item) => item !== undefined);
  // The old list gives up its index, and would build another if it were used again.
  const index = indexOf(list);
  list.index = undefined;
  for (const item of oldItems) index.delete(item);
  for (const item of presentItems) index.add(item);
  const { dns, more, referrals, warnings, overflowDn, result } = list;
  const rows =
    dns.length === 0 && result ? entryListOf(result).withEdits(edits as ListEdits<Entry>) : undefined;
  return {
    dns: rows ? [] : applyListEdits(dns, edits as ListEdits<Dn>),
    more,
    referrals,
    warnings,
    overflowDn,
    result: rows && withLazyEntries(rows, { more, referrals, warnings }),
    itemBytes: list.itemBytes - sizeOfItems(oldItems) + sizeOfItems(presentItems),
    index,
  };
}
