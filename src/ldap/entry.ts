import type { Dn } from './dn.js';

/**
 * One stored value. The schema decides the form: a binary attribute's values are always bytes, and any
 * other's are text, unless they are not UTF-8.
 */
export type Value = string | Buffer;

export interface Attribute {
  /** The attribute's usual name, with its options: `cn;lang-de`. */
  readonly name: string;
  readonly values: readonly Value[];
}

const NO_VALUES: readonly Value[] = Object.freeze([]);

/** An entry, or the part of it that was asked for. It never changes, so requests share it. */
export class Entry {
  constructor(
    readonly dn: Dn,
    /** By `Subschema.keyOf`, which folds case, aliases and OIDs. None is without values. */
    readonly attributes: ReadonlyMap<string, Attribute>,
  ) {}

  /** The values under a key from `Subschema.keyOf`, in stored order. */
  values(key: string): readonly Value[] {
    return this.attributes.get(key)?.values ?? NO_VALUES;
  }

  /** Like `values`, less any that are not text. */
  texts(key: string): string[] {
    return this.values(key).filter((value) => typeof value === 'string');
  }

  /** The same entry with only the attributes that `keep` accepts; itself if that is all of them. */
  only(keep: (key: string) => boolean): Entry {
    const kept = [...this.attributes].filter(([key]) => keep(key));
    return kept.length === this.attributes.size ? this : new Entry(this.dn, new Map(kept));
  }

  /** The same entry with the attributes of another part of it added. */
  with(part: Entry): Entry {
    return new Entry(this.dn, new Map([...this.attributes, ...part.attributes]));
  }
}

/** A key or description without its options: `cn;lang-de` gives `cn`. */
export function withoutOptions(description: string): string {
  const end = description.indexOf(';');
  return end === -1 ? description : description.slice(0, end);
}
