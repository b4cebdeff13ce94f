/** The canonical key of a DN: equal for the spellings that a server takes for one name. */

import { MAX_DN_DEPTH, MAX_DN_LENGTH, type NameComponent } from './parse-rdns.js';

/** What a schema knows of the attributes in a DN. */
export interface Naming {
  namingOf(attribute: string): { key: string; caseExact: boolean } | undefined;
}

/** These outrank any schema, so that a DN parsed before the schema was read has the key that it has after. */
const STANDARD_NAMES = [
  ['cn', 'commonname', '2.5.4.3'],
  ['sn', 'surname', '2.5.4.4'],
  ['c', 'countryname', '2.5.4.6'],
  ['l', 'localityname', '2.5.4.7'],
  ['st', 'stateorprovincename', '2.5.4.8'],
  ['street', 'streetaddress', '2.5.4.9'],
  ['o', 'organizationname', '2.5.4.10'],
  ['ou', 'organizationalunitname', '2.5.4.11'],
  ['givenname', 'gn', '2.5.4.42'],
  ['uid', 'userid', '0.9.2342.19200300.100.1.1'],
  ['mail', 'rfc822mailbox', '0.9.2342.19200300.100.1.3'],
  ['dc', 'domaincomponent', '0.9.2342.19200300.100.1.25'],
] as const;

const STANDARD = new Map<string, { key: string; caseExact: boolean }>(
  STANDARD_NAMES.flatMap((names) =>
    names.map((name) => [name, { key: names[0], caseExact: false }] as const),
  ),
);

function namingOf(attribute: string, naming: Naming | undefined): { key: string; caseExact: boolean } {
  const name = attribute.toLowerCase();
  return STANDARD.get(name) ?? naming?.namingOf(attribute) ?? { key: name, caseExact: false };
}

/** Printable ASCII that needs no escape, with single spaces between its words. */
function plainDn(attribute: string): RegExp {
  const word = String.raw`[!$-*\--:?-[\]-~]+`;
  const rdn = `(?:${attribute})=${word}(?: ${word})*`;
  return new RegExp(`^${rdn}(?:,${rdn}){0,${MAX_DN_DEPTH - 1}}$`, 'i');
}

const PLAIN_AND_STANDARD = plainDn(STANDARD_NAMES.map(([key]) => key).join('|'));
const PLAIN = plainDn('[a-z][a-z0-9-]*');

/** The key of a DN that differs from it only by case, as nearly all do; undefined for any other text. */
export function plainKey(text: string, naming: Naming | undefined): string | undefined {
  if (text.length > MAX_DN_LENGTH) return undefined;
  if (PLAIN_AND_STANDARD.test(text)) return text.toLowerCase();
  if (!PLAIN.test(text)) return undefined;
  const key = text.toLowerCase();
  const onlyCaseDiffers = key.split(',').every((rdn) => {
    const attribute = rdn.slice(0, rdn.indexOf('='));
    const known = namingOf(attribute, naming);
    return known.key === attribute && !known.caseExact;
  });
  return onlyCaseDiffers ? key : undefined;
}

export function keyOfRdns(rdns: readonly (readonly NameComponent[])[], naming: Naming | undefined): string {
  const keyOfComponent = ({ attribute, value, ber }: NameComponent): string => {
    const { key, caseExact } = namingOf(attribute, naming);
    if (ber) return `${key}=${value}`;
    return `${key}=${prepare(value, caseExact).replace(/[,+\\]|^#/g, (char) => `\\${char.charCodeAt(0).toString(16)}`)}`;
  };
  return rdns.map((rdn) => rdn.map(keyOfComponent).sort().join('+')).join(',');
}

/**
 * RFC 4518's normalisation, case folding and insignificant spaces. It also drops invisible characters and
 * reads `ß` as `ss`, but OpenLDAP keeps such names apart, and two entries must never share a key.
 */
function prepare(value: string, caseExact: boolean): string {
  let text = value;
  if (/[^ -~]/.test(text)) {
    text = text.normalize('NFKC');
    // A capital sigma has two small forms, chosen by its place in the word.
    if (!caseExact) text = text.toLowerCase().replaceAll('ς', 'σ').normalize('NFKC');
  } else if (!caseExact) {
    text = text.toLowerCase();
  }
  return text.includes(' ') ? text.replace(/ +/g, ' ').replace(/^ | $/g, '') : text;
}
