/** Which attributes a change feed asks for, and so which the entry in a change can be relied on to show. */

import type { AttributeType } from '../ldap/subschema.js';
import { attributeListFor, type AttributeList } from './attribute-list.js';
import type { ServerInfo } from './source.js';

/** Member lists, and what servers derive from links. They are large, and change with no word of it. */
const BULKY = /^(member|uniquemember|memberuid|memberof|ismemberof|directreports|managedobjects)$/;
/** How Microsoft names its other back-links. */
const BACK_LINK = /[a-z-]BL$/;
/** By these the feed and the cache tell a group, the move of a subtree and a referral. */
const STRUCTURE = ['objectClass', 'hasSubordinates', 'ref'];

/** `used` names the attributes that something reads of a changed entry. Secret and bulky ones are left out. */
export function feedSelection(
  { subschema, vendor, baseOnlyAttributes = [] }: ServerInfo,
  used: readonly string[],
): AttributeList {
  const baseReadsOnly = new Set(
    [...vendor.computedAttributes, ...baseOnlyAttributes].map((name) => name.toLowerCase()),
  );
  const unwanted = (type: AttributeType): boolean =>
    type.secret || BULKY.test(type.key) || BACK_LINK.test(type.name);
  const wanted = [...STRUCTURE, ...used]
    .flatMap((name) => subschema.attribute(name) ?? [])
    // Asking for a type brings its subtypes: distinguishedName would bring member.
    .filter(
      (type) =>
        type.kind !== 'binary' && !baseReadsOnly.has(type.key) && ![type, ...type.subtypes].some(unwanted),
    );
  const id = subschema.attribute(vendor.idAttribute)?.name ?? vendor.idAttribute;
  return attributeListFor([...wanted.map(({ name }) => name), id]);
}
