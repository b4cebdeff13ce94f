/** Parses and prints one schema definition (RFC 4512, section 4.1), allowing the deviations that real servers have. */
import { quote } from '../common/errors.js';

export interface Definition {
  /** Not always numeric: 389 DS has `nsHost-oid`, and OpenLDAP's configuration has macros. */
  readonly oid: string;
  /** By upper-case keyword. A flag such as `SINGLE-VALUE` has no values. */
  readonly fields: ReadonlyMap<string, readonly string[]>;
}

export class DefinitionError extends Error {
  override readonly name = 'DefinitionError';
}

/** In characters. Active Directory's longest is about 10,000. */
export const MAX_DEFINITION_LENGTH = 500_000;

const WITH_VALUES = 'NAME DESC SUP EQUALITY ORDERING SUBSTR SYNTAX USAGE MUST MAY AUX NOT'.split(' ');
const FLAGS = 'OBSOLETE SINGLE-VALUE COLLECTIVE NO-USER-MODIFICATION ABSTRACT STRUCTURAL AUXILIARY'.split(
  ' ',
);
const KEYWORDS = new Set([...WITH_VALUES, ...FLAGS]);
/** A second list would silently replace the first. `SYNTAX` may repeat, as it does in some saved snapshots. */
const GIVEN_ONCE = ['NAME', 'SUP', 'MUST', 'MAY'];

const TOKEN = /[\s$]*(?:([()])|(['"])|([^\s$()']+)|$)/y;
const AFTER_QUOTE = /[\s$()'"]|$/y;
const AFTER_LOOSE_QUOTE = new RegExp(
  String.raw`\s*(?:(?:\)\s*){1,2}$|(?:\)\s*)?(?:X-|(?:${[...KEYWORDS].join('|')})[\s()']))|\s+'`,
  'y',
);
const KEYWORD_AFTER_QUOTE = /^[^']*'.*\s(?:NAME|SUP|EQUALITY|SYNTAX|MUST|MAY|SINGLE-VALUE)\s/s;

/** A numeric OID with no empty part, or a name. */
const OID = /^(?:\d+(?:\.\d+)*|(?![\d.]+$)\w[\w.:-]*)$/;
/** An extension, a vendor's own keyword such as `INDEXED`, or a length bound set apart from its syntax. */
const OTHER_KEYWORD = /^(?:[Xx]-[\w.-]+|[A-Z][A-Z_-]+|\{\d+\})$/;

interface Token {
  readonly kind: '(' | ')' | 'word' | 'quoted';
  readonly text: string;
}

export function parseDefinition(text: string): Definition {
  if (text.length > MAX_DEFINITION_LENGTH) {
    throw new DefinitionError(`it is longer than ${MAX_DEFINITION_LENGTH} characters`);
  }
  // OpenLDAP numbers the values in cn=config: {0}( 2.5.4.2 …
  const body = text.replace(/^\s*\{\d+\}/, '');
  try {
    return assemble(tokenize(body, AFTER_QUOTE, false));
  } catch (error) {
    if (!(error instanceof DefinitionError)) throw error;
    // eDirectory does not escape apostrophes, so only what follows a quote shows whether it closes the string.
    const definition = parseWithBareApostrophes(body);
    if (!definition) throw error;
    return definition;
  }
}

/** Undefined if the text is still malformed, or if a quoted string would swallow the fields that follow it. */
function parseWithBareApostrophes(text: string): Definition | undefined {
  try {
    const tokens = tokenize(text, AFTER_LOOSE_QUOTE, true);
    return tokens.some((token) => KEYWORD_AFTER_QUOTE.test(token.text)) ? undefined : assemble(tokens);
  } catch (error) {
    if (error instanceof DefinitionError) return undefined;
    throw error;
  }
}

export function printDefinition({ oid, fields }: Definition): string {
  const parts = [...fields].map(([keyword, values]) => {
    if (values.length === 0 && !takesValues(keyword)) return keyword;
    const quoted = keyword === 'NAME' || keyword === 'DESC' || keyword.startsWith('X-');
    const list = quoted ? values.map(printQuoted).join(' ') : values.join(' $ ');
    return `${keyword} ${values.length === 1 ? list : `( ${list} )`}`;
  });
  return ['(', oid, ...parts, ')'].join(' ');
}

function printQuoted(text: string): string {
  return `'${text.replaceAll('\\', '\\5C').replaceAll("'", '\\27')}'`;
}

function takesValues(keyword: string): boolean {
  return WITH_VALUES.includes(keyword) || keyword.startsWith('X-');
}

function tokenize(text: string, afterQuote: RegExp, bareQuotes: boolean): Token[] {
  const tokens: Token[] = [];
  let at = 0;
  for (;;) {
    TOKEN.lastIndex = at;
    const [, bracket, mark, word] = TOKEN.exec(text) ?? [];
    at = TOKEN.lastIndex;
    if (bracket === '(' || bracket === ')') tokens.push({ kind: bracket, text: bracket });
    else if (word !== undefined) tokens.push({ kind: 'word', text: word });
    else if (mark === undefined) return tokens;
    else {
      let end = text.indexOf(mark, at);
      while (end !== -1 && !matchesAt(afterQuote, text, end + 1)) {
        end = bareQuotes ? text.indexOf(mark, end + 1) : -1;
      }
      if (end === -1) throw new DefinitionError('a quote is not closed');
      const inside = text.slice(at, end).replace(/\\(27|5c)/gi, (_, hex) => (hex === '27' ? "'" : '\\'));
      tokens.push({ kind: 'quoted', text: inside });
      at = end + 1;
    }
  }
}

function matchesAt(pattern: RegExp, text: string, at: number): boolean {
  pattern.lastIndex = at;
  return pattern.test(text);
}

function assemble(tokens: readonly Token[]): Definition {
  if (tokens[0]?.kind !== '(') throw new DefinitionError('it does not begin with "("');
  if (tokens.at(-1)?.kind !== ')') throw new DefinitionError('it does not end with ")"');
  const inner = tokens.slice(1, -1);
  const oid = inner[0];
  if (!isValue(oid) || !OID.test(oid.text)) throw new DefinitionError('it has no OID');

  const fields = new Map<string, string[]>();
  let at = 1;
  for (let token = inner[at++]; token; token = inner[at++]) {
    const keyword = token.text.toUpperCase();
    if (token.kind !== 'word' || !(KEYWORDS.has(keyword) || OTHER_KEYWORD.test(token.text))) {
      throw new DefinitionError(`${quote(token.text)} is where a keyword belongs`);
    }
    if (fields.has(keyword) && GIVEN_ONCE.includes(keyword)) {
      throw new DefinitionError(`${keyword} is given twice`);
    }
    const values: string[] = [];
    const next = inner[at];
    if (next?.kind === '(' && !FLAGS.includes(keyword)) {
      for (let item = inner[++at]; item?.kind !== ')'; item = inner[++at]) {
        if (!item || item.kind === '(') throw new DefinitionError(`the list after ${keyword} is not closed`);
        values.push(item.text);
      }
      at++;
    } else if (takesValues(keyword) || (next?.kind === 'quoted' && !FLAGS.includes(keyword))) {
      if (!isValue(next)) throw new DefinitionError(`${keyword} has no value`);
      values.push(next.text);
      at++;
    }
    fields.set(keyword, values);
  }
  return { oid: oid.text, fields };
}

function isValue(token: Token | undefined): token is Token {
  return token?.kind === 'quoted' || (token?.kind === 'word' && !KEYWORDS.has(token.text));
}
