/** Attributes that a server rewrites on one entry, without telling, when a link on another changes. */

import type { Entry } from '../../ldap/entry.js';
import { type Filter, termsOf } from '../../ldap/filter.js';
import { MEMBER_OF_KEYS, memberAttributeKeys } from '../../ldap/membership-attributes.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';

export const MEMBERSHIP_LINKS = memberAttributeKeys('dn', 'username', 'url');
const MANAGER_LINKS = ['manager'];
const ALL_LINKS = [...MEMBERSHIP_LINKS, ...MANAGER_LINKS];

const BACK_LINKS = new Map<string, readonly string[]>([
  ...MEMBER_OF_KEYS.map((key) => [key, MEMBERSHIP_LINKS] as const),
  ['tokengroups', MEMBERSHIP_LINKS],
  ['msds-memberoftransitive', MEMBERSHIP_LINKS],
  ['msds-membertransitive', MEMBERSHIP_LINKS],
  ['directreports', MANAGER_LINKS],
]);

/** LDAP_MATCHING_RULE_IN_CHAIN (MS-ADTS, 3.1.1.3.4.4.3) follows links through other entries. */
const IN_CHAIN = '1.2.840.113556.1.4.1941';

export function isBackLink(type: AttributeType): boolean {
  return BACK_LINKS.has(type.key);
}

/** The links, on any entry, that the values of these attributes depend on. */
export function linkDependencies(attributes: readonly string[], subschema: Subschema): string[] {
  return attributes.flatMap(
    (name) => BACK_LINKS.get(subschema.attribute(name)?.key ?? name.toLowerCase()) ?? [],
  );
}

export function filterLinkDependencies(filter: Filter, subschema: Subschema): string[] {
  return termsOf(filter).flatMap((term) => {
    if (term.attribute === undefined) return ALL_LINKS;
    const links = linkDependencies([term.attribute], subschema);
    const chained = term.kind === 'extensible' && term.rule === IN_CHAIN;
    return chained && links.length === 0 ? ALL_LINKS : links;
  });
}

/** The links that a change to this entry may have touched. */
export function linksChangedBy(entry: Entry | undefined, subschema: Subschema): readonly string[] {
  if (entry === undefined) return ALL_LINKS;
  return ALL_LINKS.filter((link) => {
    const type = subschema.attribute(link);
    return type !== undefined && classesAllow(entry, type, subschema);
  });
}

/** False only if the entry's classes are all known, and none allows the attribute. */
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
