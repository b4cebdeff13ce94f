/** How lists are sorted. The gateway sorts, not the server, so that the order is the same on every server. */

import type { MaybePromise } from '../../common/maybe-promise.js';
import { sortInSlices } from '../../common/slices.js';
import type { Task } from '../../common/task.js';
import type { Entry } from '../../ldap/entry.js';
import type { AttributeType, Subschema, ValueKind } from '../../ldap/subschema.js';
import { decode } from '../../ldap/syntaxes.js';
import { primaryValue } from '../values.js';

/** One item of `orderBy`. */
export interface Ordering {
  /** The sort key comes from the first of these attributes that an entry has. `dn` sorts by the DN. */
  readonly by: readonly AttributeType[] | 'dn';
  readonly kind: ValueKind;
  readonly descending: boolean;
}

export type SortKey = string | number | boolean | null;

/** An entry's position in a sorted list. */
export interface SortPosition {
  /** One key for each ordering, then the entry's `cn`, which breaks ties in the same way on every server. */
  readonly keys: readonly SortKey[];
  readonly dn: string;
}

export type Compare = (a: SortPosition, b: SortPosition) => number;

/** A position as it is stored in JSON. */
export type PositionRow = readonly [dn: string, ...keys: SortKey[]];

export function toRow({ dn, keys }: SortPosition): PositionRow {
  return [dn, ...keys];
}

export function fromRow(row: PositionRow): SortPosition {
  return { keys: row.slice(1), dn: row[0] };
}

/**
 * Compares by letters first, and by accents and case only to break ties. The locale is fixed so that replicas agree.
 *
 * PERF: `localeCompare` has a fast path for ASCII in V8 that `Intl.Collator` lacks. It halves the time of a sort.
 */
function collate(x: string, y: string): number {
  return x.localeCompare(y, 'en');
}

export function sortPositionOf(entry: Entry, order: readonly Ordering[], subschema: Subschema): SortPosition {
  const keys = order.map(({ by, kind }): SortKey => {
    if (by === 'dn') return entry.dn.text;
    for (const type of by) {
      const value = primaryValue(entry, type, entry.values(type.key), subschema);
      if (value !== undefined) return decode(kind, value, type.syntax) ?? null;
    }
    return null;
  });
  // PERF: `concat`, because `push` would allocate sixteen spare slots in each of up to a million arrays.
  return { keys: keys.concat(nameOf(entry)), dn: entry.dn.text };
}

export function comparatorFor(order: readonly Ordering[]): (a: SortPosition, b: SortPosition) => number {
  return (a, b) => {
    for (let index = 0; index <= order.length; index++) {
      const x = a.keys[index] ?? null;
      const y = b.keys[index] ?? null;
      if (x === y) continue;
      if (x === null || y === null) return x === null ? 1 : -1;
      const ordering = order[index];
      const difference = compareKeys(x, y, ordering?.kind ?? 'string');
      if (difference !== 0) return ordering?.descending ? -difference : difference;
    }
    return compareCodeUnits(a.dn, b.dn);
  };
}

/** Whether these are valid sort keys for this order. They come from a cursor, which a caller can forge. */
export function areValidSortKeys(order: readonly Ordering[], keys: readonly SortKey[]): boolean {
  const kinds = [...order.map(({ kind }) => kind), 'string' as const];
  return keys.length === kinds.length && kinds.every((kind, index) => isKeyOf(kind, keys[index] ?? null));
}

function isKeyOf(kind: ValueKind, key: SortKey): boolean {
  if (key === null) return true;
  switch (kind) {
    case 'integer':
    case 'largeInteger':
      return /^-?\d+$/.test(String(key));
    case 'boolean':
      return typeof key === 'boolean';
    case 'time':
    case 'fileTime':
      return typeof key === 'string' && !Number.isNaN(Date.parse(key));
    default:
      return typeof key === 'string';
  }
}

export function compareKeys(
  x: string | number | boolean,
  y: string | number | boolean,
  kind: ValueKind,
): number {
  switch (kind) {
    case 'integer':
    case 'largeInteger':
    case 'boolean':
      return Number(BigInt(x) - BigInt(y));
    case 'time':
    case 'fileTime':
      return Date.parse(String(x)) - Date.parse(String(y));
    default:
      return collate(String(x), String(y));
  }
}

function compareCodeUnits(x: string, y: string): number {
  return x < y ? -1 : Number(x > y);
}

function nameOf(entry: Entry): string | null {
  const [name] = entry.values('cn');
  return typeof name === 'string' ? name : null;
}

const sortedByName = new WeakMap<readonly Entry[], readonly Entry[]>();

/** Sorts by `cn`, for lists that have no stored order, such as back links, which servers order differently. */
export function byName(entries: readonly Entry[]): readonly Entry[] {
  if (entries.length < 2) return entries;
  let sorted = sortedByName.get(entries);
  if (!sorted) {
    sorted = entries.toSorted(compareNames);
    sortedByName.set(entries, sorted);
  }
  return sorted;
}

const MAX_SORTED_SYNCHRONOUSLY = 1000;

/** `byName` for a list that may be long enough to delay other requests. */
export function byNameInSlices(task: Task, entries: readonly Entry[]): MaybePromise<readonly Entry[]> {
  if (entries.length <= MAX_SORTED_SYNCHRONOUSLY || sortedByName.has(entries)) return byName(entries);
  return sortInSlices(task, entries, compareNames).then((sorted) => {
    sortedByName.set(entries, sorted);
    return sorted;
  });
}

export function compareNames(a: Entry, b: Entry): number {
  return collate(nameOf(a) ?? a.dn.text, nameOf(b) ?? b.dn.text) || compareCodeUnits(a.dn.key, b.dn.key);
}
