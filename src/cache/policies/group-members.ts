/** Builds and queries `GroupMembers`, the members that a group had when it was read after a change. */

import type { Entry, Value } from '../../ldap/entry.js';
import { equalityKey } from '../../ldap/matching.js';
import { MEMBER_LIST_KEYS, memberAttributeKeys } from '../../ldap/membership-attributes.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import type { GroupMembers } from '../invalidation/changed-groups.js';
import { classesAllow } from './back-links.js';
import { linkKeyOf, valuesOfType } from './link-targets.js';

const DN_LIST_KEYS = memberAttributeKeys('dn');

/** Undefined if the entry's classes allow no member list. */
export function membersOf(entry: Entry, subschema: Subschema): GroupMembers | undefined {
  const lists = new Map<string, Set<string>>();
  let hasUids = false;
  for (const type of subschema.definedAttributes(MEMBER_LIST_KEYS)) {
    const values = valuesOfType(entry, type, subschema);
    if (values.length === 0 && !classesAllow(entry, type, subschema)) continue;
    const keys = new Set<string>();
    for (const value of values) {
      const key = looseKeyOf(type, value, subschema);
      if (key !== undefined) keys.add(key);
    }
    lists.set(type.key, keys);
    hasUids ||= type.kind === 'nameAndUid' && values.some((value) => value.toString().endsWith("'B"));
  }
  return lists.size > 0 ? { groupKey: entry.dn.loose.key, lists, hasUids } : undefined;
}

/** Equal for all the values that the server might hold equal. Undefined for an invalid value. */
export function looseKeyOf(type: AttributeType, value: Value, subschema: Subschema): string | undefined {
  return holdsDns(type.kind) ? linkKeyOf(type, value, subschema) : equalityKey(type, value, subschema.loose);
}

/** Whether each of the group's lists of DNs holds this loose key. Undefined if some do and others do not. */
export function listsDn({ lists }: GroupMembers, dnKey: string): boolean | undefined {
  const results = DN_LIST_KEYS.flatMap((key) => lists.get(key)?.has(dnKey) ?? []);
  return !results.includes(true) ? false : !results.includes(false) || undefined;
}
