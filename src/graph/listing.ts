/** The entries that a connection pages through, before they are sorted or cut into pages. */

import { concatenated } from '../common/lists.js';
import type { Found, Search, SearchOptions } from '../directory/directory.js';
import { after, mapAll, type MaybePromise } from '../directory/maybe-promise.js';
import { select, type Selection } from '../directory/selection.js';
import type { Dn, Scope } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { ALWAYS } from '../ldap/filter.js';
import type { AttributeType } from '../ldap/subschema.js';
import { type Graph, union, unseen } from './graph.js';
import {
  type Batches,
  inBatches,
  LARGEST_BATCH,
  type Load,
  nextBatch,
  proceed,
  type Stream,
  type Wait,
  waitFor,
} from './stream.js';

export type Listed = Pick<Found, 'entries' | 'more' | 'referrals'>;

export interface Listing {
  /** The first entries, whole: at least `size` of them if there are so many, found without reading the rest. */
  head(size: number): MaybePromise<Listed>;
  /** Every entry, holding at least these attributes. */
  all(attributes: readonly AttributeType[]): MaybePromise<Listed>;
  /** Reads whole entries that `all` gave, perhaps in an earlier request; `passing` as in `Graph.entries`. */
  readonly load: (dns: readonly Dn[], passing?: Selection) => ReturnType<Load<Dn>>;
}

/** Where a search looks: under several base DNs, or under one entry. */
export interface Region {
  readonly base: Dn;
  readonly scope: Scope;
}

export type Query = Pick<Search, 'filter' | 'options'> & { readonly regions: readonly Region[] };

export function selectionOf(attributes: readonly AttributeType[]): Selection {
  return select(attributes.map((type) => type.name));
}

export function searchListing(graph: Graph, { regions, filter, options }: Query): Listing {
  const search = (how: Pick<Search, 'selection' | 'limit' | 'scan'>): MaybePromise<Listed> =>
    after(
      mapAll(regions, (region) => graph.search({ ...region, filter, options, ...how })),
      joined,
    );
  return {
    head: (size) => search({ selection: graph.model.selections.main, limit: size }),
    all(attributes) {
      const selection = selectionOf(attributes);
      return after(search({ selection, limit: graph.limits.scan, scan: true }), (listed) => {
        graph.checkScan(listed.more ? Infinity : listed.entries.length);
        return listed;
      });
    },
    load: loaderFor(graph, options),
  };
}

/** A control may reveal entries that a plain read cannot find, such as deleted ones or referral objects. */
export function loaderFor(graph: Graph, options: SearchOptions | undefined): Listing['load'] {
  if (!options?.controls) return (dns, passing) => graph.entries(dns, passing);
  const how = {
    scope: 'base',
    filter: ALWAYS,
    selection: graph.model.selections.main,
    limit: 1,
    options,
  } as const;
  return (dns) =>
    mapAll(dns, (base) => after(graph.search({ base, ...how }), ({ entries }) => entries[0] ?? null));
}

/** Region after region, as far as the first that has more. */
function joined(parts: readonly Found[]): Listed {
  if (parts.length === 1 && parts[0]?.referrals.length === 0) return parts[0];
  const unfinished = parts.findIndex((part) => part.more);
  const taken = unfinished === -1 ? parts : parts.slice(0, unfinished + 1);
  return {
    entries: union(taken.map((part) => part.entries)),
    more: unfinished !== -1,
    referrals: [...new Set(parts.flatMap((part) => part.referrals))],
  };
}

export function streamListing(graph: Graph, stream: Stream): Listing {
  return {
    head: (size) => proceed(take(graph, stream, size)),
    load: (dns, passing) => graph.entries(dns, passing),
    async all(attributes) {
      const listed = await proceed(take(graph, stream, Infinity));
      return { ...listed, entries: await mapAll(listed.entries, (entry) => graph.widen(entry, attributes)) };
    },
  };
}

function* take(graph: Graph, stream: Stream, size: number): Generator<Wait, Listed, undefined> {
  const referrals = new Set<string>();
  // One past the size, to learn whether there are more.
  const batches = stream(size === Infinity ? LARGEST_BATCH : size + 1, referrals);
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
export function searchStream(graph: Graph, query: Query): Stream {
  const listing = searchListing(graph, query);
  return (size, referrals) => searched(listing, size, referrals);
}

function* searched(listing: Listing, size: number, referrals: Set<string> | undefined): Batches {
  const seen = new Set<string>();
  const note = (listed: Listed): Entry[] => {
    for (const url of listed.referrals) referrals?.add(url);
    return unseen(listed.entries, seen);
  };
  for (let limit = size; limit <= Math.max(size, LARGEST_BATCH); limit *= 2) {
    const head = yield* waitFor(listing.head(limit));
    yield note(head);
    if (!head.more) return;
  }
  const rest = note(yield* waitFor(listing.all([]))).map((entry) => entry.dn);
  yield* inBatches(rest, LARGEST_BATCH, listing.load);
}
