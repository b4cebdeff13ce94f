/** A record of the change log. It is stored as JSON, which replicas of different releases may share. */

import type { Dn } from '../../ldap/dn.js';
import { Entry } from '../../ldap/entry.js';

/** The values of the attributes that rules and `hide` test, by attribute key. */
export type AccessValues = Readonly<Record<string, readonly (string | { readonly base64: string })[]>>;

/** An entry on one side of a change, as far as it takes to decide who could read it. */
export interface EntryImage {
  readonly dn: string;
  readonly values?: AccessValues | undefined;
}

export interface ChangeRecord {
  /** The entry's `id`, as callers know it. */
  readonly id: string;
  /** Absent for an add. */
  readonly before?: EntryImage | undefined;
  /** Absent for a delete. */
  readonly after?: EntryImage | undefined;
  /**
   * The keys of the attributes whose values changed, of `EntryStates.comparedKeys`. Absent if the record may stand for
   * several changes, of which one undid another.
   */
  readonly changed?: readonly string[] | undefined;
  /** Other entries link or linked to this one, so a `manager` rule may reach them through it. */
  readonly mayBeManager?: true | undefined;
}

/** Undefined if the entry has none of the attributes. */
export function accessValuesOf(entry: Entry, keys: readonly string[]): AccessValues | undefined {
  if (keys.length === 0) return undefined;
  const encode = (key: string): AccessValues[string] =>
    entry
      .values(key)
      .map((value) => (typeof value === 'string' ? value : { base64: value.toString('base64') }));
  return Object.fromEntries(keys.toSorted().map((key) => [key, encode(key)]));
}

export function entryWith(dn: Dn, accessValues: AccessValues = {}): Entry {
  return Entry.of(
    dn,
    Object.entries(accessValues).map(([key, stored]) => {
      const values = stored.map((each) =>
        typeof each === 'string' ? each : Buffer.from(each.base64, 'base64'),
      );
      return [key, { name: key, values }] as const;
    }),
  );
}
