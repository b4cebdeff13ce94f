/**
 * The keys of a DN: canonical, loose and stored. Two DNs have the same canonical key only if the server treats them
 * as the same name.
 */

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
  /** Whether the schema compares any of `STANDARD_KEYS` other than case-insensitively, which is very rare. */
  readonly hasExactStandardName: boolean;
  namingOf(attribute: string): NamingAttribute;
}

/** The attributes that most DNs are made of, with their aliases. These apply whatever the schema calls them. */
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

/** A pattern for DNs in printable ASCII that need no escapes, with single spaces between words. */
function plainDn(attribute: string): RegExp {
  const word = String.raw`[!$-*\--:?-[\]-~]+`;
  const rdn = `(?:${attribute})=${word}(?: ${word})*`;
  return new RegExp(`^${rdn}(?:,${rdn}){0,${MAX_DN_DEPTH - 1}}$`, 'i');
}

const PLAIN_AND_STANDARD = plainDn(STANDARD_KEYS.join('|'));
const PLAIN = plainDn('[a-z][a-z0-9-]*');

/**
 * PERF: the key of a DN without parsing it, if the key is just the text in lower case, as it nearly always is.
 * Undefined for any other text.
 */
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

/**
 * After a key collision, an RDN's key ends in this mark and a digest of its exact spelling. No value's key contains
 * it.
 */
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

/**
 * Whether the loose key could differ from this key: it has capitals, non-ASCII characters, extra spaces or a spelling
 * mark.
 */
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
