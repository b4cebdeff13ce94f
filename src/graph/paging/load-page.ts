/**
 * Cuts a `ResultSource` into the pages of a connection. See docs/internals/pagination.md.
 *
 * The first page of an unsorted list comes from a search with a small limit. Later pages, and all pages of a sorted
 * list, come from a result snapshot. A server need not send the same entries first when it is asked for all of them, so
 * an unsorted list is defined as its first page followed by every other entry.
 */

import { digest } from '../../common/digest.js';
import { mapInSlices, sortInSlices } from '../../common/slices.js';
import { andThen, both, type MaybePromise } from '../../common/maybe-promise.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import { type Cursor, parseCursor, printCursor } from './cursor.js';
import { type Graph, union } from '../graph.js';
import { type ResultList, type ResultSource, attributeListOf } from './result-source.js';
import { comparing, type Ordering, type SortPosition, sortPositionOf } from './order.js';
import {
  STORE_AGAIN_AFTER_MS,
  loadStoredSnapshot,
  type ResultSnapshot,
  LocalSnapshot,
} from './result-snapshot.js';

export interface PageRequest {
  readonly source: ResultSource;
  /** The GraphQL type of the list's entries. */
  readonly typeName: string;
  /** A digest of the arguments that identify the list, for the keys of its snapshots. It is computed only on demand. */
  readonly list: () => string;
  /** The same digest in the form that cursors hold, which uses `Dn.storedKey` for DNs. */
  readonly cursorList: () => string;
  /** Every attribute that the query needs of each entry, or undefined if unknown. Computed only for a long list. */
  readonly wanted: () => readonly AttributeType[] | undefined;
  readonly order: readonly Ordering[];
  readonly first: number;
  readonly after: string | undefined;
}

export interface Page {
  readonly entries: readonly Entry[];
  /** The cursor of the entry at this index in the page. It is made only on demand. */
  cursorAt(index: number): string;
  readonly hasNext: boolean;
  readonly hasPrevious: boolean;
  readonly referrals: readonly string[];
  total(): MaybePromise<number>;
}

export function loadPage(graph: Graph, request: PageRequest): MaybePromise<Page> {
  const { source, cursorList, order, first } = request;
  const cursor = request.after === undefined ? undefined : parseCursor(request.after, cursorList(), order);
  const headSize =
    order.length > 0 ? 0 : Math.max(1, Math.min(cursor?.headSize ?? first, graph.limits.pageSize));
  const paging = { ...request, cursor, headSize };
  if (order.length > 0 || cursor?.snapshotId) return walkPage(graph, paging);
  return andThen(source.firstPage(headSize), (head) => pageOfHead(head, paging) ?? walkPage(graph, paging));
}

interface Paging extends PageRequest {
  readonly cursor: Cursor | undefined;
  /** The size of the list's first page. It is 0 for a sorted list, whose order does not depend on that. */
  readonly headSize: number;
}

/** Answers from the first page's search alone. Undefined if the requested page does not lie within its result. */
function pageOfHead(
  head: ResultList,
  { source, cursorList, first, cursor, headSize }: Paging,
): Page | undefined {
  const start = cursor ? head.entries.findIndex((entry) => entry.dn.text === cursor.dn) + 1 : 0;
  const end = start + first;
  if (cursor && (start === 0 || (end > head.entries.length && head.more))) return undefined;
  const entries = head.entries.slice(start, end);
  return {
    entries,
    cursorAt(offset) {
      const dn = (entries[offset] as Entry).dn.text;
      return printCursor({
        list: cursorList(),
        headSize,
        snapshotId: null,
        index: start + offset,
        dn,
        keys: [],
      });
    },
    hasNext: head.more || end < head.entries.length,
    hasPrevious: cursor !== undefined,
    referrals: head.referrals,
    total: () => (head.more ? andThen(source.all([]), (all) => all.entries.length) : head.entries.length),
  };
}

