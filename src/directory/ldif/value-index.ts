/** Finds entries by the values that they hold. An attribute is indexed when it is first searched. */

import { withoutOptions, type Entry, type Value } from '../../ldap/entry.js';
import type { Filter } from '../../ldap/filter.js';
import { equalityKey } from '../../ldap/matching.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';

/** Equality on these also matches different values: a subclass, or a category by its short name. */
const UNINDEXED = new Set(['objectclass', 'structuralobjectclass', 'objectcategory']);

/** Ascending positions in the list of entries. Most values occur in one entry, which needs no array. */
type Holders = number | number[];

export class ValueIndex {
  private readonly byType = new Map<AttributeType, Map<string, Holders>>();

  constructor(
    private readonly entries: readonly Entry[],
    private readonly subschema: Subschema,
  ) {}

  /**
   * The entries that hold the value in the attribute or a subtype, under any option, in file order. Undefined if the
   * index cannot answer, and a scan is needed.
   */
  holders(attribute: string, value: Value): Entry[] | undefined {
    return this.entriesAt(this.holding(attribute, value));
  }

  /** Every entry that matches, and perhaps more, in file order. Undefined if a scan is needed. */
  candidates(filter: Filter): Entry[] | undefined {
    return this.entriesAt(this.narrow(filter));
  }

  private entriesAt(positions: readonly number[] | undefined): Entry[] | undefined {
    return positions?.map((position) => this.entries[position] as Entry);
  }

  private narrow(filter: Filter): readonly number[] | undefined {
    if (filter.kind === 'equal') return this.holding(filter.attribute, filter.value);
    if (filter.kind !== 'and' && filter.kind !== 'or') return undefined;
    const parts = filter.filters.map((part) => this.narrow(part));
    const narrowed = parts.filter((part) => part !== undefined);
    if (filter.kind === 'and') return narrowed.sort((a, b) => a.length - b.length)[0];
    if (narrowed.length < parts.length) return undefined;
    const union = new Set<number>();
    for (const part of new Set(narrowed)) for (const position of part) union.add(position);
    return [...union].sort((a, b) => a - b);
  }

  private holding(attribute: string, value: Value): readonly number[] | undefined {
    const type = this.subschema.attribute(attribute);
    // Every attribute in the dump has a definition, at least an inferred one, so an undefined one matches nothing.
    if (!type?.equality) return [];
    if (UNINDEXED.has(type.key)) return undefined;
    const key = equalityKey(type, value, this.subschema);
    const holders = key === undefined ? undefined : this.indexOf(type).get(key);
    return typeof holders === 'number' ? [holders] : (holders ?? []);
  }

  private indexOf(type: AttributeType): Map<string, Holders> {
    const built = this.byType.get(type);
    if (built) return built;
    const index = new Map<string, Holders>();
    const covered = new Set([type, ...type.subtypes].map(({ key }) => key));
    this.entries.forEach((entry, position) => {
      for (const description of entry.keys) {
        if (!covered.has(withoutOptions(description))) continue;
        for (const value of entry.values(description))
          add(index, equalityKey(type, value, this.subschema), position);
      }
    });
    this.byType.set(type, index);
    return index;
  }
}

function add(index: Map<string, Holders>, key: string | undefined, position: number): void {
  if (key === undefined) return;
  const holders = index.get(key);
  if (holders === undefined) index.set(key, position);
  else if (typeof holders === 'number') index.set(key, holders === position ? holders : [holders, position]);
  else if (holders.at(-1) !== position) holders.push(position);
}
