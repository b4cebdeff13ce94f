/**
 * The change feed by persistent search (draft-ietf-ldapext-psearch-03). The server states the kind of each change,
 * and the old DN of a renamed entry.
 */

import { EntryChangeNotificationControl, PersistentSearchControl } from 'ldapts';
import { TAG } from '../../ldap-client/ber.js';
import { readControlValue, persistentSearchControl } from '../../ldap-client/controls.js';
import { CannotResume, type FeedEntry, type FeedSession } from './feed-session.js';

export const PERSISTENT_SEARCH = PersistentSearchControl.type;
const ENTRY_CHANGE = EntryChangeNotificationControl.type;

/** By the draft's `changeType` bit. */
const KINDS = new Map<number, 'added' | 'deleted' | 'modified' | 'moved'>([
  [1, 'added'],
  [2, 'deleted'],
  [4, 'modified'],
  [8, 'moved'],
]);

export function persistentSearch(session: FeedSession): Promise<never> {
  if (session.options.isResuming) throw new CannotResume('a persistent search has no position');
  const controls = [persistentSearchControl([...KINDS.keys()].reduce((all, bit) => all | bit))];
  return session.runPersistentSearches({ attributeList: session.attributeList, controls }, (feedEntry) =>
    report(session, feedEntry),
  );
}

function report({ options }: FeedSession, { entry, completeEntry, id, controls }: FeedEntry): void {
  const parts = readControlValue(controls, ENTRY_CHANGE);
  const kind = parts && KINDS.get(parts.integer(TAG.enumerated));
  if (!kind) {
    options.onMissedChanges();
    return;
  }
  const previousDn = parts.peek() === TAG.string ? options.serverInfo.subschema.tryDn(parts.text()) : null;
  options.onRawChange({ kind, id, dn: entry.dn, previousDn: previousDn ?? undefined, entry: completeEntry });
}