async function walkPage(graph: Graph, paging: Paging): Promise<Page> {
  const { cursor, order, first, list } = paging;
  const start = cursor ? cursor.index + 1 : 0;
  const fromShelf = async (id: string | null | undefined): Promise<Page | undefined> => {
    const kept = id ? await loadStoredSnapshot(graph.blobStore, { list: list(), id }, cursor) : undefined;
    return kept && readPage(graph, kept, start, paging);
  };
  const continued = await fromShelf(cursor?.snapshotId);
  if (continued) return continued;

  const source = await sourceOf(graph, paging);
  const made = source.made.get(source.key);
  const isShelved = made && !made.whole && performance.now() - made.at < STORE_AGAIN_AFTER_MS;
  const restarted = isShelved ? await fromShelf(made.id) : undefined;
  if (restarted) return restarted;

  const walk = await (source.made.get(source.key)?.whole ?? makeOnce(graph, source, paging));
  const index = cursor ? indexAfter(walk.places, cursor, order) : 0;
  if (index + first < walk.total || walk.total > MAX_LOCAL_SNAPSHOT_SIZE)
    await walk.keepOn(graph.blobStore, { again: cursor?.snapshotId === walk.id });
  // A local snapshot has all its chunks, so this always gives a page.
  return (await readPage(graph, walk, index, paging)) as Page;
}

interface Made {
  /** Absent while the snapshot is being built. */
  readonly id?: string;
  readonly at: number;
  /** Undefined once a long snapshot is built. It is then kept only in the blob store, which accounts for its size. */
  readonly whole: Promise<LocalSnapshot> | undefined;
}

/** What a snapshot is built from, and the snapshots that were already built from the same search result. */
interface WalkSource {
  readonly all: ResultList;
  readonly head: ResultList | undefined;
  readonly key: string;
  readonly made: Map<string, Made>;
}

/**
 * PERF: a cached search returns the same array each time, so snapshots are memoized by it and a list is sorted once.
 */
const walksOf = new WeakMap<readonly Entry[], Map<string, Made>>();
const MAX_SNAPSHOTS_PER_LIST = 4;
const MAX_LOCAL_SNAPSHOT_SIZE = 200;
const NO_KEYS: SortPosition['keys'] = [];

/** In a longer list, pages after the first bypass the cache, where they would evict entries that are in demand. */
const MAX_CACHED_LIST_SIZE = 10_000;

/**
 * A caller who asks for pages this large is assumed to read the whole list. The scan then fetches every attribute that
 * the pages need, and the cache answers them from its rows. That costs the server a third of reading them by DN.
 */
const BULK_PAGE = 500;

/** The attributes that the list is sorted by. `cn` breaks ties. */
function keysOf({ catalog }: Model, { order }: Paging): AttributeType[] {
  if (order.length === 0) return [];
  return [...order.flatMap(({ by }) => (by === 'dn' ? [] : by)), ...catalog.attributes(['cn'])];
}

/** The attributes with which to read the pages of a long list. Undefined means the main attribute list. */
function columnsOf(model: Model, paging: Paging): AttributeType[] | undefined {
  const { attributeLists, catalog } = model;
  // Attributes outside the main attribute list are read separately, by their fields' resolvers.
  const wanted = paging.wanted()?.filter((type) => attributeLists.for(type) === attributeLists.main);
  return wanted && [...catalog.attributes(['objectClass']), ...keysOf(model, paging), ...wanted];
}

async function sourceOf({ model }: Graph, paging: Paging): Promise<WalkSource> {
  const { source, list, order, first, headSize } = paging;
  const attributes = (first >= BULK_PAGE ? columnsOf(model, paging) : undefined) ?? keysOf(model, paging);
  const [all, head] = await both(
    () => source.all(attributes),
    () => (order.length > 0 ? undefined : source.firstPage(headSize)),
  );
  const made = walksOf.get(all.entries) ?? new Map<string, Made>();
  walksOf.set(all.entries, made);
  // Referrals are part of the key, because callers who see the same entries may get different referrals.
  const key = digest(
    [list(), ...all.referrals, ...(head?.entries.map((entry) => entry.dn.key) ?? [])].join('\n'),
  );
  return { all, head, key, made };
}

