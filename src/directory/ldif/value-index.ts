/** Finds entries by the values that they hold. An attribute is indexed when it is first searched. */

import { withoutOptions, type Entry, type Value } from '../../ldap/entry.js';
import type { Filter } from '../../ldap/filter.js';
import { equalityKey } from '../../ldap/matching.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';

/** Equality on these also matches different values: a subclass, or a category by its short name. */
const UNINDEXED = new Set(['objectclass', 'structuralobjectclass', 'objectcategory']);

/** Ascending positions in the list of entries. Most values occur in one entry, which needs no array. */
type Positions = number | number[];

export class ValueIndex {
  private readonly byType = new Map<AttributeType, Map<string, Positions>>();

  constructor(
    private readonly entries: readonly Entry[],
    private readonly subschema: Subschema,
  ) {}

  /**
   * The entries that hold the value in the attribute or a subtype, under any option, in file order. Undefined if the
   * index cannot answer, and a scan is needed.
   */
  entriesWith(attribute: string, value: Value): Entry[] | undefined {
    return this.entriesAt(this.positionsWith(attribute, value));
  }

  /** Every entry that matches, and perhaps more, in file order. Undefined if a scan is needed. */
  candidates(filter: Filter): Entry[] | undefined {
    return this.entriesAt(this.candidatePositions(filter));
  }

  private entriesAt(positions: readonly number[] | undefined): Entry[] | undefined {
    return positions?.map((position) => this.entries[position] as Entry);
  }

  private candidatePositions(filter: Filter): readonly number[] | undefined {
    if (filter.kind === 'equal') return this.positionsWith(filter.attribute, filter.value);
    if (filter.kind !== 'and' && filter.kind !== 'or') return undefined;
    const parts = filter.filters.map((part) => this.candidatePositions(part));
    const narrowed = parts.filter((part) => part !== undefined);
    if (filter.kind === 'and') return narrowed.sort((a, b) => a.length - b.length)[0];
    if (narrowed.length < parts.length) return undefined;
    const union = new Set<number>();
    for (const part of new Set(narrowed)) for (const position of part) union.add(position);
    return [...union].sort((a, b) => a - b);
  }

  private positionsWith(attribute: string, value: Value): readonly number[] | undefined {
    const type = this.subschema.attribute(attribute);
    // Every attribute in the dump has a definition, at least an inferred one, so an undefined one matches nothing.
    if (!type?.equality) return [];
    if (UNINDEXED.has(type.key)) return undefined;
    const key = equalityKey(type, value, this.subschema);
    const positions = key === undefined ? undefined : this.indexOf(type).get(key);
    return typeof positions === 'number' ? [positions] : (positions ?? []);
  }

  private indexOf(type: AttributeType): Map<string, Positions> {
    const built = this.byType.get(type);
    if (built) return built;
    const index = new Map<string, Positions>();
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

function add(index: Map<string, Positions>, key: string | undefined, position: number): void {
  if (key === undefined) return;
  const positions = index.get(key);
  if (positions === undefined) index.set(key, position);
  else if (typeof positions === 'number')
    index.set(key, positions === position ? positions : [positions, position]);
  else if (positions.at(-1) !== position) positions.push(position);
}
