/** Sorting happens here and not in the server, so that it is the same on all of them. */

import type { Entry } from '../../ldap/entry.js';
import type { AttributeType, Subschema, ValueKind } from '../../ldap/subschema.js';
import { decode } from '../../ldap/syntaxes.js';
import { primaryValue } from '../values.js';

export interface Ordering {
  /** The first of these that an entry holds gives its key. `dn` sorts by the DN. */
  readonly by: readonly AttributeType[] | 'dn';
  readonly kind: ValueKind;
  readonly descending: boolean;
}

export type SortKey = string | number | boolean | null;

/** An entry's place in a sorted list. */
export interface SortPosition {
  /** One for each ordering, and then the entry's name, which breaks ties alike on every server. */
  readonly keys: readonly SortKey[];
  readonly dn: string;
}

/**
 * Letters decide first; accents and case only between words that are otherwise equal. The locale is fixed so that
 * replicas agree. V8 has a short cut for ASCII here that `Intl.Collator` lacks, which halves the time of a sort.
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
  // Not `push`, which would leave room for sixteen more in each of a million arrays.
  return { keys: keys.concat(nameOf(entry)), dn: entry.dn.text };
}

export function comparing(order: readonly Ordering[]): (a: SortPosition, b: SortPosition) => number {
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

/** Whether these could be the keys of a place in this order. A cursor may hold anything. */
export function areKeysFor(order: readonly Ordering[], keys: readonly SortKey[]): boolean {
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

function compareKeys(x: string | number | boolean, y: string | number | boolean, kind: ValueKind): number {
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

/** For lists that have no stored order, such as reverse links: servers would each give another. */
export function byName(entries: readonly Entry[]): readonly Entry[] {
  if (entries.length < 2) return entries;
  let sorted = sortedByName.get(entries);
  if (!sorted) {
    sorted = entries.toSorted(
      (a, b) =>
        collate(nameOf(a) ?? a.dn.text, nameOf(b) ?? b.dn.text) || compareCodeUnits(a.dn.key, b.dn.key),
    );
    sortedByName.set(entries, sorted);
  }
  return sorted;
}
