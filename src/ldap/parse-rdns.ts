/**
 * Parses a DN into RDNs. It accepts RFC 4514, and the older forms of RFC 1779 and RFC 2253, section 4, which people
 * still type and servers still return.
 */

import { isUtf8 } from 'node:buffer';
import { quote } from '../common/errors.js';
import { Scanner, withoutTrailingSpace } from './scanner.js';

/** In characters. OpenLDAP stops at 8,192 bytes. */
export const MAX_DN_LENGTH = 16_384;
/** In RDNs. */
export const MAX_DN_DEPTH = 256;

export interface NameComponent {
  /** As spelled, less any `OID.` prefix. */
  readonly attribute: string;
  /** Unescaped. */
  readonly value: string;
  /** The value is not text: it is `#` and the hex of its BER encoding. */
  readonly ber?: true;
}

export interface ParsedRdns {
  readonly rdns: readonly (readonly NameComponent[])[];
  /** The text of the first RDN, and that of all the others. */
  readonly first: string;
  readonly rest: string;
}

export function parseRdns(text: string): ParsedRdns {
  const scanner: Scanner = new Scanner(text, 'DN', MAX_DN_LENGTH);
  const rdns: NameComponent[][] = [];
  let first = '';
  let rest = '';
  scanner.skipSpace();
  if (scanner.peek() === undefined) return { rdns, first, rest };

  for (;;) {
    const start = scanner.at;
    if (rdns.length === MAX_DN_DEPTH) scanner.fail(`it has more than the limit of ${MAX_DN_DEPTH} RDNs`);
    if (rdns.length === 1) rest = text.slice(start);
    const rdn: NameComponent[] = [];
    do {
      scanner.skipSpace();
      rdn.push(readComponent(scanner, rdns.length + rdn.length > 0));
      if (rdns.length === 0) first = text.slice(start, scanner.at);
      scanner.skipSpace();
    } while (scanner.take('+'));
    rdns.push(rdn);

    if (scanner.peek() === undefined) return { rdns, first, rest };
    if (!scanner.take(',') && !scanner.take(';')) scanner.expected('"," after the value');
    scanner.skipSpace();
  }
}

const OID_PREFIX = /oid\.(?=\d)/iy;
const BARE_TEXT = /[^,;+"<>\\]*/y;
const QUOTED_TEXT = /[^"\\]*/y;
const HEX_VALUE = /#(?:[0-9a-f]{2})+(?=[ \t\r\n]*(?:[,;+]|$))/iy;
const ESCAPE_SEPARATOR = 'Put a backslash before a "," or ";" or "+" that is part of a value';

function readComponent(scanner: Scanner, followsSeparator: boolean): NameComponent {
  scanner.match(OID_PREFIX);
  const attribute = scanner.name('an attribute, such as cn', followsSeparator ? ESCAPE_SEPARATOR : undefined);
  scanner.skipSpace();
  if (!scanner.take('=')) {
    scanner.expected(
      `"=" after ${quote(attribute)}`,
      followsSeparator ? ESCAPE_SEPARATOR : 'A DN looks like uid=ada,ou=people,dc=example,dc=com',
    );
  }
  scanner.skipSpace();
  if (scanner.peek() === '#') return { attribute, ...readHexValue(scanner) };
  return { attribute, value: scanner.peek() === '"' ? readQuotedValue(scanner) : readBareValue(scanner) };
}

/** Stops before any spaces that follow the value. */
function readBareValue(scanner: Scanner): string {
  let value = '';
  for (;;) {
    const run = scanner.match(BARE_TEXT);
    const next = scanner.peek();
    if (next === '"' || next === '<' || next === '>') scanner.fail(`write ${next} in a value as \\${next}`);
    if (next !== '\\') {
      const kept = withoutTrailingSpace(run);
      scanner.at -= run.length - kept.length;
      return value + kept;
    }
    value += run + readEscape(scanner);
  }
}

function readQuotedValue(scanner: Scanner): string {
  const opening = scanner.at++;
  let value = scanner.match(QUOTED_TEXT);
  while (scanner.peek() === '\\') value += readEscape(scanner) + scanner.match(QUOTED_TEXT);
  if (!scanner.take('"')) scanner.fail('this quotation mark is never closed', opening);
  return value;
}

function readEscape(scanner: Scanner): string {
  const start = scanner.at;
  const bytes = scanner.hexEscapes();
  if (bytes) {
    if (!isUtf8(bytes)) scanner.fail('the escaped bytes are not UTF-8. Write the character itself', start);
    return bytes.toString();
  }
  const char = scanner.text[start + 1];
  if (char === undefined) scanner.fail('nothing follows the backslash. Write a backslash itself as \\\\');
  // A needless escape of punctuation is harmless. Before a letter, as in CORP\ada, it would lose a backslash.
  if (/[A-Za-z0-9]/.test(char)) {
    scanner.fail('a backslash takes two hex digits or a punctuation mark. Write a backslash itself as \\\\');
  }
  scanner.at += 2;
  return char;
}

/** OCTET STRING, UTF8String, NumericString, PrintableString, TeletexString, IA5String and VisibleString. */
const TEXT_TAGS = new Set([0x04, 0x0c, 0x12, 0x13, 0x14, 0x16, 0x1a]);
const BMP_STRING = 0x1e;

/** RFC 4514, section 2.4. An encoded string is the same name as that string written out. */
function readHexValue(scanner: Scanner): Omit<NameComponent, 'attribute'> {
  const start = scanner.at;
  const hex = scanner.match(HEX_VALUE).toLowerCase();
  if (hex === '') scanner.fail('"#" begins a value in hex. Write a "#" that begins text as \\#');
  const bytes = Buffer.from(hex.slice(1), 'hex');
  const content = berContent(bytes);
  if (!content) scanner.fail('the hex is not one BER value. Write a "#" that begins text as \\#', start);

  const tag = bytes.readUInt8(0);
  if (TEXT_TAGS.has(tag) && isUtf8(content)) return { value: content.toString() };
  if (tag === BMP_STRING && content.length % 2 === 0) {
    const value = content.swap16().toString('utf16le');
    if (!/\p{Surrogate}/u.test(value)) return { value };
  }
  return { value: hex, ber: true };
}

/** X.690, section 8.1.3. Two bytes of length cover the longest DN. */
function berContent(bytes: Buffer): Buffer | undefined {
  const first = bytes[1];
  if (first === undefined || first === 0x80 || first > 0x82) return undefined;
  const start = first < 0x80 ? 2 : 2 + first - 0x80;
  if (bytes.length < start) return undefined;
  const length = first < 0x80 ? first : bytes.readUIntBE(2, start - 2);
  return bytes.length === start + length ? bytes.subarray(start) : undefined;
}
