/** The library's functions for the text of DNs and filters. They take and return plain values. */

import { escapeRdnValue } from '../../ldap/dn.js';
import { parseRdns } from '../../ldap/parse-rdns.js';
import { escapeAssertionValue } from '../../ldap/print-filter.js';

export interface ParsedDn {
  /** Exactly as given. */
  readonly text: string;
  /** The RDNs, leaf first. Most have one component; `cn=Ann+sn=Lee` has two. Values are unescaped. */
  readonly rdns: readonly (readonly { readonly attribute: string; readonly value: string }[])[];
  /** The first RDN, as spelled. */
  readonly rdn: string;
  /** The DN without its first RDN, as spelled. Null if there is no more. */
  readonly parent: string | null;
}

function requireString(value: unknown, name: string): string {
  if (typeof value === 'string') return value;
  throw new TypeError(`${name} takes a string, not ${value === null ? 'null' : typeof value}.`);
}

/** Parses a DN (RFC 4514). For a malformed one it throws an error that gives the position, with the code `BAD_USER_INPUT`. */
export function parseDn(text: string): ParsedDn {
  const { rdns, first, rest } = parseRdns(requireString(text, 'parseDn'));
  return {
    text,
    rdns: rdns.map((rdn) => rdn.map(({ attribute, value }) => ({ attribute, value }))),
    rdn: first,
    parent: rdns.length > 1 ? rest : null,
  };
}

/** Escapes text for the value of an RDN (RFC 4514, section 2.4), as in `` `cn=${escapeDnValue(name)},ou=people` ``. */
export function escapeDnValue(value: string): string {
  return escapeRdnValue(requireString(value, 'escapeDnValue'));
}

/** Escapes text or bytes for a value in a filter (RFC 4515, section 3), as in `` `(cn=${escapeFilterValue(name)})` ``. */
export function escapeFilterValue(value: string | Uint8Array): string {
  return escapeAssertionValue(
    value instanceof Uint8Array ? Buffer.from(value) : requireString(value, 'escapeFilterValue'),
  );
}
