import { type Entry, withoutOptions } from '../../ldap/entry.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import type { Grant } from '../grants.js';

/** Whoever may know of an entry may know its classes and its id, or it could have no type and no `id`. */
export function isAlwaysShown(type: AttributeType, model: Model): boolean {
  return type.key === 'objectclass' || model.attributesFor.id.includes(type);
}

/** The attributes that some grants show together. Every entry that just those grants cover shares one. */
export class AttributeMask {
  private readonly shownKeys = new Map<string, boolean>();
  private readonly masked = new WeakMap<Entry, Entry>();

  constructor(
    readonly grants: readonly Grant[],
    private readonly model: Model,
  ) {}

  shows(type: AttributeType): boolean {
    return isAlwaysShown(type, this.model) || this.grants.some((grant) => grant.includes(type));
  }

  /** The same entry gives the same result, and is the result if it holds nothing to take out. */
  apply(entry: Entry): Entry {
    let masked = this.masked.get(entry);
    if (!masked) this.masked.set(entry, (masked = entry.only((key) => this.showsKey(withoutOptions(key)))));
    return masked;
  }

  private showsKey(key: string): boolean {
    let shown = this.shownKeys.get(key);
    if (shown === undefined) {
      const type = this.model.subschema.attribute(key);
      this.shownKeys.set(key, (shown = type !== undefined && this.shows(type)));
    }
    return shown;
  }
}
