/** Whether an entry is a given person's own. A DN's key does not settle that: it rests on a model of the server. */

import type { Dn } from '../ldap/dn.js';
import { spellingOf } from '../ldap/dn-key.js';
import type { Entry } from '../ldap/entry.js';
import { ID_ATTRIBUTES } from '../model/conventions.js';
import type { Caller } from '../auth/caller.js';

const ID_KEYS = ID_ATTRIBUTES.map((name) => name.toLowerCase());

/**
 * The directory has spelled both DNs. If it spelled them differently, they are two entries whose keys collide,
 * unless their id shows one entry that was renamed or that the server spells as it was asked.
 */
export function isOwnEntry(entry: Entry, { dn, entryId }: Pick<Caller, 'dn' | 'entryId'>): boolean {
  if (!dn || !entry.dn.equals(dn)) return false;
  return haveSameSpelling(entry.dn, dn) || (entryId !== undefined && idsOf(entry).includes(entryId));
}

/** Likewise for two entries. */
export function isSameEntry(entry: Entry, other: Entry): boolean {
  return entry.dn.equals(other.dn) && isOwnEntry(entry, { dn: other.dn, entryId: idsOf(other)[0] });
}

function haveSameSpelling(a: Dn, b: Dn): boolean {
  return a.text === b.text || a.rdns.map(spellingOf).join() === b.rdns.map(spellingOf).join();
}

function idsOf(entry: Entry): string[] {
  return ID_KEYS.flatMap((key) => entry.values(key)).map((id) =>
    typeof id === 'string' ? id : id.toString('hex'),
  );
}
