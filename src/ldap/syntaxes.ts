/** Converts stored values (RFC 4517) to and from their form in JSON. */
import type { AttributeType } from './attribute-types.js';
import type { Value } from './entry.js';
import { DirgraphError, quote } from '../common/errors.js';
import { parseGuid, parseSid, printGuid, printSid } from './identifiers.js';
import { parseFileTime, parseIsoTime, parseTime, printFileTime, printTime } from './times.js';
import { SYNTAX, type ValueKind } from './value-kinds.js';

/** Null is a time that means "never". */
export type Decoded = string | number | boolean | null;

/**
 * Undefined if the value's syntax does not allow it. DNs are not checked. `syntax` matters only for times, where it
 * decides whether `200405091000Z` is in 2004 or in 2020.
 */
export function decode(kind: ValueKind, value: Value, syntax?: string): Decoded | undefined {
  if (typeof value === 'string' && (kind === 'string' || kind === 'dn')) return value;
  if (kind === 'binary') return bytesOf(value).toString('base64');
  // Samba's tools and PowerShell write identifiers into dumps as text.
  if (kind === 'guid') return printGuid(parseGuid(value.toString()) ?? bytesOf(value));
  if (kind === 'sid') return printSid(parseSid(value.toString()) ?? bytesOf(value));
  if (typeof value !== 'string') return undefined;
  switch (kind) {
    case 'string':
    case 'dn':
      return value;
    case 'nameAndUid':
      return value.endsWith("'B") ? value.replace(/(?<!\\)((?:\\\\)*)#'[01]*'B$/, '$1') : value;
    case 'postalAddress':
      return value.replace(/\$|\\24|\\5c/gi, (mark) => (mark === '$' ? '\n' : mark === '\\24' ? '$' : '\\'));
    case 'boolean':
      return BOOLEANS.get(value.trim().toUpperCase());
    case 'integer': {
      const digits = canonicalInteger(value);
      return Number.isSafeInteger(Number(digits)) ? Number(digits) : digits;
    }
    case 'largeInteger':
      return canonicalInteger(value);
    case 'time':
      return isoOf(parseTime(value.trim(), syntax));
    case 'fileTime':
      return isoOf(parseFileTime(value.trim()));
  }
}

/** The form in which a server takes a value, in a filter or a write. */
export function encode(type: AttributeType, value: string | number | boolean): Value {
  const encoded = tryEncode(type, value);
  if (encoded !== undefined) return encoded;
  const expected =
    type.syntax === SYNTAX.utcTime ? `${EXPECTED.time}, in the years 1950 to 2049` : EXPECTED[type.kind];
  const given = type.secret ? 'The value' : quote(String(value));
  throw new DirgraphError('BAD_USER_INPUT', `${given} does not suit ${type.name}, which takes ${expected}.`);
}

const UNPRINTABLE = /[^A-Za-z\d'()+,./:=? -]/;

/** The characters that each narrow syntax forbids (RFC 4517, section 3.3). */
const FORBIDDEN: Readonly<Partial<Record<string, RegExp>>> = {
  [SYNTAX.ia5String]: /\P{ASCII}/u,
  [SYNTAX.numericString]: /[^\d ]/,
  [SYNTAX.printableString]: UNPRINTABLE,
  [SYNTAX.telephoneNumber]: UNPRINTABLE,
  [SYNTAX.countryString]: UNPRINTABLE,
};

export function hasForbiddenCharacter({ syntax }: AttributeType, text: string): boolean {
  return FORBIDDEN[syntax ?? '']?.test(text) ?? false;
}

const BOOLEANS = new Map([
  ['TRUE', true],
  ['FALSE', false],
]);

const A_TIME = 'a date, or a time with its zone, such as 2031-04-05T09:30:00Z';
const A_NUMBER = 'a whole number, as a string if it is beyond 2^53';

const EXPECTED: Record<ValueKind, string> = {
  string: 'text',
  postalAddress: 'text',
  dn: 'a DN',
  nameAndUid: 'a DN',
  boolean: 'true or false',
  integer: A_NUMBER,
  largeInteger: A_NUMBER,
  time: A_TIME,
  fileTime: `${A_TIME}, from 1601 on`,
  guid: 'a GUID such as 44434241-4645-4847-494a-4b4c4d4e4f50',
  sid: 'a SID such as S-1-5-32-544',
  binary: 'base64',
};

function tryEncode(type: AttributeType, value: string | number | boolean): Value | undefined {
  const text = String(value);
  switch (type.kind) {
    case 'string':
    case 'dn':
    case 'nameAndUid':
      return text;
    case 'postalAddress':
      return text.replaceAll('\\', '\\5C').replaceAll('$', '\\24').replace(/\r?\n/g, '$');
    case 'boolean':
      return BOOLEANS.has(text.toUpperCase()) ? text.toUpperCase() : undefined;
    case 'integer':
    case 'largeInteger':
      // A larger number has been rounded already.
      return typeof value === 'number' && !Number.isSafeInteger(value) ? undefined : canonicalInteger(text);
    case 'time':
    case 'fileTime': {
      const time = parseIsoTime(text);
      if (time === undefined) return undefined;
      return type.kind === 'time' ? printTime(time, type) : printFileTime(time);
    }
    case 'guid':
      return parseGuid(text);
    case 'sid':
      return parseSid(text);
    case 'binary':
      return parseBase64(text);
  }
}

/** Without a plus sign or leading zeros, which files have and RFC 4517, section 3.3.16, does not. */
function canonicalInteger(text: string): string | undefined {
  const [, sign, digits] = /^([+-]?)(\d+)$/.exec(text.trim()) ?? [];
  const magnitude = digits?.replace(/^0+(?=\d)/, '');
  return sign === '-' && magnitude && magnitude !== '0' ? `-${magnitude}` : magnitude;
}

/** `Buffer.from` alone would skip whatever is not base64. */
export function parseBase64(text: string): Buffer | undefined {
  const compact = text.replace(/\s/g, '').replace(/={1,2}$/, '');
  return /[^\w+/-]/.test(compact) || compact.length % 4 === 1 ? undefined : Buffer.from(compact, 'base64');
}

function isoOf(time: number | null | undefined): string | null | undefined {
  return typeof time === 'number' ? new Date(Math.floor(time)).toISOString() : time;
}

export function bytesOf(value: Value): Buffer {
  return typeof value === 'string' ? Buffer.from(value) : value;
}
