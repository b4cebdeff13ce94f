/**
 * Cuts a `ResultSource` into the pages of a connection. See docs/internals/pagination.md.
 *
 * The first page of an unsorted list comes from a search with a small limit. Later pages, and all pages of a sorted
 * list, come from a result snapshot. A server need not send the same entries first when it is asked for all of them, so
 * an unsorted list is defined as its first page followed by every other entry.
 */

import type { Slot } from '../../common/fair-queue.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { countEntries } from '../../directory/lazy-entries.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import { type Cursor, parseCursor, printCursor } from './cursor.js';
import type { Graph } from '../graph.js';
import { type ListOrder, snapshotOfBatches } from './build-snapshot.js';
import { type ResultSource, attributeListOf, countAll } from './result-source.js';
import { comparatorFor, type Ordering, type SortPosition } from './order.js';
import type { ResultSnapshot } from './patched-snapshot.js';
import { loadStoredSnapshot, LocalSnapshot, permitSnapshot, type SnapshotName } from './result-snapshot.js';
import { MAX_LOCAL_SNAPSHOT_SIZE, SnapshotMemo } from './snapshot-memo.js';
import { LONG_LIST_SIZE, type ResultList } from '../stream.js';

export interface PageRequest {
  readonly source: ResultSource;
  /** The GraphQL type of the list's entries. */
  readonly typeName: string;
  /** A digest of the arguments that identify the list, for the keys of its snapshots. It is computed only on demand. */
  readonly list: () => string;
  /** The same digest in the form that cursors hold, which uses `Dn.storedKey` for DNs. */
  readonly cursorListDigest: () => string;
  /** Every attribute that the query needs of each entry, or undefined if unknown. Computed only for a long list. */
  readonly selectedAttributes: () => readonly AttributeType[] | undefined;
  readonly order: readonly Ordering[];
  /** The size of the page. */
  readonly first: number;
  /** The page is the last entries between the cursors, and not the first. */
  readonly isFromEnd: boolean;
  /** How many entries to skip, at the end from which the page is taken. */
  readonly offset: number;
  readonly after: string | undefined;
  readonly before: string | undefined;
}

export interface Page {
  readonly entries: readonly Entry[];
  /**
   * Stores what the page's cursors need to open its result snapshot on any replica. Await it before giving one out.
   *
   * PERF: each patch makes a new snapshot, which would be stored with a permit for each view, though few pages need that.
   */
  readonly prepareCursors?: () => Promise<unknown>;
  /** The cursor of the entry at this index in the page. It is made only on demand. */
  cursorAt(index: number): string;
  readonly hasNext: boolean;
  readonly hasPrevious: boolean;
  readonly referrals: readonly string[];
  total(): MaybePromise<number>;
}

export function loadPage(graph: Graph, request: PageRequest): MaybePromise<Page> {
  const { source, cursorListDigest, order, first } = request;
  const afterCursor =
    request.after === undefined ? undefined : parseCursor(request.after, cursorListDigest(), order, 'after');
  const beforeCursor =
    request.before === undefined
      ? undefined
      : parseCursor(request.before, cursorListDigest(), order, 'before');
  const cursor = afterCursor ?? beforeCursor;
  const firstPageSize =
    order.length > 0 ? 0 : Math.max(1, Math.min(cursor?.firstPageSize ?? first, graph.limits.pageSize));
  const paging = { ...request, cursor, afterCursor, beforeCursor, firstPageSize };
  if (order.length > 0 || cursor?.snapshotId || beforeCursor || request.isFromEnd || request.offset > 0)
    return loadSnapshotPage(graph, paging);
  return andThen(
    source.firstPage(firstPageSize),
    (firstPage) => sliceFirstPage(graph, firstPage, paging) ?? loadSnapshotPage(graph, paging),
  );
}

interface ParsedPageRequest extends PageRequest {
  readonly afterCursor: Cursor | undefined;
  readonly beforeCursor: Cursor | undefined;
  /** The first of those two that is given. The page comes from its snapshot. */
  readonly cursor: Cursor | undefined;
  /** The size of the list's first page. It is 0 for a sorted list, whose order does not depend on that. */
  readonly firstPageSize: number;
}

