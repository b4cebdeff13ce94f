import { type Memo, reserveMemo } from '../common/memo.js';
import type { Dn } from './dn.js';
import { type AttributeIndexCache, Layout } from './layout.js';
import {
  endOf,
  isSingleValueAt,
  joinedAt,
  pack,
  type Packed,
  startOf,
  type Value,
  valuesAt,
} from './packing.js';

export type { Value };

export interface Attribute {
  /** The attribute's usual name, with its options: `cn;lang-de`. */
  readonly name: string;
  readonly values: readonly Value[];
}

const NO_VALUES: readonly Value[] = Object.freeze([]);

/**
 * An LDAP entry, or the attributes of it that were requested. It is immutable, so requests share it. Attributes are
 * looked up by their keys from `Subschema.keyOf`, and each has at least one value.
 */
export class Entry implements Packed {
  static readonly #unusedMemos: Memo<Entry, unknown>[] = [
    { get: (entry) => entry.#memo0, set: (entry, value) => (entry.#memo0 = value) },
    { get: (entry) => entry.#memo1, set: (entry, value) => (entry.#memo1 = value) },
    { get: (entry) => entry.#memo2, set: (entry, value) => (entry.#memo2 = value) },
    { get: (entry) => entry.#memo3, set: (entry, value) => (entry.#memo3 = value) },
  ];

  readonly text: Packed['text'];
  readonly overflowValues: Packed['overflowValues'];
  #memo0: unknown;
  #memo1: unknown;
  #memo2: unknown;
  #memo3: unknown;

  constructor(
    readonly dn: Dn,
    readonly layout: Layout,
    { text, overflowValues }: Packed,
  ) {
    this.text = text;
    this.overflowValues = overflowValues;
  }

  /** Reserves a field on every entry, in which one module can remember what it derived from the entry. */
  static memo<Value>(): Memo<Entry, Value> {
    return reserveMemo(Entry.#unusedMemos);
  }

  /** If two attributes have the same key, the later one wins. */
  static of(dn: Dn, attributes: Iterable<readonly [key: string, attribute: Attribute]>): Entry {
    const byKey = new Map(attributes);
    const held = [...byKey.values()];
    const names = held.map(({ name }) => name);
    return new Entry(dn, Layout.of([...byKey.keys()], names), pack(held.map(({ values }) => values)));
  }

  get keys(): readonly string[] {
    return this.layout.keys;
  }

  /** Every attribute, by key. Each call unpacks the values again. */
  get attributes(): Map<string, Attribute> {
    const { keys, names } = this.layout;
    return new Map(keys.map((key, at) => [key, { name: names[at] ?? key, values: valuesAt(this, at) }]));
  }

  has(key: string): boolean {
    return this.layout.positionOf(key) !== undefined;
  }

  /** The attribute's values, in stored order. */
  values(key: string): readonly Value[] {
    const position = this.layout.positionOf(key);
    return position === undefined ? NO_VALUES : valuesAt(this, position);
  }

  /** Like `values`, without the binary ones. */
  texts(key: string): string[] {
    return this.values(key).filter((value) => typeof value === 'string');
  }

  /** PERF: the value of an attribute that has one short text value, with no array made. If undefined, use `values`. */
  singleValue(key: string): string | undefined {
    const position = this.layout.positionOf(key);
    return position !== undefined && isSingleValueAt(this.text, position)
      ? joinedAt(this.text, position)
      : undefined;
  }

  /**
   * PERF: passes the result of `singleValue` to a writer as a range, with no string made. Returns false, having
   * written nothing, if there is no such value or it is longer than `maxLength`.
   */
  writeSingleValue(
    indexCache: AttributeIndexCache,
    maxLength: number,
    writer: { string(text: string, start: number, end: number): void },
  ): boolean {
    const { text } = this;
    const position = indexCache.positionIn(this.layout);
    if (position === undefined || !isSingleValueAt(text, position)) return false;
    const start = startOf(text, position);
    const end = endOf(text, position);
    if (end - start > maxLength) return false;
    writer.string(text, start, end);
    return true;
  }

  /** The attribute's values joined by NULs, for use as a map key. */
  joined(key: string): string {
    const position = this.layout.positionOf(key);
    return position === undefined
      ? ''
      : (this.overflowValues?.[position]?.join('\0') ?? joinedAt(this.text, position));
  }

  /** A new entry with the same attributes at this DN, and empty memos. */
  at(dn: Dn): Entry {
    return new Entry(dn, this.layout, this);
  }

  /** The same entry with only the attributes that `keep` accepts. Returns this entry if it accepts all. */
  only(keep: (key: string) => boolean): Entry {
    const { keys, names } = this.layout;
    const kept = keys.map(keep);
    if (!kept.includes(false)) return this;
    const isKept = (_item: unknown, position: number): boolean => kept[position] === true;
    const positions = keys.map((_key, position) => position).filter(isKept);
    const layout = Layout.of(keys.filter(isKept), names.filter(isKept));
    return new Entry(this.dn, layout, pack(positions.map((position) => valuesAt(this, position))));
  }

  /** This entry plus the attributes from another read of the same entry. */
  with(part: Entry): Entry {
    return Entry.of(this.dn, [...this.attributes, ...part.attributes]);
  }
}

/** A key or description without its options: `cn;lang-de` gives `cn`. */
export function withoutOptions(description: string): string {
  const end = description.indexOf(';');
  return end === -1 ? description : description.slice(0, end);
}
