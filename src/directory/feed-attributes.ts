/** The attributes that a change feed requests, which are the only ones that the entry in a `Change` is sure to have. */

import { MEMBER_LIST_KEYS, MEMBER_OF_KEYS } from '../ldap/membership-attributes.js';
import type { AttributeType } from '../ldap/subschema.js';
import { attributeListFor, type AttributeList } from './attribute-list.js';
import type { ServerInfo } from './source.js';

/** Member lists and back links. They are large, and servers change them without reporting it. */
const BULKY = new Set([...MEMBER_LIST_KEYS, ...MEMBER_OF_KEYS, 'directreports', 'managedobjects']);
/** Active Directory's other back links have names that end in `BL`. */
const BACK_LINK = /[a-z-]BL$/;
/** The feed and the cache need these to recognise a group, the move of a subtree and a referral. */
const STRUCTURE = ['objectClass', 'hasSubordinates', 'ref'];

/**
 * `used` names the attributes that something reads from a changed entry. Secret, binary, bulky and computed ones are
 * left out.
 */
export function feedAttributeList(
  { subschema, vendor, baseOnlyAttributes = [] }: ServerInfo,
  used: readonly string[],
): AttributeList {
  const baseReadsOnly = new Set(
    [...vendor.computedAttributes, ...baseOnlyAttributes].map((name) => name.toLowerCase()),
  );
  const isExcluded = (type: AttributeType): boolean =>
    type.secret || BULKY.has(type.key) || BACK_LINK.test(type.name);
  const wanted = [...STRUCTURE, ...used]
    .flatMap((name) => subschema.attribute(name) ?? [])
    // Requesting a type also returns its subtypes: distinguishedName would return member.
    .filter(
      (type) =>
        type.kind !== 'binary' && !baseReadsOnly.has(type.key) && ![type, ...type.subtypes].some(isExcluded),
    );
  const id = subschema.attribute(vendor.idAttribute)?.name ?? vendor.idAttribute;
  return attributeListFor([...wanted.map(({ name }) => name), id]);
}
