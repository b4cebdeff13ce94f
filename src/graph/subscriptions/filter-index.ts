/** Finds which of many filters an entry may match, without evaluating each. */

import { type Entry, withoutOptions } from '../../ldap/entry.js';
import type { Filter } from '../../ldap/filter.js';
import { equalityKey } from '../../ldap/matching.js';
import { CLASS_ATTRIBUTE_KEYS } from '../../ldap/object-classes.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';

/** A value of an attribute, as its equality rule compares it. */
interface IndexedValue {
  readonly type: AttributeType;
  readonly key: string;
}

const MAX_VALUES_PER_FILTER = 256;

/**
 * Indexes each filter by values of which a matching entry must have one. For `(&(title=*)(|(uid=ann)(uid=bo)))`, they
 * are the two uids. A filter with no such values, like `(cn=A*)`, is a candidate for every entry.
 */
export class FilterIndex<Item> {
  private readonly itemsByValue = new Map<AttributeType, Map<string, Item[]>>();
  private readonly valuesByItem = new Map<Item, readonly IndexedValue[]>();
  private readonly unindexed = new Set<Item>();

  constructor(private readonly subschema: Subschema) {}

  add(item: Item, filter: Filter): void {
    const values = this.requiredValues(filter);
    if (!values || values.length > MAX_VALUES_PER_FILTER) {
      this.unindexed.add(item);
      return;
    }
    this.valuesByItem.set(item, values);
    for (const value of values) this.setItems(value, [...this.itemsWith(value), item]);
  }

  delete(item: Item): void {
    for (const value of this.valuesByItem.get(item) ?? []) {
      const others = this.itemsWith(value).filter((each) => each !== item);
      this.setItems(value, others);
    }
    this.valuesByItem.delete(item);
    this.unindexed.delete(item);
  }

  /** Every item whose filter the entry matches, once, and possibly others. */
  candidates(entry: Entry): Item[] {
    const found = new Set<Item>();
    for (const [type, itemsByKey] of this.itemsByValue) {
      const descriptions = entry.keys.filter((each) => withoutOptions(each) === type.key);
      for (const value of descriptions.flatMap((each) => entry.values(each))) {
        const key = equalityKey(type, value, this.subschema);
        if (key !== undefined) for (const item of itemsByKey.get(key) ?? []) found.add(item);
      }
    }
    return [...this.unindexed, ...found];
  }

  private requiredValues(filter: Filter): IndexedValue[] | undefined {
    if (filter.kind === 'equal') {
      const type = this.subschema.attribute(filter.attribute);
      if (!type?.equality || type.subtypes.length > 0 || CLASS_ATTRIBUTE_KEYS.has(type.key)) return undefined;
      const key = equalityKey(type, filter.value, this.subschema);
      return key === undefined ? undefined : [{ type, key }];
    }
    if (!('filters' in filter)) return undefined;
    const parts = filter.filters.map((part) => this.requiredValues(part));
    const indexable = parts.filter((part) => part !== undefined);
    if (filter.kind === 'or') return indexable.length === parts.length ? indexable.flat() : undefined;
    // Any part of an AND will do. The one that the fewest filters share gives the fewest candidates.
    const load = (values: readonly IndexedValue[]): number =>
      values.reduce((sum, value) => sum + 1 + this.itemsWith(value).length, 0);
    return indexable.sort((a, b) => load(a) - load(b))[0];
  }

  private itemsWith({ type, key }: IndexedValue): readonly Item[] {
    return this.itemsByValue.get(type)?.get(key) ?? [];
  }

  private setItems({ type, key }: IndexedValue, items: Item[]): void {
    const itemsByKey = this.itemsByValue.get(type) ?? new Map<string, Item[]>();
    if (items.length > 0) itemsByKey.set(key, items);
    else itemsByKey.delete(key);
    if (itemsByKey.size > 0) this.itemsByValue.set(type, itemsByKey);
    else this.itemsByValue.delete(type);
  }
}
