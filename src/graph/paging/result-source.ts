/** The entries that a connection pages through, before they are sorted or cut into pages. */

import type { SearchResult, Search, SearchOptions } from '../../directory/directory.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import { attributeListFor, type AttributeList } from '../../directory/attribute-list.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import { ALWAYS } from '../../ldap/filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { type Graph, union } from '../graph.js';
import { fromSearch, type Load, type ResultList, type Stream, take } from '../stream.js';

export interface ResultSource {
  /** The first entries, with the main attribute list: at least `size` if that many exist. The rest are not read. */
  firstPage(size: number): MaybePromise<ResultList>;
  /** Every entry, with at least these attributes. */
  all(attributes: readonly AttributeType[]): MaybePromise<ResultList>;
  /** Reads in full the entries that `all` listed, perhaps in an earlier request. `uncachedList` is as in `Graph.entries`. */
  readonly load: (dns: readonly Dn[], uncachedList?: AttributeList) => ReturnType<Load<Dn>>;
}

/** A base DN with a scope. One query may have several, such as one for each configured base DN. */
export interface SearchBase {
  readonly base: Dn;
  readonly scope: Scope;
}

export type SearchQuery = Pick<Search, 'filter' | 'options'> & {
  readonly searchBases: readonly SearchBase[];
};

export function attributeListOf(attributes: readonly AttributeType[]): AttributeList {
  return attributeListFor(attributes.map((type) => type.name));
}

export function searchResultSource(
  graph: Graph,
  { searchBases, filter, options }: SearchQuery,
): ResultSource {
  const search = (parameters: Pick<Search, 'attributeList' | 'limit' | 'scan'>): MaybePromise<ResultList> =>
    andThen(
      mapAll(searchBases, (searchBase) => graph.search({ ...searchBase, filter, options, ...parameters })),
      concatResults,
    );
  return {
    firstPage: (size) => search({ attributeList: graph.model.attributeLists.main, limit: size }),
    all(attributes) {
      const attributeList = attributeListOf(attributes);
      return andThen(search({ attributeList, limit: graph.limits.scan, scan: true }), (listed) => {
        graph.checkScan(listed.more ? Infinity : listed.entries.length);
        return listed;
      });
    },
    load: loaderFor(graph, options),
  };
}

/**
 * Makes a `ResultSource.load`. With controls it uses base searches that carry them, because a control may reveal
 * entries that a plain read cannot find, such as deleted entries or referral objects.
 */
export function loaderFor(graph: Graph, options: SearchOptions | undefined): ResultSource['load'] {
  if (!options?.controls) return (dns, uncachedList) => graph.entries(dns, uncachedList);
  const parameters = {
    scope: 'base',
    filter: ALWAYS,
    attributeList: graph.model.attributeLists.main,
    limit: 1,
    options,
  } as const;
  return (dns) =>
    mapAll(dns, (base) =>
      andThen(graph.search({ base, ...parameters }), ({ entries }) => entries[0] ?? null),
    );
}

/** Concatenates the results of several search bases, up to and including the first that has more entries. */
function concatResults(parts: readonly SearchResult[]): ResultList {
  if (parts.length === 1 && parts[0]?.referrals.length === 0) return parts[0];
  const firstIncomplete = parts.findIndex((part) => part.more);
  const taken = firstIncomplete === -1 ? parts : parts.slice(0, firstIncomplete + 1);
  return {
    entries: union(taken.map((part) => part.entries)),
    more: firstIncomplete !== -1,
    referrals: [...new Set(parts.flatMap((part) => part.referrals))],
  };
}

export function streamResultSource(graph: Graph, stream: Stream): ResultSource {
  return {
    firstPage: (size) => take(graph, stream, size),
    load: (dns, uncachedList) => graph.entries(dns, uncachedList),
    async all(attributes) {
      const listed = await take(graph, stream, Infinity);
      return {
        ...listed,
        entries: await mapAll(listed.entries, (entry) => graph.withAttributes(entry, attributes)),
      };
    },
  };
}

/** A search's entries as a stream, which reads only as many as are consumed. */
export function searchStream(graph: Graph, query: SearchQuery): Stream {
  return fromSearch(searchResultSource(graph, query));
}