/** Answers from the first page's search alone. Undefined if the requested page does not lie within its result. */
function sliceFirstPage(
  graph: Graph,
  firstPage: ResultList,
  { source, cursorListDigest, first, cursor, firstPageSize }: ParsedPageRequest,
): Page | undefined {
  const start = cursor ? firstPage.entries.findIndex((entry) => entry.dn.text === cursor.dn) + 1 : 0;
  const end = start + first;
  if (cursor && (start === 0 || (end > firstPage.entries.length && firstPage.more))) return undefined;
  const entries = firstPage.entries.slice(start, end);
  return {
    entries,
    cursorAt(offset) {
      const dn = (entries[offset] as Entry).dn.text;
      return printCursor({
        list: cursorListDigest(),
        firstPageSize,
        snapshotId: null,
        index: start + offset,
        dn,
        keys: [],
      });
    },
    hasNext: firstPage.more || end < firstPage.entries.length,
    hasPrevious: cursor !== undefined,
    referrals: firstPage.referrals,
    total: () => (firstPage.more ? countAll(graph, source) : firstPage.entries.length),
  };
}

async function loadSnapshotPage(graph: Graph, paging: ParsedPageRequest): Promise<Page> {
  const { source, cursor, order, firstPageSize } = paging;
  const stored =
    cursor && (await loadStoredSnapshot(graph.blobStore, { list: paging.list(), order }, cursor));
  const range = stored && (await rangeOf(graph, stored, paging, cursor));
  const continued = range && (await readPage(graph, stored, range, paging));
  if (continued) return continued;

  // Read before the slot is taken, because the first page of a stream may need a slot of its own.
  const firstPage = order.length > 0 ? [] : (await source.firstPage(firstPageSize)).entries;
  const listOrder = { list: paging.list(), order, firstPage };
  return graph.withScanSlot(async (slot) => {
    const attributes = sortAttributes(graph.model, paging);
    const bulkAttributes =
      paging.first >= MIN_BULK_PAGE_SIZE ? pageAttributes(graph.model, paging) : undefined;
    const rows = await source.rows(bulkAttributes ?? attributes, slot);
    if (rows) return loadPageOfRows(graph, { rows, listOrder, slot }, paging);
    const snapshot = await snapshotOfBatches(graph, { source, attributes, slot }, listOrder);
    // A local snapshot has all its chunks, so it always gives a page.
    return (await startPage(graph, snapshot, paging)) as Page;
  });
}

/**
 * Reads a page of the list's current snapshot, and stores what later pages need if one may be asked for. Undefined if the
 * blob store has evicted part of the snapshot.
 */
async function startPage(
  graph: Graph,
  snapshot: ResultSnapshot,
  paging: ParsedPageRequest,
): Promise<Page | undefined> {
  const { cursor, first, isFromEnd, list } = paging;
  const range = await rangeOf(graph, snapshot, paging);
  if (!range) return undefined;
  const hasMore = isFromEnd ? range.end > first : range.start + first < snapshot.total;
  if (!hasMore && snapshot.total <= MAX_LOCAL_SNAPSHOT_SIZE) return readPage(graph, snapshot, range, paging);
  const options = { force: cursor?.snapshotId === snapshot.id };
  if (snapshot instanceof LocalSnapshot) await snapshot.store(graph.blobStore, options);
  const page = await readPage(graph, snapshot, range, paging);
  const name = { list: list(), id: snapshot.id };
  return page && { ...page, prepareCursors: cursorPreparer(graph, name, options, snapshot.storePatches) };
}

/** A function of its own, so that the page does not keep the whole snapshot in memory. */
function cursorPreparer(
  { blobStore }: Graph,
  name: SnapshotName,
  options: { force: boolean },
  storePatches: ResultSnapshot['storePatches'],
): Page['prepareCursors'] {
  return () => Promise.all([storePatches?.(), permitSnapshot(blobStore, name, options)]);
}

