/**
 * The cached result of a search or a value lookup, in one of two forms:
 * - A list of DNs. Its entries are cached separately by the entry policy, so a modify need not invalidate the list.
 * - A list of rows, which holds the entries itself. Scans use this form.
 */

import type { SearchResult } from '../../directory/directory.js';
import { countEntries } from '../../directory/lazy-entries.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { Subschema } from '../../ldap/subschema.js';
import type { Packer, Unpacker } from '../codec.js';
import { sizeOfDn, sizeOfEntry, sizeOfText } from '../size-estimate.js';
import { dnOf, ListIndex, type ListItem } from './list-index.js';

export interface CachedList extends Omit<SearchResult, 'entries'> {
  /** The DNs, in a list of DNs. Empty in a list of rows. */
  readonly dns: readonly Dn[];
  /** The list with its entries. Present in a list of rows, and in any list that has just come from the directory. */
  readonly result: SearchResult | undefined;
  /** For a list that was cut off at its limit: one more entry that matches. `more` stays true for as long as it does. */
  readonly overflowDn: Dn | undefined;
  /** The estimated heap size of the DNs or rows, in bytes. */
  readonly itemBytes: number;
  /** It is built on first use. */
  index?: ListIndex | undefined;
}

/** A list in Redis, as JSON. Its rows, if any, follow as packed entries. */
interface PackedList extends Omit<SearchResult, 'entries'> {
  readonly dns: readonly string[];
  /** The key of `CachedList.overflowDn`, which is what the first release reads. */
  readonly witness: string | undefined;
  readonly overflowDn: string | undefined;
}

/** The fixed heap size of a list, with its arrays, its view and its index. */
const LIST_BYTES = 560;
const INDEX_BYTES_PER_DN = 60;
const VIEW_BYTES_PER_DN = 120;

export function toCachedList(result: SearchResult, holdsRows: boolean, overflowDn?: Dn): CachedList {
  const { entries, more, referrals, warnings } = result;
  const dns = holdsRows ? [] : entries.map(({ dn }) => dn);
  return {
    dns,
    more,
    referrals,
    warnings,
    overflowDn,
    result,
    itemBytes: sizeOfItems(holdsRows ? entries : dns),
  };
}

export function itemsOf({ dns, result }: CachedList): readonly ListItem[] {
  return dns.length > 0 ? dns : (result?.entries ?? dns);
}

/** The number of items. Unlike `itemsOf`, it makes no array of a patched list's rows. */
export function lengthOf({ dns, result }: CachedList): number {
  return dns.length > 0 || !result ? dns.length : countEntries(result);
}

export function indexOf(list: CachedList): ListIndex {
  return (list.index ??= new ListIndex(itemsOf(list)));
}

/** The row for this DN, if the list holds rows and has it. */
export function rowOf(list: CachedList, dn: Dn): Entry | undefined {
  const item = indexOf(list).get(dn.loose.key);
  return item && 'dn' in item && dnOf(item).equals(dn) ? item : undefined;
}

export function sizeOfItems(items: readonly ListItem[]): number {
  let bytes = items.length * INDEX_BYTES_PER_DN;
  for (const item of items) bytes += 'dn' in item ? sizeOfEntry(item) : sizeOfDn(item) + VIEW_BYTES_PER_DN;
  return bytes;
}

export function sizeOfList({ referrals, warnings, overflowDn, itemBytes }: CachedList): number {
  const extras =
    referrals.length + warnings.length > 0 ? sizeOfText(JSON.stringify([referrals, warnings])) : 0;
  return LIST_BYTES + extras + itemBytes + (overflowDn ? sizeOfDn(overflowDn) : 0);
}

export function packList(list: CachedList, packer: Packer): void {
  const { dns, more, referrals, warnings, overflowDn } = list;
  const rows = dns.length > 0 ? [] : (list.result?.entries ?? []);
  const packed: PackedList = {
    dns: dns.map((dn) => dn.text),
    more,
    referrals,
    warnings,
    witness: overflowDn?.key,
    overflowDn: overflowDn?.text,
  };
  packer.json(packed).count(rows.length);
  for (const row of rows) packer.entry(row);
}

export function unpackList(unpacker: Unpacker, holdsRows: boolean, subschema: Subschema): CachedList {
  const packed = unpacker.json() as PackedList;
  const { more, referrals, warnings } = packed;
  const overflowDn = packed.overflowDn === undefined ? undefined : subschema.dn(packed.overflowDn);
  if (holdsRows) {
    const entries = Array.from({ length: unpacker.count() }, () => unpacker.entry());
    return toCachedList({ entries, more, referrals, warnings }, true, overflowDn);
  }
  const dns = packed.dns.map((text) => subschema.dn(text));
  return { dns, more, referrals, warnings, overflowDn, result: undefined, itemBytes: sizeOfItems(dns) };
}
