/** The entries that a connection pages through, before they are sorted or cut into pages. */

import { concatenated } from '../../common/lists.js';
import type { SearchResult, Search, SearchOptions } from '../../directory/directory.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import { attributeListFor, type AttributeList } from '../../directory/attribute-list.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { ALWAYS } from '../../ldap/filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { type Graph, union, unseen } from '../graph.js';
import {
  type Batches,
  inBatches,
  MAX_BATCH_SIZE,
  type Load,
  nextBatch,
  runGenerator,
  type Stream,
  type Wait,
  waitFor,
} from '../stream.js';

export type ResultList = Pick<SearchResult, 'entries' | 'more' | 'referrals'>;

export interface ResultSource {
  /** The first entries, whole: at least `size` of them if there are so many, found without reading the rest. */
  firstPage(size: number): MaybePromise<ResultList>;
  /** Every entry, holding at least these attributes. */
  all(attributes: readonly AttributeType[]): MaybePromise<ResultList>;
  /** Reads whole entries that `all` gave, perhaps in an earlier request; `noCache` as in `Graph.entries`. */
  readonly load: (dns: readonly Dn[], noCache?: AttributeList) => ReturnType<Load<Dn>>;
}

/** Where a search looks: under several base DNs, or under one entry. */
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
  const search = (how: Pick<Search, 'attributeList' | 'limit' | 'scan'>): MaybePromise<ResultList> =>
    andThen(
      mapAll(searchBases, (region) => graph.search({ ...region, filter, options, ...how })),
      joined,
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

/** A control may reveal entries that a plain read cannot find, such as deleted ones or referral objects. */
export function loaderFor(graph: Graph, options: SearchOptions | undefined): ResultSource['load'] {
  if (!options?.controls) return (dns, noCache) => graph.entries(dns, noCache);
  const how = {
    scope: 'base',
    filter: ALWAYS,
    attributeList: graph.model.attributeLists.main,
    limit: 1,
    options,
  } as const;
  return (dns) =>
    mapAll(dns, (base) => andThen(graph.search({ base, ...how }), ({ entries }) => entries[0] ?? null));
}

/** Region after region, as far as the first that has more. */
function joined(parts: readonly SearchResult[]): ResultList {
  if (parts.length === 1 && parts[0]?.referrals.length === 0) return parts[0];
  const unfinished = parts.findIndex((part) => part.more);
  const taken = unfinished === -1 ? parts : parts.slice(0, unfinished + 1);
  return {
    entries: union(taken.map((part) => part.entries)),
    more: unfinished !== -1,
    referrals: [...new Set(parts.flatMap((part) => part.referrals))],
  };
}

export function streamResultSource(graph: Graph, stream: Stream): ResultSource {
  return {
    firstPage: (size) => runGenerator(take(graph, stream, size)),
    load: (dns, noCache) => graph.entries(dns, noCache),
    async all(attributes) {
      const listed = await runGenerator(take(graph, stream, Infinity));
      return {
        ...listed,
        entries: await mapAll(listed.entries, (entry) => graph.withAttributes(entry, attributes)),
      };
    },
  };
}

function* take(graph: Graph, stream: Stream, size: number): Generator<Wait, ResultList, undefined> {
  const referrals = new Set<string>();
  // One past the size, to learn whether there are more.
  const batches = stream(size === Infinity ? MAX_BATCH_SIZE : size + 1, referrals);
  const taken: (readonly Entry[])[] = [];
  let length = 0;
  for (let batch; (batch = yield* waitFor(nextBatch(batches)));) {
    taken.push(batch);
    length += batch.length;
    if (length > size) break;
    graph.checkScan(length);
  }
  return { entries: concatenated(taken).slice(0, size), more: length > size, referrals: [...referrals] };
}

/** A search's entries: by a short search while that may be enough, then by listing the rest. */
export function searchStream(graph: Graph, query: SearchQuery): Stream {
  const source = searchResultSource(graph, query);
  return (size, referrals) => searched(source, size, referrals);
}

function* searched(source: ResultSource, size: number, referrals: Set<string> | undefined): Batches {
  const seen = new Set<string>();
  const note = (listed: ResultList): Entry[] => {
    for (const url of listed.referrals) referrals?.add(url);
    return unseen(listed.entries, seen);
  };
  for (let limit = size; limit <= Math.max(size, MAX_BATCH_SIZE); limit *= 2) {
    const head = yield* waitFor(source.firstPage(limit));
    yield note(head);
    if (!head.more) return;
  }
  const rest = note(yield* waitFor(source.all([]))).map((entry) => entry.dn);
  yield* inBatches(rest, MAX_BATCH_SIZE, source.load);
}
