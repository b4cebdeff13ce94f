/** The controls that the gateway sends of its own accord. */

import type { FilterTerm } from '../../ldap/filter.js';
import { BerCursor, TAG } from './ber-cursor.js';
import { encodeSequence, writeFilter } from './requests.js';
import type { Control, Result } from './responses.js';

export const PAGED_RESULTS = '1.2.840.113556.1.4.319';
export const MATCHED_VALUES = '1.2.826.0.1.3344810.2.3';

export const NO_COOKIE: Buffer = Buffer.alloc(0);

/** RFC 2696. A size of 0 releases the search that the cookie belongs to. */
export function pagedResults(size: number, cookie: Buffer): Control {
  const value = encodeSequence((writer) => {
    writer.writeInt(size);
    writer.value(cookie);
  });
  return { oid: PAGED_RESULTS, critical: false, value };
}

/** Empty after the last page. */
export function cookieOf(result: Result): Buffer {
  const value = result.controls.find(({ oid }) => oid === PAGED_RESULTS)?.value;
  if (!value) return NO_COOKIE;
  const parts = new BerCursor(value).enter(TAG.sequence);
  parts.integer();
  return parts.bytes();
}

/** RFC 3876: of each entry found, return only the values that match one of these terms. */
export function matchedValues(terms: readonly FilterTerm[]): Control {
  const value = encodeSequence((writer) => {
    for (const term of terms) writeFilter(writer, term);
  });
  return { oid: MATCHED_VALUES, critical: false, value };
}