/** Reads a page of a list that is one array of rows. Concurrent requests for the same snapshot share one build. */
async function loadPageOfRows(
  graph: Graph,
  { rows, listOrder, slot }: { rows: ResultList; listOrder: ListOrder; slot: Slot | undefined },
  paging: ParsedPageRequest,
): Promise<Page> {
  const direct = paging.cursor ? undefined : positionsOfUnsortedRows(rows, listOrder);
  // Positions that are not stored cannot be evicted, so they always give a page.
  if (direct) return (await readPage(graph, direct, skipOffset(0, direct.total, paging), paging)) as Page;

  const memo = new SnapshotMemo(graph, rows, listOrder);
  const readBuilt = async (): Promise<Page | undefined> => {
    const snapshot = await memo.find();
    return snapshot && startPage(graph, snapshot, paging);
  };
  let page = await readBuilt();
  // The slot comes before the build is registered, or a request that holds a slot could wait for one that does not.
  if (!page && countEntries(rows) > LONG_LIST_SIZE) await slot?.acquire();
  while (!page && memo.hasUntried()) page = await readBuilt();
  return page ?? ((await startPage(graph, await memo.build(), paging)) as Page);
}

/** A snapshot, or with a null `id` positions that are not stored. */
type Positions = Omit<ResultSnapshot, 'id'> & { readonly id: string | null };

/**
 * PERF: rows that begin with the first page are in the order of an unsorted list already. A page by `offset` or `last`
 * then needs no snapshot, which would be built again after every add or delete.
 */
function positionsOfUnsortedRows(rows: ResultList, { order, firstPage }: ListOrder): Positions | undefined {
  if (order.length > 0) return undefined;
  const { entries, referrals } = rows;
  if (!firstPage.every(({ dn }, index) => entries[index]?.dn.equals(dn))) return undefined;
  return {
    id: null,
    total: entries.length,
    referrals,
    slice: (start, end) =>
      Promise.resolve(entries.slice(start, end).map(({ dn }) => ({ dn: dn.text, keys: [] }))),
  };
}

/** In a longer list, pages after the first bypass the cache, where they would evict entries that are in demand. */
const MAX_CACHED_LIST_SIZE = 10_000;

/**
 * A caller who asks for pages this large is assumed to read the whole list. The scan then fetches every attribute that
 * the pages need, and the cache answers them from its rows. That costs the server a third of reading them by DN.
 */
const MIN_BULK_PAGE_SIZE = 500;

/** The attributes that the list is sorted by. `cn` breaks ties. */
function sortAttributes({ catalog }: Model, { order }: ParsedPageRequest): AttributeType[] {
  if (order.length === 0) return [];
  return [...order.flatMap(({ by }) => (by === 'dn' ? [] : by)), ...catalog.attributes(['cn'])];
}

/** The attributes with which to read the pages of a long list. Undefined means the main attribute list. */
function pageAttributes(model: Model, paging: ParsedPageRequest): AttributeType[] | undefined {
  const { attributeLists, catalog } = model;
  // Attributes outside the main attribute list are read separately, by their fields' resolvers.
  const selectedAttributes = paging
    .selectedAttributes()
    ?.filter((type) => attributeLists.for(type) === attributeLists.main);
  return (
    selectedAttributes && [
      ...catalog.attributes(['objectClass']),
      ...sortAttributes(model, paging),
      ...selectedAttributes,
    ]
  );
}

/** The indexes from which a page is taken: from `start` up to but excluding `end`. */
interface Range {
  readonly start: number;
  readonly end: number;
}