/** Builds a snapshot as a single flight: concurrent requests for the same one wait for this build. */
function makeOnce(graph: Graph, source: WalkSource, paging: Paging): Promise<LocalSnapshot> {
  const { key, made } = source;
  const whole = wholeWalk(graph, source, paging);
  if (made.size >= MAX_SNAPSHOTS_PER_LIST) made.clear();
  made.set(key, { at: performance.now(), whole });
  whole.then(
    ({ id, total }) =>
      made.set(key, {
        id,
        at: performance.now(),
        whole: total > MAX_LOCAL_SNAPSHOT_SIZE ? undefined : whole,
      }),
    () => made.delete(key),
  );
  return whole;
}

async function wholeWalk(
  { model }: Graph,
  { all, head }: WalkSource,
  { list, order }: Paging,
): Promise<LocalSnapshot> {
  if (head) {
    const entries = union([head.entries, all.entries]);
    const places = await mapInSlices(entries, ({ dn }): SortPosition => ({ dn: dn.text, keys: NO_KEYS }));
    return LocalSnapshot.of(list(), places, all.referrals);
  }
  const places = await mapInSlices(all.entries, (entry) => sortPositionOf(entry, order, model.subschema));
  return LocalSnapshot.of(list(), await sortInSlices(places, comparing(order)), all.referrals);
}

function indexAfter(places: readonly SortPosition[], cursor: Cursor, order: readonly Ordering[]): number {
  if (order.length > 0) {
    const compare = comparing(order);
    const index = places.findIndex((place) => compare(place, cursor) > 0);
    return index === -1 ? places.length : index;
  }
  const index = places.findIndex((place) => place.dn === cursor.dn);
  if (index !== -1) return index + 1;
  throw new DirgraphError(
    'CURSOR_EXPIRED',
    'The entry at this cursor has left the list, so its position is lost. Start again, or use orderBy, whose cursors outlive their entries.',
  );
}

/**
 * Reads a page of a snapshot, skipping entries that have since been deleted or changed their class. Undefined if the
 * blob store has evicted a chunk that the page needs.
 */
async function readPage(
  { model }: Graph,
  walk: ResultSnapshot,
  start: number,
  paging: Paging,
): Promise<Page | undefined> {
  const { source, typeName, cursorList, first, cursor, headSize } = paging;
  const isPassing = cursor !== undefined && walk.total > MAX_CACHED_LIST_SIZE;
  const columns = isPassing ? columnsOf(model, paging) : undefined;
  const attributeList = columns ? attributeListOf(columns) : model.attributeLists.main;
  const rows: { entry: Entry; place: SortPosition; index: number }[] = [];
  let next = start;
  while (rows.length < first && next < walk.total) {
    const places = await walk.slice(next, next + first - rows.length);
    if (!places?.length) return undefined;
    const dns = places.map(({ dn }) => model.subschema.dn(dn));
    const entries = await source.load(dns, isPassing ? attributeList : undefined);
    for (const [offset, place] of places.entries()) {
      const entry = entries[offset];
      if (entry && model.classes.is(entry, typeName)) rows.push({ entry, place, index: next + offset });
    }
    next += places.length;
  }
  return {
    entries: rows.map(({ entry }) => entry),
    cursorAt(offset) {
      const { place, index } = rows[offset] as (typeof rows)[number];
      return printCursor({ ...place, list: cursorList(), headSize, snapshotId: walk.id, index });
    },
    hasNext: next < walk.total,
    hasPrevious: cursor !== undefined,
    referrals: walk.referrals,
    total: () => walk.total,
  };
}
