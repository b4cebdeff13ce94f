/**
 * Tests whether two DNs name the same entry. Equal DN keys are not enough for access decisions: a key depends on our
 * model of the server's folding, which may be wrong.
 */

import type { Dn } from '../ldap/dn.js';
import { spellingOf } from '../ldap/dn-key.js';
import type { Entry } from '../ldap/entry.js';
import { ID_ATTRIBUTES } from '../model/conventions.js';
import type { Caller } from '../auth/caller.js';

const ID_KEYS = ID_ATTRIBUTES.map((name) => name.toLowerCase());

/**
 * Whether this is the caller's own entry. Both DNs came from the directory, so equal keys with different spellings
 * mean a key collision between two entries. The exception is when the ids match: the entry was renamed, or the server
 * echoes the spelling of the request.
 */
export function isOwnEntry(entry: Entry, { dn, entryId }: Pick<Caller, 'dn' | 'entryId'>): boolean {
  if (!dn || !entry.dn.equals(dn)) return false;
  return haveSameSpelling(entry.dn, dn) || (entryId !== undefined && idsOf(entry).includes(entryId));
}

/** The same test as `isOwnEntry`, for two entries. */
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
