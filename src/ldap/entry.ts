import type { Dn } from './dn.js';
import { type AttributeIndexCache, Layout } from './layout.js';
import { endOf, isLoneAt, joinedAt, pack, type Packed, startOf, type Value, valuesAt } from './packing.js';

export type { Value };

export interface Attribute {
  /** The attribute's usual name, with its options: `cn;lang-de`. */
  readonly name: string;
  readonly values: readonly Value[];
}

const NO_VALUES: readonly Value[] = Object.freeze([]);

/**
 * An entry, or the part of it that was asked for. It never changes, so requests share it. Its attributes go by
 * their keys from `Subschema.keyOf`, and none is without values.
 */
export class Entry implements Packed {
  readonly text: Packed['text'];
  readonly overflowValues: Packed['overflowValues'];
  #link: Dn | undefined;
  #linkKey = '';
  #resolvedType: unknown;
  #seen: unknown;
  #shownBy = 0;

  constructor(
    readonly dn: Dn,
    readonly layout: Layout,
    { text, overflowValues }: Packed,
  ) {
    this.text = text;
    this.overflowValues = overflowValues;
  }

  /** Of two attributes with one key, the later counts. */
  static of(dn: Dn, attributes: Iterable<readonly [key: string, attribute: Attribute]>): Entry {
    const byKey = new Map(attributes);
    const held = [...byKey.values()];
    const names = held.map(({ name }) => name);
    return new Entry(dn, Layout.of([...byKey.keys()], names), pack(held.map(({ values }) => values)));
  }

  get keys(): readonly string[] {
    return this.layout.keys;
  }

  /** All of it, unpacked anew each time. */
  get attributes(): Map<string, Attribute> {
    const { keys, names } = this.layout;
    return new Map(keys.map((key, at) => [key, { name: names[at] ?? key, values: valuesAt(this, at) }]));
  }

  has(key: string): boolean {
    return this.layout.placeOf(key) !== undefined;
  }

  /** In stored order. */
  values(key: string): readonly Value[] {
    const place = this.layout.placeOf(key);
    return place === undefined ? NO_VALUES : valuesAt(this, place);
  }

  /** Like `values`, less any that are not text. */
  texts(key: string): string[] {
    return this.values(key).filter((value) => typeof value === 'string');
  }

  /** The quick way to the usual attribute, which has one short value of text. Undefined: ask `values`. */
  singleValue(key: string): string | undefined {
    const place = this.layout.placeOf(key);
    return place !== undefined && isLoneAt(this.text, place) ? joinedAt(this.text, place) : undefined;
  }

  /** Hands what `singleValue` would give to a writer, with no string made for it. False: there is none so short. */
  writeSingleValue(
    indexCache: AttributeIndexCache,
    longest: number,
    writer: { string(text: string, start: number, end: number): void },
  ): boolean {
    const { text } = this;
    const place = indexCache.placeIn(this.layout);
    if (place === undefined || !isLoneAt(text, place)) return false;
    const start = startOf(text, place);
    const end = endOf(text, place);
    if (end - start > longest) return false;
    writer.string(text, start, end);
    return true;
  }

  /** An attribute's values with a NUL between them, to tell one list of values from another. */
  joined(key: string): string {
    const place = this.layout.placeOf(key);
    return place === undefined
      ? ''
      : (this.overflowValues?.[place]?.join('\0') ?? joinedAt(this.text, place));
  }

  /** The same attributes under another name, or as another object. */
  at(dn: Dn): Entry {
    return new Entry(dn, this.layout, this);
  }

  /** The same entry with only the attributes that `keep` accepts; itself if that is all of them. */
  only(keep: (key: string) => boolean): Entry {
    const { keys, names } = this.layout;
    const kept = keys.map(keep);
    if (!kept.includes(false)) return this;
    const isKept = (_item: unknown, place: number): boolean => kept[place] === true;
    const places = keys.map((_key, place) => place).filter(isKept);
    const layout = Layout.of(keys.filter(isKept), names.filter(isKept));
    return new Entry(this.dn, layout, pack(places.map((place) => valuesAt(this, place))));
  }

  /** The same entry with the attributes of another part of it added. */
  with(part: Entry): Entry {
    return Entry.of(this.dn, [...this.attributes, ...part.attributes]);
  }

  // Notes that the layers above keep on it. A weak map would cost more than all the rest of a warm read.

  /** The value of the attribute `linkKey`, which is the link that was last followed. */
  get link(): Dn | undefined {
    return this.#link;
  }

  get linkKey(): string {
    return this.#linkKey;
  }

  noteLink(key: string, dn: Dn): void {
    this.#linkKey = key;
    this.#link = dn;
  }

  /** What a model last made of its classes. */
  get resolvedType(): unknown {
    return this.#resolvedType;
  }

  set resolvedType(resolvedType: unknown) {
    this.#resolvedType = resolvedType;
  }

  /** The guard that last found nothing to hide in it. */
  get shownBy(): number {
    return this.#shownBy;
  }

  set shownBy(guard: number) {
    this.#shownBy = guard;
  }

  /** What a set of access rules made of it. */
  get seen(): unknown {
    return this.#seen;
  }

  set seen(seen: unknown) {
    this.#seen = seen;
  }
}

/** A key or description without its options: `cn;lang-de` gives `cn`. */
export function withoutOptions(description: string): string {
  const end = description.indexOf(';');
  return end === -1 ? description : description.slice(0, end);
}
