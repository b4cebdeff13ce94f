/**
 * Back links: attributes that a server rewrites on one entry when a link changes on another, without reporting it.
 * For example, adding a `member` to a group changes that person's `memberOf`, and the change feed reports only the
 * group. So a cached value that holds or filters on a back link depends on the link attribute, on every entry.
 */

import type { Entry } from '../../ldap/entry.js';
import { type Filter, termsOf } from '../../ldap/filter.js';
import { IN_CHAIN } from '../../ldap/matching-rules.js';
import { MEMBER_OF_KEYS, memberAttributeKeys } from '../../ldap/membership-attributes.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';

export const MEMBERSHIP_LINKS = memberAttributeKeys('dn', 'username', 'url');
const MANAGER_LINKS = ['manager'];
const ALL_LINKS = [...MEMBERSHIP_LINKS, ...MANAGER_LINKS];

/** For each back link, the link attributes that it is derived from. All are attribute keys, in lower case. */
const BACK_LINKS = new Map<string, readonly string[]>([
  ...MEMBER_OF_KEYS.map((key) => [key, MEMBERSHIP_LINKS] as const),
  ['tokengroups', MEMBERSHIP_LINKS],
  ['msds-memberoftransitive', MEMBERSHIP_LINKS],
  ['msds-membertransitive', MEMBERSHIP_LINKS],
  ['directreports', MANAGER_LINKS],
]);

export function isBackLink(type: AttributeType): boolean {
  return BACK_LINKS.has(type.key);
}

/** The link attributes, on any entry, that the values of these attributes depend on. */
export function linkDependencies(attributes: readonly string[], subschema: Subschema): string[] {
  return attributes.flatMap(
    (name) => BACK_LINKS.get(subschema.attribute(name)?.key ?? name.toLowerCase()) ?? [],
  );
}

/** The link attributes, on any entry, that the result of this filter depends on. */
export function filterLinkDependencies(filter: Filter, subschema: Subschema): string[] {
  return termsOf(filter).flatMap((term) => {
    if (term.attribute === undefined) return ALL_LINKS;
    const links = linkDependencies([term.attribute], subschema);
    const chained = term.kind === 'extensible' && term.rule === IN_CHAIN;
    return chained && links.length === 0 ? ALL_LINKS : links;
  });
}

/** The link attributes that a change to this entry may have modified: all that its classes allow. */
export function linksChangedBy(entry: Entry | undefined, subschema: Subschema): readonly string[] {
  if (entry === undefined) return ALL_LINKS;
  return ALL_LINKS.filter((link) => {
    const type = subschema.attribute(link);
    return type !== undefined && classesAllow(entry, type, subschema);
  });
}

/** Whether the entry may have this attribute. False only if its classes are all known, and none allows it. */
export function classesAllow(entry: Entry, type: AttributeType, subschema: Subschema): boolean {
  const classes = entry.texts('objectclass');
  const allows = (name: string): boolean => {
    const objectClass = subschema.objectClass(name);
    return (
      !objectClass ||
      objectClass.key === 'extensibleobject' ||
      objectClass.must.includes(type) ||
      objectClass.may.includes(type)
    );
  };
  return classes.length === 0 || classes.some(allows);
}
