/** A position in a list. It holds no server's paging cookie, so it works on any replica and after a restart. */

import { z } from 'zod';
import { digest } from '../../common/digest.js';
import { DirgraphError, quote } from '../../common/errors.js';
import { areValidSortKeys, type Ordering, type SortPosition } from './order.js';

export interface Cursor extends SortPosition {
  /** A digest of the list's arguments. */
  readonly list: string;
  /** The size of the first page, which determines the order of an unsorted list. See `load-page.ts`. */
  readonly firstPageSize: number;
  /** The id of the list's result snapshot, or null if none has been made yet. */
  readonly snapshotId: string | null;
  /** The entry's index in the list. */
  readonly index: number;
}

const VERSION = 1;
const CHECKSUM_LENGTH = 4;

const count = z.int().nonnegative();
const sortKey = z.union([z.string(), z.number(), z.boolean(), z.null()]);
const cursorTuple = z.tuple([
  z.literal(VERSION),
  z.string(),
  count,
  z.string().nullable(),
  count,
  z.string(),
  z.array(sortKey),
]);

export function printCursor({ list, firstPageSize, snapshotId, index, dn, keys }: Cursor): string {
  const body = Buffer.from(
    JSON.stringify([VERSION, list, firstPageSize, snapshotId, index, dn, keys]),
  ).toString('base64url');
  return body + checksumOf(body);
}

/** Parses a cursor, and checks that it came from a list with the same arguments. */
export function parseCursor(
  text: string,
  expectedList: string,
  order: readonly Ordering[],
  argument: 'after' | 'before',
): Cursor {
  const invalidAt = text.search(/[^\w-]/);
  if (invalidAt !== -1) throw notACursor(argument, text, invalidAt + 1);
  const body = text.slice(0, -CHECKSUM_LENGTH);
  const parsed = text.endsWith(checksumOf(body)) ? cursorTuple.safeParse(decodeJson(body)) : undefined;
  if (!parsed?.success) throw notACursor(argument, text, 1);
  const [, list, firstPageSize, snapshotId, index, dn, keys] = parsed.data;
  if (list !== expectedList) {
    throw new DirgraphError(
      'BAD_USER_INPUT',
      `${argument}: this cursor is from a list with other arguments. Repeat the arguments of the page that gave it, or start again without it.`,
    );
  }
  if (order.length > 0 && !areValidSortKeys(order, keys)) throw notACursor(argument, text, 1);
  return { list, firstPageSize, snapshotId, index, dn, keys };
}

function notACursor(argument: string, text: string, position: number): DirgraphError {
  return new DirgraphError(
    'BAD_USER_INPUT',
    `${argument}: ${quote(text)} is not a cursor, from position ${position}. Pass ${argument === 'after' ? 'an endCursor' : 'a startCursor'} or an edge's cursor as it was given.`,
    { position },
  );
}

/** A checksum that detects a truncated or mistyped cursor. It is not a signature, and need not be. */
function checksumOf(body: string): string {
  return digest(body, CHECKSUM_LENGTH);
}

function decodeJson(body: string): unknown {
  try {
    return JSON.parse(Buffer.from(body, 'base64url').toString());
  } catch {
    return undefined;
  }
}
