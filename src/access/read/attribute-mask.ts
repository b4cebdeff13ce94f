import { type Entry, withoutOptions } from '../../ldap/entry.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import type { Grant } from '../grants.js';

/** Whoever may know of an entry may know its classes and its id, or it could have no type and no `id`. */
export function isAlwaysVisible(type: AttributeType, model: Model): boolean {
  return type.key === 'objectclass' || model.attributesFor.id.includes(type);
}

/** The attributes that some grants show together. Every entry that just those grants cover shares one. */
export class AttributeMask {
  private readonly visibilityByKey = new Map<string, boolean>();
  private readonly maskedEntries = new WeakMap<Entry, Entry>();

  constructor(
    readonly grants: readonly Grant[],
    private readonly model: Model,
  ) {}

  includes(type: AttributeType): boolean {
    return isAlwaysVisible(type, this.model) || this.grants.some((grant) => grant.includes(type));
  }

  /** The same entry gives the same result, and is the result if it holds nothing to take out. */
  apply(entry: Entry): Entry {
    let masked = this.maskedEntries.get(entry);
    if (!masked)
      this.maskedEntries.set(entry, (masked = entry.only((key) => this.includesKey(withoutOptions(key)))));
    return masked;
  }

  private includesKey(key: string): boolean {
    let isIncluded = this.visibilityByKey.get(key);
    if (isIncluded === undefined) {
      const type = this.model.subschema.attribute(key);
      this.visibilityByKey.set(key, (isIncluded = type !== undefined && this.includes(type)));
    }
    return isIncluded;
  }
}
