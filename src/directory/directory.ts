/** The read interface for one request. Each layer of the directory stack implements it and wraps the layer beneath. */

import type { Dn, Scope } from '../ldap/dn.js';
import type { Entry, Value } from '../ldap/entry.js';
import type { Warning } from '../common/errors.js';
import type { Filter } from '../ldap/filter.js';
import type { AttributeType } from '../ldap/subschema.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { AttributeList } from './attribute-list.js';

/** A method that cannot answer throws or rejects with a `DirgraphError`. An outage is never "nothing found". */
export interface Directory {
  /**
   * One result for each DN, in order. With `noCache`, the entries are unlikely to be needed again, so no layer caches
   * them.
   */
  read(
    dns: readonly Dn[],
    attributeList: AttributeList,
    noCache?: boolean,
  ): MaybePromise<readonly ReadResult[]>;

  /** PERF: `read` for one DN, without allocating arrays. Call the function `readOne`, which works on any directory. */
  readOne?(dn: Dn, attributeList: AttributeList): MaybePromise<ReadResult>;

  /** For each value, every entry under the base DNs that holds it and matches the lookup's `restriction`. */
  findByValues(lookup: ValueLookup, values: readonly Value[]): MaybePromise<readonly (readonly Entry[])[]>;

  /**
   * A base that does not exist gives an empty result. Hitting the server's size limit is an error, never a short
   * list.
   */
  search(search: Search): MaybePromise<SearchResult>;

  /** Whether the entry holds the value; null if there is no such entry. */
  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null>;

  /**
   * Passes every matching entry to `onPage`, and reads each page once the previous call has resolved.
   * Only a server implements it. LDIF files are in memory already, so use `search` for them.
   */
  stream?(search: StreamedSearch, onPage: OnPage): Promise<void>;

  /**
   * The entries that exist at a long list of DNs, as one array that the cache keeps up to date: see list-edits.ts. They
   * are read with `attributeList`, but only the attributes in `needed` are sure to be there. Undefined if the entries
   * must be read in batches with `read`, as when they are not cached.
   */
  readAll?(
    dns: readonly Dn[],
    attributeList: AttributeList,
    needed: AttributeList,
  ): MaybePromise<readonly Entry[] | undefined>;

  /** Those of these attributes that the caller's grants show of an entry. Absent where no grants apply. */
  readableAttributes?(dn: Dn, types: readonly AttributeType[]): MaybePromise<readonly AttributeType[]>;

  /** What `read` would return, if that is known without I/O. Only caching layers implement it. */
  peek?(dn: Dn, attributeList: AttributeList): ReadResult | undefined;

  /** What `findByValues` would return for one value, if that is known without I/O. */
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

/** `Directory.stream` on any directory. One that cannot stream gives its whole result as one page. */
export async function streamSearch(
  directory: Directory,
  search: StreamedSearch,
  onPage: OnPage,
): Promise<void> {
  if (directory.stream) await directory.stream(search, onPage);
  else await onPage(await directory.search({ ...search, scope: search.scope ?? 'sub', limit: Infinity }));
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

/**
 * A search for the entries that hold given values of `attribute` and match `restriction`. Make one with
 * `valueLookup`.
 */
export interface ValueLookup {
  /** Equal for equal lookups, in any process. */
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
   * Marks a scan: a search for many entries with only a few attributes, such as sort keys. The cache stores a scan's
   * result as one list, and any other result as a list of DNs plus separate entries.
   */
  readonly scan?: boolean;
  readonly options?: SearchOptions;
}

export interface StreamedSearch extends Pick<Search, 'base' | 'filter' | 'attributeList' | 'options'> {
  /** By default, the subtree. */
  readonly scope?: Scope;
  /** As in `Search`: the entries have few attributes, so pages can be large. They will not be cached. */
  readonly scan?: boolean;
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
