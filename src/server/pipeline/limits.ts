/** The limits on a request's text and variables, checked before anything recursive reads them. */
import { Lexer, type Source, TokenKind } from 'graphql';
import type { Settings } from '../../config/settings.js';
import { DirgraphError } from '../../common/errors.js';

export type Limits = Settings['limits'];

/** graphql-js parses, validates and coerces by recursion, and the stack holds a few thousand calls. */
export const MAX_NESTING_DEPTH = 500;

/** A response is held in one string, and V8's longest is just under twice this length. */
export const MAX_RESPONSE_BYTES = 256 * 1024 * 1024;

const OPENING = new Set([TokenKind.BRACE_L, TokenKind.BRACKET_L, TokenKind.PAREN_L]);
const CLOSING = new Set([TokenKind.BRACE_R, TokenKind.BRACKET_R, TokenKind.PAREN_R]);

export function limitExceeded(message: string): DirgraphError {
  return new DirgraphError('LIMIT_EXCEEDED', message);
}

export function bodyTooLarge({ body }: Limits): DirgraphError {
  return limitExceeded(`The request is larger than ${body} bytes. Send less, or raise limits.body.`);
}

export function nestedTooDeeply(): DirgraphError {
  return limitExceeded(
    `The request nests more than ${MAX_NESTING_DEPTH} levels, which no limits.depth allows. Flatten it.`,
  );
}

/** Enough for a body that is full of DNs, and for the largest `where` that people write. */
export function maxTokens({ body }: Limits): number {
  return Math.max(50_000, Math.floor(body / 40));
}

export function checkTokens(source: Source, limits: Limits): void {
  const max = maxTokens(limits);
  const lexer = new Lexer(source);
  let [tokens, nesting] = [0, 0];
  for (let { kind } = lexer.advance(); kind !== TokenKind.EOF; { kind } = lexer.advance()) {
    if (OPENING.has(kind) && ++nesting > MAX_NESTING_DEPTH) throw nestedTooDeeply();
    if (CLOSING.has(kind)) nesting--;
    if (++tokens > max) {
      throw limitExceeded(
        `The document has more than ${max} tokens. Pass long lists as variables, or raise limits.body.`,
      );
    }
  }
}

/** graphql-js coerces variables without yielding, and goes through every field of an input type for each object. */
export function checkVariableSize(variables: unknown, limits: Limits): void {
  let objects = 0;
  const check = (value: unknown, nesting: number): void => {
    if (typeof value !== 'object' || value === null) return;
    if (nesting > MAX_NESTING_DEPTH) throw nestedTooDeeply();
    if (++objects > maxTokens(limits)) {
      throw limitExceeded(
        `The variables hold more than ${maxTokens(limits)} objects and lists. Send fewer, or raise limits.body.`,
      );
    }
    for (const member of Object.values(value)) check(member, nesting + 1);
  };
  check(variables, 0);
}

/** All the bytes, or undefined as soon as there are more than `max`. */
export async function readUpTo(
  source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  max: number,
): Promise<Buffer | undefined> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of source) {
    length += chunk.length;
    if (length > max) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks, length);
}
