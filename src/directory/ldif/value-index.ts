/** Finds entries by the values that they hold. An attribute is indexed when it is first searched. */

import { withoutOptions, type Entry, type Value } from '../../ldap/entry.js';
import type { Filter } from '../../ldap/filter.js';
import { equalityKey } from '../../ldap/matching.js';
import { CLASS_ATTRIBUTE_KEYS } from '../../ldap/object-classes.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';

/** Ascending ids of entries. Most values occur in one entry, which needs no array. */
type Ids = number | number[];

export class ValueIndex {
  private readonly byType = new Map<AttributeType, Map<string, Ids>>();

  constructor(
    private readonly entries: ReadonlyMap<number, Entry>,
    private readonly subschema: Subschema,
  ) {}

  /**
   * The entries that hold the value in the attribute or a subtype, under any option, in order of id. Undefined if the
   * index cannot answer, and a scan is needed.
   */
  entriesWith(attribute: string, value: Value): Entry[] | undefined {
    return this.entriesAt(this.idsWith(attribute, value));
  }

  /** Every entry that matches, and perhaps more, in order of id. Undefined if a scan is needed. */
  candidates(filter: Filter): Entry[] | undefined {
    return this.entriesAt(this.candidateIds(filter));
  }

  /** Indexes an attribute now, so that its first look-up does not have to. */
  build(type: AttributeType): void {
    this.indexOf(type);
  }

  /** Call it after the entry with this id has been added, replaced or removed. */
  update(id: number, before: Entry | undefined): void {
    const after = this.entries.get(id);
    for (const [type, index] of this.byType) {
      const [was, is] = [valuesOfType(before, type), valuesOfType(after, type)];
      if (was.length === is.length && was.every((value, at) => value === is[at])) continue;
      const keysOf = (values: Value[]): Set<string> =>
        new Set(values.flatMap((value) => equalityKey(type, value, this.subschema) ?? []));
      const [oldKeys, newKeys] = [keysOf(was), keysOf(is)];
      for (const key of oldKeys) if (!newKeys.has(key)) remove(index, key, id);
      for (const key of newKeys) if (!oldKeys.has(key)) add(index, key, id);
    }
  }

  private entriesAt(ids: readonly number[] | undefined): Entry[] | undefined {
    return ids?.map((id) => this.entries.get(id) as Entry);
  }

  private candidateIds(filter: Filter): readonly number[] | undefined {
    if (filter.kind === 'equal') return this.idsWith(filter.attribute, filter.value);
    if (filter.kind !== 'and' && filter.kind !== 'or') return undefined;
    const parts = filter.filters.map((part) => this.candidateIds(part));
    const narrowed = parts.filter((part) => part !== undefined);
    if (filter.kind === 'and') return narrowed.sort((a, b) => a.length - b.length)[0];
    if (narrowed.length < parts.length) return undefined;
    const union = new Set<number>();
    for (const part of new Set(narrowed)) for (const id of part) union.add(id);
    return [...union].sort((a, b) => a - b);
  }

  private idsWith(attribute: string, value: Value): readonly number[] | undefined {
    const type = this.subschema.attribute(attribute);
    // Every attribute in the dump has a definition, at least an inferred one, so an undefined one matches nothing.
    if (!type?.equality) return [];
    if (CLASS_ATTRIBUTE_KEYS.has(type.key)) return undefined;
    const key = equalityKey(type, value, this.subschema);
    const ids = key === undefined ? undefined : this.indexOf(type).get(key);
    return typeof ids === 'number' ? [ids] : (ids ?? []);
  }

  private indexOf(type: AttributeType): Map<string, Ids> {
    const built = this.byType.get(type);
    if (built) return built;
    const index = new Map<string, Ids>();
    for (const [id, entry] of this.entries) {
      for (const value of valuesOfType(entry, type)) {
        const key = equalityKey(type, value, this.subschema);
        if (key !== undefined) add(index, key, id);
      }
    }
    this.byType.set(type, index);
    return index;
  }
}

/** The values of the type and its subtypes, under any option. */
function valuesOfType(entry: Entry | undefined, type: AttributeType): Value[] {
  const found: Value[] = [];
  if (!entry) return found;
  for (const description of entry.keys) {
    const key = withoutOptions(description);
    if (key !== type.key && !type.subtypes.some((subtype) => subtype.key === key)) continue;
    for (const value of entry.values(description)) found.push(value);
  }
  return found;
}

function add(index: Map<string, Ids>, key: string, id: number): void {
  const ids = index.get(key);
  if (ids === undefined) {
    index.set(key, id);
  } else if (typeof ids === 'number') {
    if (ids !== id) index.set(key, [Math.min(ids, id), Math.max(ids, id)]);
  } else {
    const at = lowerBound(ids, id);
    if (at === ids.length) ids.push(id);
    else if (ids[at] !== id) ids.splice(at, 0, id);
  }
}

/** The index must hold this id under this key. */
function remove(index: Map<string, Ids>, key: string, id: number): void {
  const ids = index.get(key);
  if (Array.isArray(ids) && ids.length > 1) ids.splice(lowerBound(ids, id), 1);
  else index.delete(key);
}

/** Binary search: the position of the first id that is not less than this one. */
function lowerBound(ids: readonly number[], id: number): number {
  let [low, high] = [0, ids.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((ids[middle] ?? id) < id) low = middle + 1;
    else high = middle;
  }
  return low;
}
