import { type Entry, withoutOptions } from '../../ldap/entry.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import type { Grant } from '../grants.js';

/** A visible entry always includes its object classes and id. Without them it could have no GraphQL type or `id`. */
export function isAlwaysVisible(type: AttributeType, model: Model): boolean {
  return type.key === 'objectclass' || model.attributesFor.id.includes(type);
}

/** The attributes that a set of grants makes visible. All entries covered by exactly those grants share one mask. */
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

  /** The entry with only the visible attributes. Memoized; returns the entry itself if nothing is removed. */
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
