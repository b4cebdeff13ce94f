/** A cursor holds a place, and no server's cookie, so it works on any replica and after a restart. */

import { z } from 'zod';
import { digest } from '../../common/digest.js';
import { DirgraphError, quote } from '../../common/errors.js';
import { areKeysFor, type Ordering, type SortPosition } from './order.js';

export interface Cursor extends SortPosition {
  /** A digest of the list's arguments. */
  readonly list: string;
  /** The size of the first page, which fixes how an unsorted list begins. */
  readonly headSize: number;
  /** A digest of the whole list, once it has been made, and the entry's index in it. */
  readonly walk: string | null;
  readonly index: number;
}

const VERSION = 1;
const CHECK_LENGTH = 4;

const count = z.int().nonnegative();
const sortKey = z.union([z.string(), z.number(), z.boolean(), z.null()]);
const encoded = z.tuple([
  z.literal(VERSION),
  z.string(),
  count,
  z.string().nullable(),
  count,
  z.string(),
  z.array(sortKey),
]);

export function printCursor({ list, headSize, walk, index, dn, keys }: Cursor): string {
  const body = Buffer.from(JSON.stringify([VERSION, list, headSize, walk, index, dn, keys])).toString(
    'base64url',
  );
  return body + checkOf(body);
}

/** Reads a cursor, which must be one that this list gave. */
export function parseCursor(text: string, wantedList: string, order: readonly Ordering[]): Cursor {
  const stray = text.search(/[^\w-]/);
  if (stray !== -1) throw notACursor(text, stray + 1);
  const body = text.slice(0, -CHECK_LENGTH);
  const parsed = text.endsWith(checkOf(body)) ? encoded.safeParse(jsonIn(body)) : undefined;
  if (!parsed?.success) throw notACursor(text, 1);
  const [, list, headSize, walk, index, dn, keys] = parsed.data;
  if (list !== wantedList) {
    throw new DirgraphError(
      'BAD_USER_INPUT',
      'after: this cursor is from a list with other arguments. Repeat the arguments of the page that gave it, or start again without it.',
    );
  }
  if (order.length > 0 && !areKeysFor(order, keys)) throw notACursor(text, 1);
  return { list, headSize, walk, index, dn, keys };
}

function notACursor(text: string, position: number): DirgraphError {
  return new DirgraphError(
    'BAD_USER_INPUT',
    `after: ${quote(text)} is not a cursor, from position ${position}. Pass an endCursor or an edge's cursor as it was given.`,
    { position },
  );
}

/** Tells a cursor that was cut or mistyped from one that points elsewhere. It is no secret, and need not be. */
function checkOf(body: string): string {
  return digest(body, CHECK_LENGTH);
}

function jsonIn(body: string): unknown {
  try {
    return JSON.parse(Buffer.from(body, 'base64url').toString());
  } catch {
    return undefined;
  }
}
