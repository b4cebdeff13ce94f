/** Everything that answers LDAP questions is a `Directory`, and directories stack. */

import type { Dn, Scope } from '../ldap/dn.js';
import type { Entry, Value } from '../ldap/entry.js';
import type { Warning } from '../common/errors.js';
import type { Filter } from '../ldap/filter.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { AttributeList } from './attribute-list.js';

/** A method that cannot answer throws or rejects with a `DirgraphError`. An outage is never "nothing found". */
export interface Directory {
  /** One reading for each DN, in order. `noCache`: they are unlikely to be wanted again, so no layer keeps them. */
  read(
    dns: readonly Dn[],
    attributeList: AttributeList,
    noCache?: boolean,
  ): MaybePromise<readonly ReadResult[]>;

  /** `read` of one DN, with no lists made. Callers use the function `readOne`, which serves for any directory. */
  readOne?(dn: Dn, attributeList: AttributeList): MaybePromise<ReadResult>;

  /** For each value, every entry under the base DNs that holds it and matches `restriction`. */
  findByValues(lookup: ValueLookup, values: readonly Value[]): MaybePromise<readonly (readonly Entry[])[]>;

  /** A base that does not exist finds nothing. A server's size limit is an error, never a short list. */
  search(search: Search): MaybePromise<SearchResult>;

  /** Whether the entry holds the value; null if there is no such entry. */
  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null>;

  /**
   * Every entry of a subtree that matches, a batch at a time; the next is read once `take` has resolved.
   * Only a server has this. Files are in memory already, and `search` serves for them.
   */
  stream?(search: Pick<Search, 'base' | 'filter' | 'attributeList'>, take: OnPage): Promise<void>;

  /** What `read` would answer, if that is known without waiting. Only a layer with a memory has this. */
  peek?(dn: Dn, attributeList: AttributeList): ReadResult | undefined;

  /** Likewise for `findByValues`. */
  peekByValues?(lookup: ValueLookup, value: Value): readonly Entry[] | undefined;
}

export function readOne(
  directory: Directory,
  dn: Dn,
  attributeList: AttributeList,
): MaybePromise<ReadResult> {
  return directory.readOne
    ? directory.readOne(dn, attributeList)
    : andThen(directory.read([dn], attributeList), firstOf);
}

function firstOf([result = null]: readonly ReadResult[]): ReadResult {
  return result;
}

/** The entry lives on another server. */
export class Referral {
  constructor(readonly urls: readonly string[]) {}
}

/** Null: there is no such entry. */
export type ReadResult = Entry | Referral | null;

export interface ValueLookup {
  /** Equal for equal questions, in any process. */
  readonly key: string;
  readonly attribute: string;
  readonly restriction: Filter;
  readonly attributeList: AttributeList;
}

export interface Search {
  readonly base: Dn;
  readonly scope: Scope;
  readonly filter: Filter;
  readonly attributeList: AttributeList;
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

export interface SearchResult {
  /** In the server's order. */
  readonly entries: readonly Entry[];
  /** More entries match than `limit`. */
  readonly more: boolean;
  /** URLs of servers that may hold more. */
  readonly referrals: readonly string[];
  readonly warnings: readonly Warning[];
}

export type OnPage = (batch: Omit<SearchResult, 'more'>) => Promise<void>;

export const EMPTY_SEARCH_RESULT: SearchResult = { entries: [], more: false, referrals: [], warnings: [] };
