/** The matching rules (RFC 4517, section 4.2): how each prepares a value, and where it may be used. */
import type { AttributeType } from './attribute-types.js';
import type { Dn } from './dn.js';
import type { Value } from './entry.js';
import type { Folding } from './folding.js';
import type { ObjectClass } from './object-classes.js';
import { type SubstringPosition, squeezed } from './string-preparation.js';
import { bytesOf, decode } from './syntaxes.js';
import { parseTime } from './times.js';
import { SYNTAX } from './value-kinds.js';
import { BIT_STRING, BOOLEAN, UUID } from './value-patterns.js';

/** What matching rules need of a `Subschema`. */
interface MatchingSchema {
  readonly folding: Folding;
  attribute(description: string): AttributeType | undefined;
  objectClass(nameOrOid: string): ObjectClass | undefined;
  tryDn(text: string): Dn | null;
}

export interface MatchingContext {
  readonly type: AttributeType;
  readonly subschema: MatchingSchema;
}

/** The equality, ordering and substring rules for one kind of value. */
export interface MatchingRuleFamily {
  /** The value's normal form, which is equal for equal values. Undefined for an invalid value. */
  prepare(value: Value, context: MatchingContext, position: SubstringPosition): string | undefined;
  /** Orders two prepared values. Without it, they sort by code point. */
  compare?(a: string, b: string): number;
  readonly syntaxes: readonly string[];
  /** What a filter may assert, where that is stricter than what a file may hold. */
  readonly assertion?: RegExp;
}

export interface MatchingRule {
  readonly family: MatchingRuleFamily;
  readonly use: 'equality' | 'ordering' | 'substrings' | 'allBits' | 'anyBit' | 'inChain';
}

type PrepareText = (
  text: string,
  position: SubstringPosition,
  context: MatchingContext,
) => string | undefined;

function textual(
  syntaxes: readonly string[],
  prepare: PrepareText,
  compare?: MatchingRuleFamily['compare'],
): MatchingRuleFamily {
  return {
    syntaxes,
    compare,
    prepare: (value, context, position) =>
      typeof value === 'string' ? prepare(value, position, context) : undefined,
  };
}

const STRINGS = [
  SYNTAX.directoryString,
  SYNTAX.printableString,
  SYNTAX.countryString,
  SYNTAX.telephoneNumber,
];
const IA5 = [SYNTAX.ia5String, SYNTAX.countryString];

const caseIgnore = textual(
  STRINGS,
  (text, position, { subschema }) => squeezed(subschema.folding.caseIgnore(text), position) || undefined,
);
const caseExact = textual(
  STRINGS,
  (text, position, { subschema }) => squeezed(subschema.folding.caseExact(text), position) || undefined,
);

// These two accept any text, although IA5 is ASCII: a dump from Active Directory has non-ASCII mail addresses.
const caseIgnoreIA5 = textual(IA5, (text, _, { subschema }) =>
  squeezed(subschema.folding.caseIgnore(text), 'whole'),
);
const caseExactIA5 = textual(IA5, (text, _, { subschema }) =>
  squeezed(subschema.folding.caseExact(text), 'whole'),
);

const caseIgnoreList = textual([SYNTAX.postalAddress], (text, _, { subschema }) =>
  subschema.folding
    .caseIgnore(text)
    .split('$')
    .map((line) => squeezed(line, 'whole'))
    .join('$'),
);

const numericString = textual([SYNTAX.numericString], (text) =>
  /^[\d ]+$/.test(text) ? text.replaceAll(' ', '') || ' ' : undefined,
);

const telephoneNumber = textual([SYNTAX.telephoneNumber], (text, _, { subschema }) =>
  text === '' ? undefined : subschema.folding.caseIgnore(text).replace(/[ \u2010\u2212-]/g, '') || ' ',
);

const integer = textual(
  [SYNTAX.integer, SYNTAX.largeInteger],
  (text) => decode('largeInteger', text)?.toString(),
  (a, b) => Number(BigInt(a) - BigInt(b)),
);

const generalizedTime = textual(
  [SYNTAX.generalizedTime, SYNTAX.utcTime],
  (text, _, { type }) => parseTime(text.trim(), type.syntax)?.toString(),
  (a, b) => Number(a) - Number(b),
);

const boolean: MatchingRuleFamily = {
  ...textual([SYNTAX.boolean], (text) => decode('boolean', text)?.toString()),
  assertion: BOOLEAN,
};

