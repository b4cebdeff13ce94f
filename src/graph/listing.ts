/** The entries that a connection pages through, before they are sorted or cut into pages. */

import type { Found, Search, SearchOptions } from '../directory/directory.js';
import { after, mapAll, type MaybePromise } from '../directory/maybe-promise.js';
import { DN_ONLY, select } from '../directory/selection.js';
import type { Dn, Scope } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { ALWAYS } from '../ldap/filter.js';
import type { AttributeType } from '../ldap/subschema.js';
import { type Graph, union, unseen } from './graph.js';

export type Listed = Pick<Found, 'entries' | 'more' | 'referrals'>;

export interface Listing {
  /** The first entries, whole: at least `size` of them if there are so many, found without reading the rest. */
  head(size: number): MaybePromise<Listed>;
  /** Every entry, holding at least these attributes. */
  all(attributes: readonly AttributeType[]): MaybePromise<Listed>;
  /** Reads whole entries that `all` gave, perhaps in an earlier request. */
  readonly load: Load<Dn>;
}

type Load<T> = (items: readonly T[], passing?: boolean) => MaybePromise<readonly (Entry | null)[]>;

/**
 * Whole entries in batches, read only as far as they are wanted. The first batch is of about `size`. A stream
 * adds to `referrals`, and need not read the entries whose keys are `known`.
 */
export type Stream = (
  size: number,
  referrals?: Set<string>,
  known?: ReadonlySet<string>,
) => AsyncIterable<readonly Entry[]>;

/** Where a search looks: under several base DNs, or under one entry. */
export interface Region {
  readonly base: Dn;
  readonly scope: Scope;
}

export type Query = Pick<Search, 'filter' | 'options'> & { readonly regions: readonly Region[] };

const LARGEST_BATCH = 1000;

export function searchListing(graph: Graph, { regions, filter, options }: Query): Listing {
  const search = (how: Pick<Search, 'selection' | 'limit' | 'scan'>): MaybePromise<Listed> =>
    after(
      mapAll(regions, (region) => graph.search({ ...region, filter, options, ...how })),
      joined,
    );
  return {
    head: (size) => search({ selection: graph.model.selections.main, limit: size }),
    all(attributes) {
      const selection = attributes.length === 0 ? DN_ONLY : select(attributes.map((type) => type.name));
      return after(search({ selection, limit: graph.limits.scan, scan: true }), (listed) => {
        graph.checkScan(listed.more ? Infinity : listed.entries.length);
        return listed;
      });
    },
    load: loaderFor(graph, options),
  };
}

/** A control may reveal entries that a plain read cannot find, such as deleted ones or referral objects. */
export function loaderFor(graph: Graph, options: SearchOptions | undefined): Load<Dn> {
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
  const unfinished = parts.findIndex((part) => part.more);
  const taken = unfinished === -1 ? parts : parts.slice(0, unfinished + 1);
  return {
    entries: union(taken.map((part) => part.entries)),
    more: unfinished !== -1,
    referrals: [...new Set(parts.flatMap((part) => part.referrals))],
  };
}

export function streamListing(graph: Graph, stream: Stream): Listing {
  const take = async (size: number): Promise<Listed> => {
    const referrals = new Set<string>();
    const batches: (readonly Entry[])[] = [];
    let length = 0;
    // One past the size, to learn whether there are more.
    for await (const batch of stream(size === Infinity ? LARGEST_BATCH : size + 1, referrals)) {
      batches.push(batch);
      length += batch.length;
      if (length > size) break;
      graph.checkScan(length);
    }
    return { entries: batches.flat().slice(0, size), more: length > size, referrals: [...referrals] };
  };
  return {
    head: take,
    load: (dns, passing) => graph.entries(dns, passing),
    async all(attributes) {
      const listed = await take(Infinity);
      return { ...listed, entries: await mapAll(listed.entries, (entry) => graph.widen(entry, attributes)) };
    },
  };
}

/** A search's entries: by a short search while that may be enough, then by listing the rest. */
export function searchStream(graph: Graph, query: Query): Stream {
  const listing = searchListing(graph, query);
  return async function* (size, referrals) {
    const seen = new Set<string>();
    const note = (listed: Listed): Entry[] => {
      for (const url of listed.referrals) referrals?.add(url);
      return unseen(listed.entries, seen);
    };
    for (let limit = size; limit <= Math.max(size, LARGEST_BATCH); limit *= 2) {
      const head = await listing.head(limit);
      yield note(head);
      if (!head.more) return;
    }
    const rest = note(await listing.all([])).map((entry) => entry.dn);
    yield* inBatches(rest, LARGEST_BATCH, listing.load);
  };
}

/** Loads items a batch at a time. Batches grow, in case most entries are turned down further on. */
export async function* inBatches<T>(
  items: readonly T[],
  firstSize: number,
  load: Load<T>,
): AsyncGenerator<Entry[]> {
  for (
    let start = 0, size = firstSize;
    start < items.length;
    start += size, size = Math.min(size * 2, LARGEST_BATCH)
  ) {
    const entries = await load(items.slice(start, start + size));
    yield entries.filter((entry) => entry !== null);
  }
}

export function filtered(stream: Stream, accepts: (entry: Entry) => MaybePromise<boolean>): Stream {
  return async function* (size, referrals) {
    for await (const batch of stream(size, referrals)) {
      const verdicts = await mapAll(batch, accepts);
      yield batch.filter((_entry, index) => verdicts[index]);
    }
  };
}
