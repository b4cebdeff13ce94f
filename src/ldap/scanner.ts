import { DirgraphError, quote } from '../common/errors.js';

/** A cursor over the text of a DN or filter, with the operations that both parsers need. */
export class Scanner {
  at = 0;

  constructor(
    readonly text: string,
    private readonly kind: 'DN' | 'filter',
    maxLength: number,
  ) {
    if (text.length > maxLength)
      this.fail(`it is longer than the limit of ${maxLength} characters`, maxLength);
    const broken = text.search(/[\0\p{Surrogate}]/u);
    if (text[broken] === '\0') this.fail('a NUL character must be written \\00', broken);
    if (broken !== -1) this.fail('half of a Unicode surrogate pair stands alone', broken);
  }

  /** Undefined at the end. */
  peek(): string | undefined {
    return this.text[this.at];
  }

  /** Moves past `expected`, if it is next. */
  take(expected: string): boolean {
    if (!this.text.startsWith(expected, this.at)) return false;
    this.at += expected.length;
    return true;
  }

  /** Moves past what a sticky pattern matches here, and returns it. */
  match(pattern: RegExp): string {
    const start = this.at;
    pattern.lastIndex = start;
    if (pattern.test(this.text)) this.at = pattern.lastIndex;
    return this.text.slice(start, this.at);
  }

  /** Moves past white space, and returns whether there was any. */
  skipSpace(): boolean {
    const start = this.at;
    while (isSpace(this.peek())) this.at++;
    return this.at > start;
  }

  /** The bytes of a run of escapes such as `\C3\98`, if one begins here. */
  hexEscapes(): Buffer | undefined {
    const start = this.at;
    while (this.match(HEX_ESCAPE));
    if (this.at === start) return undefined;
    return Buffer.from(this.text.slice(start, this.at).replaceAll('\\', ''), 'hex');
  }

  /** An attribute type or matching rule. Real schemas stray from RFC 4512: `2faSeed`, `door_code`. */
  name(what: string, hint?: string): string {
    const start = this.at;
    const name = this.match(NAME);
    if (name === '') this.expected(what, hint);
    if (/^[\d.]+$/.test(name) && (!name.includes('.') || name.includes('..') || name.endsWith('.'))) {
      this.fail(`${quote(name)} is neither a name nor an OID such as 2.5.4.3`, start);
    }
    return name;
  }

  expected(what: string, hint?: string): never {
    const next = this.text.codePointAt(this.at);
    const found = next === undefined ? 'the end' : quote(String.fromCodePoint(next));
    this.fail(`expected ${what}, but found ${found}${hint ? `. ${hint}` : ''}`);
  }

  fail(reason: string, at = this.at): never {
    const position = this.text.slice(0, at).replace(/[\u{10000}-\u{10ffff}]/gu, '.').length + 1;
    // A filter is not quoted: it may assert a password, and errors are logged.
    const subject = this.kind === 'DN' ? `The DN ${quote(this.text)}` : 'The filter';
    // The text may come from a string literal, from a variable or from a program, so the advice must suit all three.
    const note = /backslash|\\/.test(reason) ? ` ${DOUBLE_BACKSLASHES}` : '';
    throw new DirgraphError(
      'BAD_USER_INPUT',
      `${subject} is not valid at character ${position}: ${reason}.${note}`,
      {
        position,
      },
    );
  }
}

const DOUBLE_BACKSLASHES = 'Inside a quoted string in GraphQL or JSON, type each backslash twice.';
const NAME = /[A-Za-z0-9][\w.-]*/y;
const HEX_ESCAPE = /\\[0-9A-Fa-f]{2}/y;

function isSpace(char: string | undefined): boolean {
  return char === ' ' || char === '\t' || char === '\n' || char === '\r';
}

/** Unlike `trimEnd`, this leaves a no-break space, which is part of a value. */
export function withoutTrailingSpace(text: string): string {
  let end = text.length;
  while (isSpace(text[end - 1])) end--;
  return text.slice(0, end);
}
