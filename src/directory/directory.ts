/** Everything that answers LDAP questions is a `Directory`, and directories stack. */

import type { Dn, Scope } from '../ldap/dn.js';
import type { Entry, Value } from '../ldap/entry.js';
import type { Warning } from '../ldap/errors.js';
import type { Filter } from '../ldap/filter.js';
import { after, type MaybePromise } from './maybe-promise.js';
import type { Selection } from './selection.js';

/** A method that cannot answer throws or rejects with a `DirgraphError`. An outage is never "nothing found". */
export interface Directory {
  /** One reading for each DN, in order. `passing`: they are unlikely to be wanted again, so no layer keeps them. */
  read(dns: readonly Dn[], selection: Selection, passing?: boolean): MaybePromise<readonly Reading[]>;

  /** `read` of one DN, with no lists made. Callers use the function `readOne`, which serves for any directory. */
  readOne?(dn: Dn, selection: Selection): MaybePromise<Reading>;

  /** For each value, every entry under the base DNs that holds it and matches `among`. */
  holders(question: Holding, values: readonly Value[]): MaybePromise<readonly (readonly Entry[])[]>;

  /** A base that does not exist finds nothing. A server's size limit is an error, never a short list. */
  search(search: Search): MaybePromise<Found>;

  /** Whether the entry holds the value; null if there is no such entry. */
  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null>;

  /**
   * Every entry of a subtree that matches, a batch at a time; the next is read once `take` has resolved.
   * Only a server has this. Files are in memory already, and `search` serves for them.
   */
  stream?(search: Pick<Search, 'base' | 'filter' | 'selection'>, take: Take): Promise<void>;

  /** What `read` would answer, if that is known without waiting. Only a layer with a memory has this. */
  peek?(dn: Dn, selection: Selection): Reading | undefined;

  /** Likewise for `holders`. */
  peekHolders?(question: Holding, value: Value): readonly Entry[] | undefined;
}

export function readOne(directory: Directory, dn: Dn, selection: Selection): MaybePromise<Reading> {
  return directory.readOne
    ? directory.readOne(dn, selection)
    : after(directory.read([dn], selection), firstOf);
}

function firstOf([reading = null]: readonly Reading[]): Reading {
  return reading;
}

/** The entry lives on another server. */
export class Referral {
  constructor(readonly urls: readonly string[]) {}
}

/** Null: there is no such entry. */
export type Reading = Entry | Referral | null;

export interface Holding {
  /** Equal for equal questions, in any process. */
  readonly key: string;
  readonly attribute: string;
  readonly among: Filter;
  readonly selection: Selection;
}

export interface Search {
  readonly base: Dn;
  readonly scope: Scope;
  readonly filter: Filter;
  readonly selection: Selection;
  /** Stop after this many entries, and say whether there were more. */
  readonly limit: number;
  /**
   * The selection is a few sort keys, wanted for many entries. A cache keeps such an answer as one list,
   * where it keeps any other as DNs and entries.
   */
  readonly scan?: boolean;
  readonly options?: SearchOptions;
}

export interface SearchOptions {
  readonly deref?: 'never' | 'searching' | 'finding' | 'always';
  /** In seconds. */
  readonly timeLimit?: number;
  readonly controls?: readonly {
    readonly oid: string;
    readonly critical: boolean;
    readonly value?: Buffer;
  }[];
}

export interface Found {
  /** In the server's order. */
  readonly entries: readonly Entry[];
  /** More entries match than `limit`. */
  readonly more: boolean;
  /** URLs of servers that may hold more. */
  readonly referrals: readonly string[];
  readonly warnings: readonly Warning[];
}

export type Take = (batch: Omit<Found, 'more'>) => Promise<void>;

export const NOTHING_FOUND: Found = { entries: [], more: false, referrals: [], warnings: [] };
