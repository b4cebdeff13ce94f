/** Notices deletes that Active Directory hides from an ordinary account, by asking for the entries that are known. */

import { chunks } from '../../../common/lists.js';
import { equal, or } from '../../../ldap/filter.js';
import { select } from '../../selection.js';
import { RESULT } from '../result-codes.js';
import { failureOf, type Watch } from './watch.js';

const IDS_PER_SEARCH = 100;
const IDS_PER_INTERVAL = 2000;
/** Asking for the version costs the server next to nothing. */
const BETWEEN_GLANCES = 500;

/** `version` gives a number that every change on the server moves on, so that a quiet one is not asked. */
export async function callRoll(watch: Watch, version: () => Promise<number>): Promise<never> {
  const { whereabouts, pollInterval, suspect } = watch.options;
  let waiting: string[] = [];
  for (let called = await version(); ;) {
    if (waiting.length === 0) {
      const now = await version();
      if (now !== called) {
        suspect();
        waiting = whereabouts.ownIds();
      }
      called = now;
    }
    const due = waiting.splice(0, IDS_PER_INTERVAL);
    for (const ids of chunks(due, IDS_PER_SEARCH)) await call(watch, ids);
    const rest = (pollInterval * due.length) / IDS_PER_INTERVAL;
    await watch.pause(Math.max(rest, Math.min(BETWEEN_GLANCES, pollInterval)));
  }
}

async function call(watch: Watch, ids: readonly string[]): Promise<void> {
  const { whereabouts, description, tell } = watch.options;
  const filter = or(ids.map((id) => equal('objectGUID', Buffer.from(id, 'hex'))));
  const absent = new Set<string>(ids);
  for (const base of watch.roots) {
    const result = await watch.search({ base, filter, selection: select(['objectGUID']) }, ({ id = '' }) =>
      absent.delete(id),
    );
    if (result.code !== RESULT.success) throw failureOf(result, base);
  }
  for (const id of absent) {
    const name = whereabouts.nameOf(id);
    if (name !== undefined) tell({ kind: 'deleted', id, dn: description.subschema.dn(name) });
  }
}
