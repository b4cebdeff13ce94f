/**
 * Parses filters (RFC 4515 and RFC 4526), also with the spaces and line breaks that people add.
 *
 * ldapts has a parser too, but it reads each `\xx` as a character rather than a byte, which garbles UTF-8 and binary
 * values. It also refuses options and OIDs as attributes, and sets no limit on nesting.
 */

import { isUtf8 } from 'node:buffer';
import type { Value } from './entry.js';
import { quote } from '../common/errors.js';
import { and, not, or, present, type Filter } from './filter.js';
import { Scanner, withoutTrailingSpace } from './scanner.js';

/** In characters. */
export const MAX_FILTER_LENGTH = 1_048_576;
/** In pairs of parentheses. */
export const MAX_FILTER_DEPTH = 128;

/** Throws `BAD_USER_INPUT`, with the position of the fault. A value is a string if it is UTF-8. */
export function parseFilter(text: string): Filter {
  const scanner: Scanner = new Scanner(text, 'filter', MAX_FILTER_LENGTH);
  scanner.skipSpace();
  if (scanner.peek() === undefined) scanner.fail('it is empty. To match every entry, write (objectClass=*)');
  const filter = scanner.peek() === '(' ? readFilter(scanner, 1) : readContent(scanner, 1);
  scanner.skipSpace();
  if (scanner.peek() === ')') scanner.fail('this ")" closes nothing. Write one in a value as \\29');
  if (scanner.peek() !== undefined) {
    scanner.expected('the end', 'To join filters, write (&(a=1)(b=2)) or (|(a=1)(b=2))');
  }
  return filter;
}

function readFilter(scanner: Scanner, depth: number): Filter {
  const opening = scanner.at;
  if (depth > MAX_FILTER_DEPTH) scanner.fail(`it nests deeper than the limit of ${MAX_FILTER_DEPTH}`);
  if (!scanner.take('(')) scanner.expected('"("');
  scanner.skipSpace();
  // Active Directory takes a doubled pair of parentheses, so filters written for it have them.
  const filter = scanner.peek() === '(' ? readFilter(scanner, depth + 1) : readContent(scanner, depth);
  scanner.skipSpace();
  if (scanner.peek() === undefined) scanner.fail('this "(" is never closed', opening);
  if (!scanner.take(')')) scanner.expected('")"', 'Only "&" and "|" join filters, as in (&(a=1)(b=2))');
  return filter;
}

/** Reads what is between a pair of parentheses. */
function readContent(scanner: Scanner, depth: number): Filter {
  if (scanner.take('&')) return and(readList(scanner, depth));
  if (scanner.take('|')) return or(readList(scanner, depth));
  if (!scanner.take('!')) return readTerm(scanner);
  scanner.skipSpace();
  // Active Directory also accepts (!cn=Ada), without the inner parentheses, and Microsoft's examples use that.
  return not(scanner.peek() === '(' ? readFilter(scanner, depth + 1) : readTerm(scanner));
}

function readList(scanner: Scanner, depth: number): Filter[] {
  const filters: Filter[] = [];
  scanner.skipSpace();
  while (scanner.peek() !== ')' && scanner.peek() !== undefined) {
    filters.push(readFilter(scanner, depth + 1));
    scanner.skipSpace();
  }
  return filters;
}

const OPTION = /;[\w-]+/y;
const DN_FLAG = /:dn(?=:)/iy;
const TEXT = /[^()*\\]*/y;
const COMPARISONS = [
  ['~=', 'approx'],
  ['>=', 'gte'],
  ['<=', 'lte'],
] as const;

function readTerm(scanner: Scanner): Filter {
  if (scanner.peek() === ':') return readExtensible(scanner, undefined);
  const start = scanner.at;
  scanner.name('an attribute, such as cn');
  while (scanner.match(OPTION));
  const attribute = scanner.text.slice(start, scanner.at);
  const spaced = scanner.skipSpace();
  if (scanner.peek() === ':') return readExtensible(scanner, attribute);

  const kind = COMPARISONS.find(([operator]) => scanner.take(operator))?.[1];
  if (!kind && !scanner.take('=')) {
    const hint = scanner.peek() === '!' ? 'For "not equal", write (!(a=1))' : undefined;
    scanner.expected(`"=", ">=", "<=" or "~=" after ${quote(attribute)}`, hint);
  }
  // In (cn = *) both spaces are ignored. In (cn= *) the space is part of the value, as the RFC requires.
  if (spaced) scanner.skipSpace();
  return kind ? { kind, attribute, value: readWholeValue(scanner) } : readPattern(scanner, attribute);
}

function readPattern(scanner: Scanner, attribute: string): Filter {
  const initial = readValue(scanner);
  const rest: Value[] = [];
  while (scanner.take('*')) rest.push(readValue(scanner));
  const final = rest.pop();
  if (final === undefined) return { kind: 'equal', attribute, value: initial };
  const any = rest.filter((part) => part.length > 0);
  if (initial.length + any.length + final.length === 0) return present(attribute);
  return {
    kind: 'substrings',
    attribute,
    ...(initial.length > 0 && { initial }),
    any,
    ...(final.length > 0 && { final }),
  };
}

function readExtensible(scanner: Scanner, attribute: string | undefined): Filter {
  const start = scanner.at;
  const dnAttributes = scanner.match(DN_FLAG) !== '';
  let rule: string | undefined;
  if (!scanner.take(':=')) {
    scanner.take(':');
    rule = scanner.name('a matching rule or "="');
    if (!scanner.take(':=')) scanner.expected(`":=" after the matching rule ${quote(rule)}`);
  }
  if (!attribute && !rule) scanner.fail('an extensible match needs an attribute or a matching rule', start);
  return {
    kind: 'extensible',
    ...(attribute && { attribute }),
    ...(rule && { rule }),
    dnAttributes,
    value: readWholeValue(scanner),
  };
}

function readWholeValue(scanner: Scanner): Value {
  const value = readValue(scanner);
  if (scanner.peek() === '*') scanner.fail('"*" is a wildcard only after "=". Write a star itself as \\2a');
  return value;
}

/** Reads up to a wildcard, a closing parenthesis or the end. */
function readValue(scanner: Scanner): Value {
  const pieces: Buffer[] = [];
  let text = scanner.match(TEXT);
  while (scanner.peek() === '\\') {
    pieces.push(Buffer.from(text), readEscape(scanner));
    text = scanner.match(TEXT);
  }
  if (scanner.peek() === '(') scanner.fail('write "(" in a value as \\28, and ")" as \\29');
  if (scanner.peek() === undefined) text = withoutTrailingSpace(text);
  if (pieces.length === 0) return text;
  const bytes = Buffer.concat([...pieces, Buffer.from(text)]);
  return isUtf8(bytes) ? bytes.toString() : bytes;
}

/** The escapes of RFC 1960, which OpenLDAP's tools still take. */
const OLD_ESCAPE = /\\[*()\\]/y;

function readEscape(scanner: Scanner): Buffer {
  const bytes = scanner.hexEscapes() ?? Buffer.from(scanner.match(OLD_ESCAPE).slice(1));
  if (bytes.length === 0) scanner.fail('a backslash takes two hex digits. Write a backslash itself as \\5c');
  return bytes;
}
