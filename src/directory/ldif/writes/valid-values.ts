/** Whether a value that is written suits its syntax (RFC 4517, section 3.3). Loading a file is more lenient. */

import { isUtf8 } from 'node:buffer';
import type { Dn } from '../../../ldap/dn.js';
import type { Value } from '../../../ldap/entry.js';
import type { AttributeType, Subschema } from '../../../ldap/subschema.js';
import { decode, hasForbiddenCharacter } from '../../../ldap/syntaxes.js';
import { holdsDns, SYNTAX } from '../../../ldap/value-kinds.js';
import { BIT_STRING, BOOLEAN, INTEGER, UUID } from '../../../ldap/value-patterns.js';

const NOT_EMPTY = /./s;

const PATTERNS = new Map<string | undefined, RegExp>([
  [SYNTAX.bitString, BIT_STRING],
  [SYNTAX.boolean, BOOLEAN],
  [SYNTAX.countryString, /^..$/],
  [SYNTAX.directoryString, NOT_EMPTY],
  [SYNTAX.generalizedTime, /^\S+$/],
  [SYNTAX.integer, INTEGER],
  [SYNTAX.largeInteger, INTEGER],
  [SYNTAX.numericString, NOT_EMPTY],
  [SYNTAX.oid, /^(?:[a-z][\w-]*|\d[\d.]*)$/i],
  [SYNTAX.postalAddress, /^(?!.*\\(?!24|5c))/is],
  [SYNTAX.printableString, NOT_EMPTY],
  [SYNTAX.telephoneNumber, NOT_EMPTY],
  [SYNTAX.uuid, UUID],
]);

export function isValidValue(type: AttributeType, value: Value, subschema: Subschema): boolean {
  if (type.binary) return true;
  if (typeof value !== 'string' && !isUtf8(value)) return false;
  const text = value.toString();
  if (type.key === 'objectclass') return subschema.objectClass(text) !== undefined;
  if (hasForbiddenCharacter(type, text) || PATTERNS.get(type.syntax)?.test(text) === false) return false;
  const decoded = decode(type.kind, text, type.syntax);
  if (!holdsDns(type.kind)) return decoded !== undefined;
  const dn = subschema.tryDn(String(decoded));
  return dn !== null && hasValidRdn(dn, subschema);
}

/**
 * Checks only the first RDN. A server checks them all, but a dump may lack its upper entries, and so the definitions
 * of the attributes that name them.
 */
export function hasValidRdn(dn: Dn, subschema: Subschema): boolean {
  return (dn.rdns[0] ?? []).every(({ attribute, value }) => {
    const type = subschema.attribute(attribute);
    return (
      type !== undefined && value !== '' && (holdsDns(type.kind) || isValidValue(type, value, subschema))
    );
  });
}