/** `located` is a cursor whose index is known to hold in this snapshot. Undefined if part of that was evicted. */
async function rangeOf(
  graph: Graph,
  snapshot: ResultSnapshot,
  paging: ParsedPageRequest,
  located?: Cursor,
): Promise<Range | undefined> {
  const { afterCursor, beforeCursor, order } = paging;
  const boundary = (cursor: Cursor, side: 0 | 1): MaybePromise<number | undefined> =>
    cursor === located ? cursor.index + side : findBoundary(graph, snapshot, { cursor, side }, order);
  const start = afterCursor ? await boundary(afterCursor, 1) : 0;
  const end = beforeCursor ? await boundary(beforeCursor, 0) : snapshot.total;
  return start === undefined || end === undefined
    ? undefined
    : skipOffset(start, Math.max(start, end), paging);
}

function skipOffset(start: number, end: number, { isFromEnd, offset }: ParsedPageRequest): Range {
  return isFromEnd
    ? { start, end: Math.max(start, end - offset) }
    : { start: Math.min(end, start + offset), end };
}

const POSITIONS_PER_STEP = 1000;

/** The number of entries before a cursor's position. With a `side` of 1, an entry at that position counts too. */
async function findBoundary(
  { task }: Graph,
  snapshot: ResultSnapshot,
  { cursor, side }: { cursor: Cursor; side: 0 | 1 },
  order: readonly Ordering[],
): Promise<number | undefined> {
  if (order.length > 0) {
    const compare = comparatorFor(order);
    let [low, high] = [0, snapshot.total];
    while (low < high) {
      const middle = (low + high) >> 1;
      const [position] = (await snapshot.slice(middle, middle + 1)) ?? [];
      if (!position) return undefined;
      if (Math.sign(compare(position, cursor)) >= side) high = middle;
      else low = middle + 1;
    }
    return low;
  }
  for (let start = 0; start < snapshot.total; start += POSITIONS_PER_STEP) {
    const positions = await snapshot.slice(start, start + POSITIONS_PER_STEP);
    if (!positions) return undefined;
    const index = positions.findIndex(({ dn }) => dn === cursor.dn);
    if (index !== -1) return start + index + side;
    await task.yieldIfDue();
  }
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
  snapshot: Positions,
  range: Range,
  paging: ParsedPageRequest,
): Promise<Page | undefined> {
  const { source, typeName, cursorListDigest, first, isFromEnd, cursor, firstPageSize } = paging;
  const readsWholeList = cursor !== undefined || (paging.offset > 0 && first >= MIN_BULK_PAGE_SIZE);
  const bypassesCache = readsWholeList && snapshot.total > MAX_CACHED_LIST_SIZE;
  const attributes = bypassesCache ? pageAttributes(model, paging) : undefined;
  const attributeList = attributes ? attributeListOf(attributes) : model.attributeLists.main;
  const rows: { entry: Entry; position: SortPosition; index: number }[] = [];
  // What is left of the range. It shrinks from the end at which the page is taken.
  let { start, end } = range;
  while (rows.length < first && start < end) {
    const length = Math.min(first - rows.length, end - start);
    const next = isFromEnd ? end - length : start;
    const positions = await snapshot.slice(next, next + length);
    if (!positions?.length) return undefined;
    const dns = positions.map(({ dn }) => model.subschema.dn(dn));
    const entries = await source.load(dns, bypassesCache ? attributeList : undefined);
    for (const [offset, position] of positions.entries()) {
      const entry = entries[offset];
      if (entry && model.classes.is(entry, typeName)) rows.push({ entry, position, index: next + offset });
    }
    if (isFromEnd) end = next;
    else start += positions.length;
  }
  if (isFromEnd) rows.sort((a, b) => a.index - b.index);
  // The page outlives this call, and must not keep the snapshot in memory.
  const { id: snapshotId, total, referrals } = snapshot;
  return {
    entries: rows.map(({ entry }) => entry),
    cursorAt(offset) {
      const { position, index } = rows[offset] as (typeof rows)[number];
      return printCursor({
        ...position,
        list: cursorListDigest(),
        firstPageSize,
        snapshotId,
        index,
      });
    },
    hasNext: isFromEnd ? range.end < total : start < end,
    hasPrevious: isFromEnd ? start < end : paging.afterCursor !== undefined || range.start > 0,
    referrals,
    total: () => total,
  };
}
