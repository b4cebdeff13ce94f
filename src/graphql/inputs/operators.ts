/**
 * The operators of `where`, as conditions. A value only ever becomes a leaf of a filter tree, so it cannot inject
 * terms.
 */

import { allOf, anyOf, type Condition, matching } from '../../graph/conditions/condition.js';
import { Dn } from '../../ldap/dn.js';
import type { Value } from '../../ldap/entry.js';
import { and, equal, type Filter, NEVER, not, present } from '../../ldap/filter.js';
import { mayBeReadAsFilter } from '../../ldap/filter-injection.js';
import { FOLDINGS } from '../../ldap/folding.js';
import { squeezed } from '../../ldap/string-preparation.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { bytesOf, decode, encode, hasForbiddenCharacter } from '../../ldap/syntaxes.js';
import { parseIsoTime } from '../../ldap/times.js';
import { SYNTAX } from '../../ldap/value-kinds.js';
import { CREATED_AT, MODIFIED_AT } from '../../model/conventions.js';
import { utf8Bytes } from './utf8-bytes.js';

type Operand = string | number | boolean | Dn;

export interface Operands {
  eq: Operand;
  in: readonly Operand[];
  present: boolean;
  startsWith: string;
  endsWith: string;
  contains: string;
  approx: string;
  gte: Operand;
  lte: Operand;
  gt: Operand;
  lt: Operand;
}

type Operators = {
  readonly [Name in keyof Operands]: (type: AttributeType, operand: Operands[Name]) => Condition;
};

export const OPERATORS: Operators = {
  eq: (type, operand) => orSameSecond(type, operand, equalTo(type, operand)),
  in: (type, operands) => anyOf(operands.map((operand) => OPERATORS.eq(type, operand))),
  present: (type, wanted) => matching(wanted ? hasValue(type) : not(hasValue(type))),
  startsWith: (type, text) => substringMatch(type, text, 'startsWith'),
  endsWith: (type, text) => substringMatch(type, text, 'endsWith'),
  contains: (type, text) => substringMatch(type, text, 'includes'),
  approx: approxMatch,
  gte: (type, operand) =>
    orSameSecond(type, operand, rangeMatch(type, operand, { kind: 'gte', strict: false })),
  lte: (type, operand) =>
    orSameSecond(type, operand, rangeMatch(type, operand, { kind: 'lte', strict: false })),
  gt: (type, operand) =>
    orSameSecond(type, operand, rangeMatch(type, operand, { kind: 'gte', strict: true })),
  lt: (type, operand) =>
    orSameSecond(type, operand, rangeMatch(type, operand, { kind: 'lte', strict: true })),
};

/** For the octet strings in `schema.text`. They are matched byte for byte, as the server matches them. */
export const UTF8_OPERATORS: Operators = {
  ...OPERATORS,
  eq: (type, text) => equalTo(type, utf8Bytes(type, String(text)).toString('base64')),
  in: (type, texts) => anyOf(texts.map((text) => UTF8_OPERATORS.eq(type, text))),
  approx: (type, text) => UTF8_OPERATORS.eq(type, text),
  startsWith: (type, text) => utf8SubstringMatch(type, text, 'startsWith'),
  endsWith: (type, text) => utf8SubstringMatch(type, text, 'endsWith'),
  contains: (type, text) => utf8SubstringMatch(type, text, 'includes'),
};

const FILETIME_NEVER = 2n ** 63n - 1n;
const FILETIME_TICKS_PER_MS = 10_000n;

type Accepts = (stored: Value) => boolean;

/** Leaves a match to the server, unless the server would get this value wrong. */
function matchOf(type: AttributeType, filter: Filter, value: Value, accepts: Accepts): Condition {
  if (typeof value !== 'string') return matching(filter);
  if (value.includes('\0')) return inGateway(type, accepts, textBeforeNulFilter(type, value));
  // A term with a value that the syntax forbids is Undefined, and stays so under NOT.
  return hasForbiddenCharacter(type, value) ? inGateway(type, accepts, filter) : matching(filter);
}

/** Matches on the text before a NUL. No NUL is sent, because 389 DS and Samba truncate text there or refuse it. */
function textBeforeNulFilter({ name, substrings }: AttributeType, text: string): Filter {
  const start = text.slice(0, text.indexOf('\0')).trim();
  if (start === '' || substrings === undefined) return present(name);
  return { kind: 'substrings', attribute: name, any: [start] };
}

function inGateway(
  attribute: AttributeType,
  accepts: Accepts,
  candidates = present(attribute.name),
): Condition {
  return { kind: 'value', attribute, accepts, candidates };
}

function equalsValue(value: Value): Accepts {
  if (Buffer.isBuffer(value)) return (stored) => Buffer.isBuffer(stored) && stored.equals(value);
  return (stored) => foldCase(stored) === foldCase(value);
}

function encodeOperand(type: AttributeType, operand: Operand): Value {
  return encode(type, operand instanceof Dn ? operand.wire : operand);
}

function rangeFilter(kind: 'gte' | 'lte', { name }: AttributeType, value: Value | bigint): Filter {
  return { kind, attribute: name, value: typeof value === 'bigint' ? String(value) : value };
}

/** Matches entries with a value. A FILETIME's two "never" values read as null in a field, so they do not count. */
function hasValue(type: AttributeType): Filter {
  if (type.kind !== 'fileTime') return present(type.name);
  return and([rangeFilter('gte', type, 1n), rangeFilter('lte', type, FILETIME_NEVER - 1n)]);
}

