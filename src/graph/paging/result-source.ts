/** The entries that a connection pages through, before they are sorted or cut into pages. */

import { LRUCache } from 'lru-cache';
import { digest } from '../../common/digest.js';
import type { Slot } from '../../common/fair-queue.js';
import {
  type Directory,
  type SearchResult,
  type Search,
  type SearchOptions,
  streamSearch,
} from '../../directory/directory.js';
import { andThen, mapAll, type MaybePromise, recover } from '../../common/maybe-promise.js';
import { countEntries } from '../../directory/lazy-entries.js';
import { SearchTooLarge } from '../../directory/search-too-large.js';
import { attributeListFor, type AttributeList } from '../../directory/attribute-list.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import { ALWAYS } from '../../ldap/filter.js';
import { printFilter } from '../../ldap/print-filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { type Graph, NOT_IN_MEMORY, union, unseen } from '../graph.js';
import { memoizePerModel } from '../memoize.js';
import {
  forEachBatch,
  fromSearch,
  type Load,
  type OnBatch,
  type ResultList,
  type Stream,
  take,
} from '../stream.js';

export interface ResultSource {
  /** The first entries, with the main attribute list: at least `size` if that many exist. The rest are not read. */
  firstPage(size: number): MaybePromise<ResultList>;
  /**
   * Every entry as one immutable array, with at least these attributes. A cached search gives the same array each
   * time. Undefined if there is no such array, or it would be too long: use `forEachBatch` then.
   *
   * `slot` is from `Graph.withScanSlot`. It is acquired if a long list has to be read.
   */
  rows(attributes: readonly AttributeType[], slot: Slot | undefined): MaybePromise<ResultList | undefined>;
  /** Passes every entry to `onBatch`, with at least these attributes, and keeps none. Resolves to the referrals. */
  forEachBatch(
    attributes: readonly AttributeType[],
    slot: Slot | undefined,
    onBatch: OnBatch,
  ): Promise<readonly string[]>;
  /** Reads in full the entries that were listed, perhaps in an earlier request. `uncachedList` is as in `Graph.entries`. */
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

/** The layers beneath keep their policies and results by attribute list, so equal ones should be one object. */
const attributeLists = new LRUCache<string, AttributeList>({ max: 200 });

export function attributeListOf(attributes: readonly AttributeType[]): AttributeList {
  const names = attributes.map((type) => type.name);
  const key = names.join();
  let attributeList = attributeLists.get(key);
  if (!attributeList) attributeLists.set(key, (attributeList = attributeListFor(names)));
  return attributeList;
}

/** The most entries that one request to a server can list, with one more to show whether that is all. */
const SHORT_SCAN_LIMIT = 999;

export function searchResultSource(graph: Graph, query: SearchQuery): ResultSource {
  return {
    firstPage: (limit) => searchAll(graph, query, { attributeList: graph.model.attributeLists.main, limit }),
    rows: (attributes, slot) => loadRows(graph, query, attributeListOf(attributes), slot),
    forEachBatch: async (attributes, slot, onBatch) => {
      await slot?.acquire();
      return streamRows(graph, query, attributeListOf(attributes), onBatch);
    },
    load: loaderFor(graph, query.options),
  };
}

function searchAll(
  graph: Graph,
  { searchBases, filter, options }: SearchQuery,
  parameters: Pick<Search, 'attributeList' | 'limit' | 'scan'>,
  directory?: Directory,
): MaybePromise<ResultList> {
  return andThen(
    mapAll(searchBases, (searchBase) =>
      graph.search({ ...searchBase, filter, options, ...parameters }, directory),
    ),
    concatResults,
  );
}

/**
 * PERF: the searches that a short scan has found to be long. A long list that only needs a patch is not in memory
 * either, and the short scan would read 1,000 entries again after every delete. This decides only who waits for a slot.
 */
const longSearchesOf = memoizePerModel(() => new LRUCache<string, true>({ max: 1000, ttl: 60_000 }));

function keyOfSearch({ searchBases, filter }: SearchQuery): string {
  return digest(
    JSON.stringify([searchBases.map(({ base, scope }) => [base.key, scope]), printFilter(filter)]),
  );
}

/** Only a long list that is not in memory waits for the slot. While that is taken, a short scan finds out which this is. */
function loadRows(
  graph: Graph,
  query: SearchQuery,
  attributeList: AttributeList,
  slot: Slot | undefined,
): MaybePromise<ResultList | undefined> {
  const { scans, limits } = graph;
  const scan = (limit: number, directory?: Directory): MaybePromise<ResultList> =>
    searchAll(graph, query, { attributeList, limit, scan: true }, directory);
  const scanAll = (directory?: Directory): MaybePromise<ResultList | undefined> =>
    andThen(scan(limits.scan, directory), (rows) => {
      graph.checkScan(rows.more ? Infinity : countEntries(rows));
      return rows;
    });
  if (!scans) return scanAll();

  const scanAllIfItFits = (): MaybePromise<ResultList | undefined> =>
    recover(scanAll, (error) => {
      if (error instanceof SearchTooLarge) return undefined;
      throw error;
    });
  return recover(
    () => scanAll(scans.memoryOnly()),
    (error) => {
      if (error !== NOT_IN_MEMORY) throw error;
      if (!slot || limits.scan <= SHORT_SCAN_LIMIT || slot.tryAcquire()) return scanAllIfItFits();
      const key = keyOfSearch(query);
      const known = longSearchesOf(graph.model);
      if (known.has(key)) return andThen(slot.acquire(), scanAllIfItFits);
      return andThen(scan(SHORT_SCAN_LIMIT), (rows) => {
        if (!rows.more) return rows;
        known.set(key, true);
        return andThen(slot.acquire(), scanAllIfItFits);
      });
    },
  );
}

async function streamRows(
  graph: Graph,
  { searchBases, filter, options }: SearchQuery,
  attributeList: AttributeList,
  onBatch: OnBatch,
): Promise<readonly string[]> {
  const directory = graph.scans?.uncached() ?? graph.directory;
  const referrals = new Set<string>();
  // Search bases do not overlap, but aliases under two of them may lead to one entry.
  const seen =
    searchBases.length > 1 && (options?.deref ?? 'never') !== 'never' ? new Set<string>() : undefined;
  let length = 0;
  for (const searchBase of searchBases) {
    await streamSearch(
      directory,
      { ...searchBase, filter, options, attributeList, scan: true },
      async (page) => {
        for (const warning of page.warnings) graph.warn(warning);
        for (const url of page.referrals) referrals.add(url);
        const entries = seen ? unseen(page.entries, seen) : page.entries;
        graph.checkScan((length += entries.length));
        await onBatch(entries);
      },
    );
  }
  return [...referrals];
}

/** The length of the whole list. */
export function countAll(graph: Graph, source: ResultSource): MaybePromise<number> {
  return graph.withScanSlot((slot) =>
    andThen(source.rows([], slot), (rows) => {
      if (rows) return countEntries(rows);
      let count = 0;
      return source.forEachBatch([], slot, ({ length }) => void (count += length)).then(() => count);
    }),
  );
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
    rows(attributes) {
      const { attributeLists } = graph.model;
      if (attributes.some((type) => attributeLists.for(type) !== attributeLists.main)) return undefined;
      return andThen(stream.rows?.(attributes), (entries) => {
        graph.checkScan(entries?.length ?? 0);
        return entries && { entries, more: false, referrals: [] };
      });
    },
    forEachBatch: (attributes, slot, onBatch) =>
      forEachBatch(graph, stream, slot, (batch) =>
        andThen(
          mapAll(batch, (entry) => graph.withAttributes(entry, attributes)),
          onBatch,
        ),
      ),
  };
}

/** A search's entries as a stream, which reads only as many as are consumed. */
export function searchStream(graph: Graph, query: SearchQuery): Stream {
  const source = searchResultSource(graph, query);
  return fromSearch({
    ...source,
    parse: (text) => graph.model.subschema.dn(text),
    listDns: (slot) =>
      andThen(source.rows([], slot), (rows) => {
        if (rows) return { dns: rows.entries.map(({ dn }): Dn | string => dn), referrals: rows.referrals };
        const dns: string[] = [];
        const listed = source.forEachBatch([], slot, (batch) => batch.forEach(({ dn }) => dns.push(dn.text)));
        return listed.then((referrals) => ({ dns, referrals }));
      }),
  });
}
