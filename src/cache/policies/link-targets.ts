/**
 * The DNs that cached entries link to. When an entry is deleted or moved, a server may remove or rewrite the links to it
 * without reporting that, as OpenLDAP's refint and memberof overlays do. So whatever holds such a link is invalidated.
 */

import type { AttributeList } from '../../directory/attribute-list.js';
import type { Entry, Value } from '../../ldap/entry.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';
import { decode } from '../../ldap/syntaxes.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import type { ChangedSubtrees } from '../invalidation/changed-subtrees.js';

/** Attributes that hold a DN, but that no server rewrites: the entry's own DN, its class and its authors. */
const NEVER_REWRITTEN =
  /^(entrydn|distinguishedname|objectcategory|subschemasubentry|creatorsname|modifiersname)$/;

/** With more links than this, as in a member list, it is cheaper to look up each changed subtree among the links. */
const MAX_LINKS_CHECKED_SINGLY = 16;
/** With more links than this, most bursts of changes would touch the hash bucket of one. */
const MAX_BUCKETED_LINKS = 500;

export function isLinkType(type: AttributeType): boolean {
  return holdsDns(type.kind) && !NEVER_REWRITTEN.test(type.key);
}

/** The loose key of the DN in a link's value. Undefined if the value is not a DN. */
export function linkKeyOf(type: AttributeType, value: Value, subschema: Subschema): string | undefined {
  const text = decode(type.kind, value);
  return typeof text === 'string' ? subschema.tryDn(text)?.loose.key : undefined;
}

/** The entry's values of a type and its subtypes, under every option. */
export function valuesOfType(entry: Entry, type: AttributeType, subschema: Subschema): Value[] {
  return entry.keys.flatMap((key) => {
    const keyType = subschema.attribute(key);
    return keyType === type || type.subtypes.some((subtype) => subtype === keyType) ? entry.values(key) : [];
  });
}

/** Adds a DN's key and the keys of its ancestors, so that the set shows which subtrees hold any of its DNs. */
export function addWithAncestors(keys: Set<string>, key: string): void {
  for (let start = 0, size = -1; keys.size > size;) {
    size = keys.size;
    keys.add(key.slice(start));
    start = key.indexOf(',', start) + 1;
    if (start === 0) break;
  }
}

/** Finds the links in the entries that are read with one attribute list. */
export class LinkTargets {
  private readonly types: ReadonlySet<AttributeType | undefined>;
  /** For an entry with many links: their keys, and those of their ancestors. */
  private readonly longLists = new WeakMap<Entry, ReadonlySet<string>>();

  constructor(
    { attributes }: AttributeList,
    private readonly subschema: Subschema,
  ) {
    this.types = new Set(subschema.definedAttributes(attributes).filter(isLinkType));
  }

  /** Whether the attribute list has no link attribute. */
  get isEmpty(): boolean {
    return this.types.size === 0;
  }

  /** The loose keys of the DNs that the entry links to. */
  keysOf(entry: Entry): string[] {
    const keys: string[] = [];
    for (const attribute of entry.keys) {
      const type = this.subschema.attribute(attribute);
      if (!type || !this.types.has(type)) continue;
      for (const value of entry.values(attribute)) {
        const key = linkKeyOf(type, value, this.subschema);
        if (key !== undefined) keys.push(key);
      }
    }
    return keys;
  }

  /** Whether the entry links into a subtree that changed after `version`. */
  changedSince(version: number, entry: Entry, subtrees: ChangedSubtrees): boolean {
    if (!subtrees.anySince(version) || this.isEmpty) return false;
    const keys = this.fewKeysOf(entry);
    if (keys) return keys.some((key) => subtrees.includeSince(version, key));
    return subtrees.someSince(version, (key) => this.longLists.get(entry)?.has(key) ?? true);
  }

  /** `keysOf`, or undefined if there are too many. A long list is not parsed until a move or a delete has required that. */
  keysForBuckets(entry: Entry): readonly string[] | undefined {
    const max = this.longLists.has(entry) ? MAX_BUCKETED_LINKS : MAX_LINKS_CHECKED_SINGLY;
    const count = entry.keys.reduce(
      (sum, key) => sum + (this.types.has(this.subschema.attribute(key)) ? entry.values(key).length : 0),
      0,
    );
    return count <= max ? this.keysOf(entry) : undefined;
  }

  /** `keysOf`, or undefined if the entry has many links. */
  private fewKeysOf(entry: Entry): readonly string[] | undefined {
    if (this.longLists.has(entry)) return undefined;
    const keys = this.keysOf(entry);
    if (keys.length <= MAX_LINKS_CHECKED_SINGLY) return keys;
    const withAncestors = new Set<string>();
    for (const key of keys) addWithAncestors(withAncestors, key);
    this.longLists.set(entry, withAncestors);
    return undefined;
  }
}
