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
const BETWEEN_GLANCES = 500;

/** `readUsn` returns a number that every write on the server increases. Entries are checked only after it changes. */
export async function pollForDeletes(session: FeedSession, version: () => Promise<number>): Promise<never> {
  const { dnById, pollInterval, onPossibleRename } = session.options;
  let waiting: string[] = [];
  for (let called = await version(); ;) {
    if (waiting.length === 0) {
      const now = await version();
      if (now !== called) {
        // The write may have deleted an entry that is known only as the value of a link.
        onPossibleRename();
        waiting = dnById.ownIds();
      }
      called = now;
    }
    const due = waiting.splice(0, IDS_PER_INTERVAL);
    for (const ids of chunks(due, IDS_PER_SEARCH)) await call(session, ids);
    // Limits the rate to IDS_PER_INTERVAL ids for each poll interval.
    const rest = (pollInterval * due.length) / IDS_PER_INTERVAL;
    await session.pause(Math.max(rest, Math.min(BETWEEN_GLANCES, pollInterval)));
  }
}

async function call(session: FeedSession, ids: readonly string[]): Promise<void> {
  const { dnById, serverInfo, tell } = session.options;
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
    const name = dnById.nameOf(id);
    if (name !== undefined) tell({ kind: 'deleted', id, dn: serverInfo.subschema.dn(name) });
  }
}