const bitString = textual([SYNTAX.bitString], (text) => (BIT_STRING.test(text) ? text : undefined));
const csn = textual([SYNTAX.csn], (text) => (/^\d{14}\S*Z#\S+$/.test(text) ? text.toLowerCase() : undefined));

const uuid = textual([SYNTAX.uuid], (text) => (UUID.test(text) ? text.toLowerCase() : undefined));

const objectIdentifier = textual([SYNTAX.oid], (text, _, { subschema }) => {
  const named = subschema.objectClass(text) ?? subschema.attribute(text);
  return named?.key ?? (text.trim().toLowerCase() || undefined);
});

const distinguishedName = textual([SYNTAX.dn], (text, _, { subschema }) => subschema.tryDn(text)?.key);

const uniqueMember = textual([SYNTAX.nameAndUid], (text, _, { subschema }) => {
  const dn = String(decode('nameAndUid', text));
  return subschema.tryDn(dn)?.key.concat(text.slice(dn.length));
});

const octetString: MatchingRuleFamily = {
  syntaxes: [SYNTAX.octetString],
  prepare(value, { type }) {
    // Active Directory also takes a SID as text.
    const identifier = type.kind === 'sid' || type.kind === 'guid' ? decode(type.kind, value) : undefined;
    return identifier?.toString() ?? bytesOf(value).toString('latin1');
  },
};

type Oids = [equality: string, ordering?: string, substrings?: string];

function standard(...arcs: [number, number?, number?]): Oids {
  return arcs.map((arc) => (arc === undefined ? undefined : `2.5.13.${arc}`)) as Oids;
}

const FAMILIES: [name: string, MatchingRuleFamily, Oids][] = [
  ['objectIdentifier', objectIdentifier, standard(0)],
  ['distinguishedName', distinguishedName, standard(1)],
  ['caseIgnore', caseIgnore, standard(2, 3, 4)],
  ['caseExact', caseExact, standard(5, 6, 7)],
  ['numericString', numericString, standard(8, 9, 10)],
  ['caseIgnoreList', caseIgnoreList, standard(11, undefined, 12)],
  ['boolean', boolean, standard(13)],
  ['integer', integer, standard(14, 15)],
  ['bitString', bitString, standard(16)],
  ['octetString', octetString, standard(17, 18, 19)],
  ['telephoneNumber', telephoneNumber, standard(20, undefined, 21)],
  ['uniqueMember', uniqueMember, standard(23)],
  ['generalizedTime', generalizedTime, standard(27, 28)],
  ['caseExactIA5', caseExactIA5, ['1.3.6.1.4.1.1466.109.114.1', undefined, '1.3.6.1.4.1.4203.1.2.1']],
  ['caseIgnoreIA5', caseIgnoreIA5, ['1.3.6.1.4.1.1466.109.114.2', undefined, '1.3.6.1.4.1.1466.109.114.3']],
  ['uuid', uuid, ['1.3.6.1.1.16.2', '1.3.6.1.1.16.3']],
  ['csn', csn, ['1.3.6.1.4.1.4203.666.11.2.2', '1.3.6.1.4.1.4203.666.11.2.3']],
];

const RULES = new Map<string, MatchingRule>();

function define(rule: MatchingRule, name: string, oid: string | undefined): void {
  if (oid !== undefined) RULES.set(name.toLowerCase(), rule).set(oid, rule);
}

for (const [name, family, [equality, ordering, substrings]] of FAMILIES) {
  define({ family, use: 'equality' }, `${name}Match`, equality);
  define({ family, use: 'ordering' }, `${name}OrderingMatch`, ordering);
  define({ family, use: 'substrings' }, `${name}SubstringsMatch`, substrings);
}

export const BITWISE_AND = '1.2.840.113556.1.4.803';
const BITWISE_OR = '1.2.840.113556.1.4.804';
export const BITWISE_RULES: ReadonlySet<string> = new Set([BITWISE_AND, BITWISE_OR]);
/** LDAP_MATCHING_RULE_IN_CHAIN (MS-ADTS, 3.1.1.3.4.4.3) follows links through other entries. */
export const IN_CHAIN = '1.2.840.113556.1.4.1941';

// MS-ADTS 3.1.1.3.4.4. The names are OpenLDAP's.
define({ family: integer, use: 'allBits' }, 'integerBitAndMatch', BITWISE_AND);
define({ family: integer, use: 'anyBit' }, 'integerBitOrMatch', BITWISE_OR);
define({ family: distinguishedName, use: 'inChain' }, 'inChainMatch', IN_CHAIN);

export function ruleNamed(nameOrOid: string): MatchingRule | undefined {
  return RULES.get(nameOrOid.toLowerCase());
}

/**
 * The family of a rule that a type declares. An unknown rule is treated as caseIgnore, or octetString for a binary
 * type.
 */
export function familyOf(rule: string | undefined, type: AttributeType): MatchingRuleFamily | undefined {
  if (rule === undefined) return undefined;
  return ruleNamed(rule)?.family ?? (type.binary ? octetString : caseIgnore);
}
