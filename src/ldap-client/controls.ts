/** Builds request controls, and reads response controls. */

import { PagedResultsControl, PersistentSearchControl } from 'ldapts';
import type { FilterTerm } from '../ldap/filter.js';
import { BerCursor, TAG } from './ber.js';
import { encodeSequence } from './request-writer.js';
import type { RequestControl } from './requests.js';
import type { Control, LdapResult } from './responses.js';
import { writeFilter } from './write-filter.js';

export const PAGED_RESULTS = PagedResultsControl.type;
export const MATCHED_VALUES = '1.2.826.0.1.3344810.2.3';
export const PROXIED_AUTHORIZATION = '2.16.840.1.113730.3.4.18';

export const NO_COOKIE: Buffer = Buffer.alloc(0);

/** The paged results control (RFC 2696). A size of 0 ends the search that the cookie belongs to. */
export function pagedResults(size: number, cookie: Buffer): RequestControl {
  return fromLdapts(new PagedResultsControl({ value: { size, cookie } }));
}

/** draft-ietf-ldapext-psearch-03. Asks for changes of these types only, each with an entry change notification. */
export function persistentSearchControl(changeTypes: number): RequestControl {
  const value = { changeTypes, changesOnly: true, returnECs: true };
  return fromLdapts(new PersistentSearchControl({ critical: true, value }));
}

function fromLdapts(control: PagedResultsControl | PersistentSearchControl): RequestControl {
  return {
    oid: control.type,
    critical: control.critical,
    writeValue: (writer) => control.writeControl(writer),
  };
}

/** The cookie for the next page, which is empty after the last. ldapts's parser reads a truncated cookie as empty. */
export function pagingCookieOf(result: LdapResult): Buffer {
  const parts = readControlValue(result.controls, PAGED_RESULTS);
  if (!parts) return NO_COOKIE;
  parts.integer();
  return parts.bytes();
}

/** A cursor over the SEQUENCE that is a response control's value, or undefined if the server did not send it. */
export function readControlValue(controls: readonly Control[], oid: string): BerCursor | undefined {
  const value = controls.find((control) => control.oid === oid)?.value;
  return value && new BerCursor(value).enter(TAG.sequence);
}

/** RFC 4370. The control is critical, so a server that lacks it cannot fall back on the service account's rights. */
export function proxiedAuthorization(dn: string): Control {
  return { oid: PROXIED_AUTHORIZATION, critical: true, value: Buffer.from(`dn:${dn}`) };
}

/** RFC 3876: the server returns only those values of each entry that match one of these terms. */
export function matchedValues(terms: readonly FilterTerm[]): Control {
  const value = encodeSequence((writer) => {
    for (const term of terms) writeFilter(writer, term);
  });
  return { oid: MATCHED_VALUES, critical: false, value };
}
