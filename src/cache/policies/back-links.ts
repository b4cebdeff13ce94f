/**
 * Back links: attributes that a server rewrites on one entry when another changes, without reporting it. For example,
 * adding a `member` to a group changes that person's `memberOf`, and the change feed reports only the group.
 */

import type { Entry } from '../../ldap/entry.js';
import { MEMBER_OF_KEYS, memberAttributeKeys } from '../../ldap/membership-attributes.js';
import { allows } from '../../ldap/object-classes.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';
import type { ChangeCategory } from '../invalidation/invalidation-log.js';

export const MEMBERSHIP_LINKS = memberAttributeKeys('dn', 'username', 'url');

/** For each back link, by attribute key: the category of the changes that it is derived from. */
const BACK_LINKS = new Map<string, ChangeCategory>([
  ...MEMBER_OF_KEYS.map((key) => [key, 'membership'] as const),
  ['tokengroups', 'membership'],
  ['tokengroupsglobalanduniversal', 'membership'],
  ['tokengroupsnogcacceptable', 'membership'],
  ['msds-memberoftransitive', 'membership'],
  ['msds-membertransitive', 'membership'],
  // Active Directory applies a fine-grained password policy to the people and groups in its `msDS-PSOAppliesTo`.
  ['msds-resultantpso', 'membership'],
  ['directreports', 'manager'],
]);

/** Attributes that describe an entry's children. */
const CHILD_COUNTS = /^(hassubordinates|numsubordinates|subordinatecount|msds-approx-immed-subordinates)$/;

export function isBackLink(type: AttributeType): boolean {
  return BACK_LINKS.has(type.key);
}

/** The category of changes to other entries that may alter this attribute, if there is one. */
export function categoryBehind(attributeKey: string): ChangeCategory | undefined {
  return CHILD_COUNTS.test(attributeKey) ? 'children' : BACK_LINKS.get(attributeKey);
}

/** The categories that a change to this entry may belong to, by the link attributes that its classes allow. */
export function categoriesChangedBy(entry: Entry, subschema: Subschema): ChangeCategory[] {
  const mayHave = (key: string): boolean => {
    const type = subschema.attribute(key);
    return type !== undefined && (entry.has(key) || classesAllow(entry, type, subschema));
  };
  const categories: ChangeCategory[] = [];
  if (MEMBERSHIP_LINKS.some(mayHave) || mayHave('msds-psoappliesto')) categories.push('membership');
  if (mayHave('manager')) categories.push('manager');
  return categories;
}

/** Whether the entry may have this attribute. False only if its classes are all known, and none allows it. */
export function classesAllow(entry: Entry, type: AttributeType, subschema: Subschema): boolean {
  const classes = entry.texts('objectclass');
  const mayAllow = (name: string): boolean => {
    const objectClass = subschema.objectClass(name);
    return !objectClass || objectClass.key === 'extensibleobject' || allows(objectClass, type);
  };
  return classes.length === 0 || classes.some(mayAllow);
}
