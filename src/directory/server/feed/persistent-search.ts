/** Persistent search (draft-ietf-ldapext-psearch-03), which names the kind of each change and a rename's old DN. */

import { TAG } from '../ber-cursor.js';
import { partsOf } from '../controls.js';
import { encodeSequence } from '../requests.js';
import type { Seen, Watch } from './watch.js';

export const PERSISTENT_SEARCH = '2.16.840.1.113730.3.4.3';
const ENTRY_CHANGE = '2.16.840.1.113730.3.4.7';

const KINDS = new Map<number, 'added' | 'deleted' | 'modified' | 'moved'>([
  [1, 'added'],
  [2, 'deleted'],
  [4, 'modified'],
  [8, 'moved'],
]);

export function persistentSearch(watch: Watch): Promise<never> {
  const value = encodeSequence((writer) => {
    writer.writeInt([...KINDS.keys()].reduce((all, bit) => all | bit));
    writer.writeBoolean(true); // changesOnly
    writer.writeBoolean(true); // returnECs
  });
  const controls = [{ oid: PERSISTENT_SEARCH, critical: true, value }];
  return watch.stand({ selection: watch.selection, controls }, (seen) => report(watch, seen));
}

function report({ options }: Watch, { entry, whole, id, controls }: Seen): void {
  const parts = partsOf(controls, ENTRY_CHANGE);
  const kind = parts && KINDS.get(parts.integer(TAG.enumerated));
  if (!kind) {
    options.missed();
    return;
  }
  const previousDn = parts.peek() === TAG.string ? options.description.subschema.tryDn(parts.text()) : null;
  options.tell({ kind, id, dn: entry.dn, previousDn: previousDn ?? undefined, entry: whole });
}