function equalTo(type: AttributeType, operand: Operand): Condition {
  const value = encodeOperand(type, operand);
  if (value.length === 0) return matching(NEVER);
  if (type.kind === 'fileTime') return allOf([OPERATORS.gte(type, operand), OPERATORS.lte(type, operand)]);
  if (type.equality === undefined) return inGateway(type, equalsValue(value));
  const filter = equal(type.name, value);
  if (type.kind === 'string' && mayBeReadAsFilter(value) && !value.includes('\0')) {
    const normalize = /exact/i.test(type.equality) ? String : foldCase;
    const wanted = squeezed(normalize(value), 'whole');
    return inGateway(type, (stored) => squeezed(normalize(stored), 'whole') === wanted, filter);
  }
  return matchOf(type, filter, value, equalsValue(value));
}

function approxMatch(type: AttributeType, text: string): Condition {
  if (text === '' || type.equality === undefined) return equalTo(type, text);
  const value = encodeOperand(type, text);
  return matchOf(type, { kind: 'approx', attribute: type.name, value }, value, equalsValue(value));
}

function substringMatch(
  type: AttributeType,
  text: string,
  test: 'startsWith' | 'endsWith' | 'includes',
): Condition {
  if (text === '') return matching(present(type.name));
  const part = encodeOperand(type, text);
  const normalize = /exact/i.test(type.equality ?? '') ? String : foldCase;
  const accepts: Accepts = (stored) => normalize(stored)[test](normalize(part));
  if (type.substrings === undefined) return inGateway(type, accepts);
  const filter: Filter = {
    kind: 'substrings',
    attribute: type.name,
    initial: test === 'startsWith' ? part : undefined,
    any: test === 'includes' ? [part] : [],
    final: test === 'endsWith' ? part : undefined,
  };
  return matchOf(type, filter, part, accepts);
}

/** Few servers have a substring rule for octet strings, so the gateway compares them. */
function utf8SubstringMatch(
  type: AttributeType,
  text: string,
  test: 'startsWith' | 'endsWith' | 'includes',
): Condition {
  // Latin-1 has one character for each byte.
  const part = utf8Bytes(type, text).toString('latin1');
  return inGateway(type, (stored) => bytesOf(stored).toString('latin1')[test](part));
}

function foldCase(value: Value): string {
  return FOLDINGS.loose.caseIgnore(value.toString());
}

/**
 * Widens a comparison to the operand's whole second. Most servers truncate their own timestamps: a change at
 * 09:30:01.505 is stored as 09:30:01, which may have been before or after an operand of 09:30:01.485. So that no change
 * is missed, that stored time satisfies every comparison with that operand. A stored time with a fraction is compared
 * as it is.
 */
function orSameSecond(type: AttributeType, operand: Operand, condition: Condition): Condition {
  const time = type.kind === 'time' && mayBeCutToSeconds(type) ? parseIsoTime(String(operand)) : undefined;
  if (time === undefined || time % 1000 === 0) return condition;
  const second = new Date(Math.floor(time / 1000) * 1000).toISOString();
  return anyOf([condition, equalTo(type, second)]);
}

/** Checks the names too, because definitions inferred from an LDIF dump do not say what the server maintains. */
function mayBeCutToSeconds({ name, operational, readOnly, syntax }: AttributeType): boolean {
  return (
    operational || readOnly || syntax === SYNTAX.utcTime || [...CREATED_AT, ...MODIFIED_AT].includes(name)
  );
}

/** A range comparison. LDAP has only `>=` and `<=`, so a `strict` one moves the bound or excludes equality. */
function rangeMatch(
  type: AttributeType,
  operand: Operand,
  { kind, strict }: { kind: 'gte' | 'lte'; strict: boolean },
): Condition {
  const value = encodeOperand(type, operand);
  const step = strict ? (kind === 'gte' ? 1n : -1n) : 0n;
  if (type.kind === 'fileTime') {
    // A field shows whole milliseconds, so a comparison covers all the ticks of a millisecond.
    const firstTick = BigInt(value.toString()) + step * FILETIME_TICKS_PER_MS;
    const bound = kind === 'gte' ? firstTick : firstTick + FILETIME_TICKS_PER_MS - 1n;
    return matching(and([rangeFilter(kind, type, bound), hasValue(type)]));
  }
  if (type.ordering === undefined) {
    const bound = (magnitudeOf(type, value) ?? 0n) + step;
    return inGateway(type, (stored) => {
      const magnitude = magnitudeOf(type, stored);
      return magnitude !== undefined && (kind === 'gte' ? magnitude >= bound : magnitude <= bound);
    });
  }
  if (type.kind !== 'time') return matching(rangeFilter(kind, type, BigInt(value.toString()) + step));
  const orEqual = rangeFilter(kind, type, value);
  return matching(strict ? and([orEqual, not(equal(type.name, value))]) : orEqual);
}

function magnitudeOf({ kind, syntax }: AttributeType, value: Value): bigint | undefined {
  const decodedValue = decode(kind, value, syntax);
  if (decodedValue === undefined || decodedValue === null) return undefined;
  return BigInt(kind === 'time' ? Date.parse(String(decodedValue)) : decodedValue);
}
