/** The keys of a DN. The canonical one is equal only for spellings that the server takes for one name. */

import { digest } from '../common/digest.js';
import { type Folding, FOLDINGS } from './folding.js';
import type { KeyCollisions } from './key-collisions.js';
import { MAX_DN_DEPTH, MAX_DN_LENGTH, type NameComponent } from './parse-rdns.js';

type Rdns = readonly (readonly NameComponent[])[];

/** An attribute in a DN. */
export interface NamingAttribute {
  readonly key: string;
  /** How its values are compared. `unknown`: the schema does not say, so only identical ones are equal. */
  readonly match: 'caseIgnore' | 'caseExact' | 'octetString' | 'unknown';
}

/** What is known of how a directory compares DNs. Without it, they are compared as on OpenLDAP. */
export interface RdnSchema {
  readonly folding: Folding;
  readonly collisions: KeyCollisions;
  /** Whether the schema makes case count in one of `STANDARD_KEYS`, which hardly any does. */
  readonly hasExactStandardName: boolean;
  namingOf(attribute: string): NamingAttribute;
}

/** The aliases of the attributes that most DNs are made of. They hold whatever the schema calls them. */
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

export const STANDARD_KEYS: readonly string[] = STANDARD_NAMES.map(([key]) => key);

const STANDARD = new Map<string, NamingAttribute>(
  STANDARD_NAMES.flatMap((names) =>
    names.map((name) => [name, { key: names[0], match: 'caseIgnore' }] as const),
  ),
);

function namingOf(attribute: string, rdnSchema: RdnSchema | undefined): NamingAttribute {
  const name = attribute.toLowerCase();
  const standard = STANDARD.get(name);
  if (!standard) return rdnSchema?.namingOf(attribute) ?? { key: name, match: 'caseIgnore' };
  return rdnSchema?.hasExactStandardName
    ? { ...rdnSchema.namingOf(standard.key), key: standard.key }
    : standard;
}

/** Printable ASCII that needs no escape, with single spaces between its words. */
function plainDn(attribute: string): RegExp {
  const word = String.raw`[!$-*\--:?-[\]-~]+`;
  const rdn = `(?:${attribute})=${word}(?: ${word})*`;
  return new RegExp(`^${rdn}(?:,${rdn}){0,${MAX_DN_DEPTH - 1}}$`, 'i');
}

const PLAIN_AND_STANDARD = plainDn(STANDARD_KEYS.join('|'));
const PLAIN = plainDn('[a-z][a-z0-9-]*');

/** The key of a DN that differs from it only by case, as nearly all do; undefined for any other text. */
export function plainKey(text: string, rdnSchema: RdnSchema | undefined): string | undefined {
  if (text.length > MAX_DN_LENGTH) return undefined;
  const isStandard = !rdnSchema?.hasExactStandardName && PLAIN_AND_STANDARD.test(text);
  if (!isStandard && !PLAIN.test(text)) return undefined;
  const key = text.toLowerCase();
  if (rdnSchema?.collisions.size && suffixesOf(key).some((each) => rdnSchema.collisions.has(each)))
    return undefined;
  if (isStandard) return key;
  const onlyCaseDiffers = key.split(',').every((rdn) => {
    const attribute = rdn.slice(0, rdn.indexOf('='));
    const known = namingOf(attribute, rdnSchema);
    return known.key === attribute && known.match === 'caseIgnore';
  });
  return onlyCaseDiffers ? key : undefined;
}

/** A key, and those of its ancestors, nearest first. */
export function suffixesOf(key: string): string[] {
  return key.split(',').map((_rdn, at, rdns) => rdns.slice(at).join(','));
}

/** Begins the part of an RDN's key that tells colliding spellings apart. No value's key holds it. */
const SPELLING_MARK = '\\~';

export function keyOfRdns(rdns: Rdns, rdnSchema: RdnSchema | undefined): string {
  const folding = rdnSchema?.folding ?? FOLDINGS.openldap;
  const key = joinKeys(rdns, rdnSchema, (value, { match }) => prepare(value, match, folding));
  if (!rdnSchema?.collisions.size) return key;
  const collides = suffixesOf(key).map((suffix) => rdnSchema.collisions.has(suffix));
  return key
    .split(',')
    .map((rdn, at) => (collides[at] ? rdn + SPELLING_MARK + digest(spellingOf(rdns[at] ?? [])) : rdn))
    .join(',');
}

/** The key as it was before any collision was known. */
export function withoutSpellings(key: string): string {
  return key.includes(SPELLING_MARK) ? key.replace(/\\~[^,]*/g, '') : key;
}

/** Equal for RDNs whose values are identical, however they are escaped and ordered. */
export function spellingOf(rdn: readonly NameComponent[]): string {
  return JSON.stringify(rdn.map(({ value }) => value).sort());
}

/** Whether a key has anything that a looser one could drop: capitals, other than ASCII, odd spaces, a spelling. */
export function canLoosen(key: string): boolean {
  return /[^ -@[-~]|[ =] | (?:[,+]|$)|\\~/.test(key);
}

/** Equal for all the spellings that the server might take for one name. */
export function looseKeyOfRdns(rdns: Rdns, rdnSchema: RdnSchema | undefined): string {
  const known = rdnSchema?.folding ?? FOLDINGS.openldap;
  const folding = known.isComplete ? known : FOLDINGS.loose;
  return joinKeys(rdns, rdnSchema, (value, { match }) =>
    prepare(value, match === 'unknown' ? 'caseIgnore' : match, folding),
  );
}

/** The key that login tokens and cursors are made with. It is part of their format, so it must never change. */
export function storedKeyOfRdns(rdns: Rdns, rdnSchema: RdnSchema | undefined): string {
  return joinKeys(rdns, rdnSchema, (value, { key, match }) => {
    const keepsCase = !STANDARD.has(key) && (match === 'caseExact' || match === 'octetString');
    const text = value.normalize('NFKC');
    return squeeze(keepsCase ? text : text.toLowerCase().replaceAll('ς', 'σ').normalize('NFKC'));
  });
}

function joinKeys(
  rdns: Rdns,
  rdnSchema: RdnSchema | undefined,
  keyOfValue: (value: string, attribute: NamingAttribute) => string,
): string {
  const keyOfComponent = ({ attribute, value, ber }: NameComponent): string => {
    const known = namingOf(attribute, rdnSchema);
    if (ber) return `${known.key}=${value}`;
    return `${known.key}=${keyOfValue(value, known).replace(/[,+\\]|^#/g, (char) => `\\${char.charCodeAt(0).toString(16)}`)}`;
  };
  return rdns.map((rdn) => rdn.map(keyOfComponent).sort().join('+')).join(',');
}

function prepare(value: string, match: NamingAttribute['match'], folding: Folding): string {
  if (match === 'octetString' || match === 'unknown') return value;
  const text = folding[match](value);
  // A value of spaces alone is not the empty one.
  return folding.squeezesDnSpaces ? squeeze(text) || text.slice(0, 1) : text;
}

function squeeze(text: string): string {
  return text.includes(' ') ? text.replace(/ +/g, ' ').replace(/^ | $/g, '') : text;
}
