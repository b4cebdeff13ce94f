import type { Warning } from '../../common/errors.js';
import type { LdapResult } from '../../ldap-client/responses.js';
import type { Entry } from '../../ldap/entry.js';

/** Everything that the server returned for one search request. */
export interface SearchReply {
  /** Only the entries that are in scope and under the base DNs. Attributes that came in ranges are complete. */
  readonly entries: Entry[];
  /** The URLs of the SearchResultReference messages. */
  readonly references: string[];
  readonly warnings: Warning[];
  readonly result: LdapResult;
}
