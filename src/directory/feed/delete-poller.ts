/**
 * Detects deletes on Active Directory for an account that cannot see tombstones, by checking that the entries in
 * `DnByIdIndex` still exist.
 */

import { chunks } from '../../common/lists.js';
import { equal, or } from '../../ldap/filter.js';
import { attributeListFor } from '../attribute-list.js';
import { RESULT } from '../../ldap-client/result-codes.js';
import { toFeedError, type FeedSession } from './feed-session.js';

const IDS_PER_SEARCH = 100;
const IDS_PER_INTERVAL = 2000;
/** How often the server's latest USN is read. That read costs the server next to nothing. */
const USN_CHECK_INTERVAL_MS = 500;

/** `readUsn` returns a number that every write on the server increases. Entries are checked only after it changes. */
export async function pollForDeletes(session: FeedSession, readUsn: () => Promise<number>): Promise<never> {
  const { dnById, pollInterval, onPossibleRename } = session.options;
  let uncheckedIds: string[] = [];
  for (let checkedUsn = await readUsn(); ;) {
    if (uncheckedIds.length === 0) {
      const usn = await readUsn();
      if (usn !== checkedUsn) {
        // The write may have deleted an entry that is known only as the value of a link.
        onPossibleRename();
        uncheckedIds = dnById.serviceAccountIds();
      }
      checkedUsn = usn;
    }
    const batch = uncheckedIds.splice(0, IDS_PER_INTERVAL);
    for (const ids of chunks(batch, IDS_PER_SEARCH)) await reportMissing(session, ids);
    // Limits the rate to IDS_PER_INTERVAL ids for each poll interval.
    const delayMs = (pollInterval * batch.length) / IDS_PER_INTERVAL;
    await session.pause(Math.max(delayMs, Math.min(USN_CHECK_INTERVAL_MS, pollInterval)));
  }
}

async function reportMissing(session: FeedSession, ids: readonly string[]): Promise<void> {
  const { dnById, serverInfo, onRawChange } = session.options;
  const filter = or(ids.map((id) => equal('objectGUID', Buffer.from(id, 'hex'))));
  const absent = new Set<string>(ids);
  for (const base of session.roots) {
    const result = await session.search(
      { base, filter, attributeList: attributeListFor(['objectGUID']) },
      ({ id = '' }) => absent.delete(id),
    );
    if (result.code !== RESULT.success) throw toFeedError(result, base);
  }
  for (const id of absent) {
    const name = dnById.dnOf(id);
    if (name !== undefined) onRawChange({ kind: 'deleted', id, dn: serverInfo.subschema.dn(name) });
  }
}
