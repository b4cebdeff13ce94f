/** Notices deletes that Active Directory hides from an ordinary account, by asking for the entries that are known. */

import { chunks } from '../../common/lists.js';
import { equal, or } from '../../ldap/filter.js';
import { attributeListFor } from '../attribute-list.js';
import { RESULT } from '../../ldap-client/result-codes.js';
import { toFeedError, type FeedSession } from './feed-session.js';

const IDS_PER_SEARCH = 100;
const IDS_PER_INTERVAL = 2000;
/** Asking for the version costs the server next to nothing. */
const BETWEEN_GLANCES = 500;

/** `version` gives a number that every change on the server moves on, so that a quiet one is not asked. */
export async function pollForDeletes(session: FeedSession, version: () => Promise<number>): Promise<never> {
  const { dnById, pollInterval, onPossibleRename } = session.options;
  let waiting: string[] = [];
  for (let called = await version(); ;) {
    if (waiting.length === 0) {
      const now = await version();
      if (now !== called) {
        onPossibleRename();
        waiting = dnById.ownIds();
      }
      called = now;
    }
    const due = waiting.splice(0, IDS_PER_INTERVAL);
    for (const ids of chunks(due, IDS_PER_SEARCH)) await call(session, ids);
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
