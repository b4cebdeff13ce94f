/**
 * Cuts a listing into pages.
 *
 * An unsorted list begins with its head, which a short search finds. A server need not send the same entries
 * first when asked for all of them, so the whole list is defined as the head, then everything else.
 */

import { after, type MaybePromise } from '../directory/maybe-promise.js';
import type { Entry } from '../ldap/entry.js';
import { DirgraphError } from '../ldap/errors.js';
import { type Cursor, parseCursor, printCursor } from './cursor.js';
import { type Graph, union } from './graph.js';
import type { Listed, Listing } from './listing.js';
import { comparing, type Ordering, type Place, placeOf } from './order.js';
import { shelvedWalk, type Walk, WholeWalk } from './walk.js';

export interface PageRequest {
  readonly listing: Listing;
  /** A digest of the arguments that make the list what it is. It is worked out only if a cursor needs it. */
  readonly list: () => string;
  readonly order: readonly Ordering[];
  readonly first: number;
  readonly after: string | undefined;
}

export interface Page {
  readonly entries: readonly Entry[];
  readonly hasNext: boolean;
  readonly hasPrevious: boolean;
  readonly referrals: readonly string[];
  cursorAt(offset: number): string;
  total(): MaybePromise<number>;
}

export function pageOf(graph: Graph, request: PageRequest): MaybePromise<Page> {
  const cursor = request.after === undefined ? undefined : parseCursor(request.after, request.list());
  if (request.order.length > 0 || cursor?.walk) return walkPage(graph, request, cursor);

  const headSize = headSizeOf(graph, request, cursor);
  return after(request.listing.head(headSize), (head) => {
    const start = cursor ? head.entries.findIndex((entry) => entry.dn.text === cursor.dn) + 1 : 0;
    const end = start + request.first;
    if (cursor && (start === 0 || (end > head.entries.length && head.more)))
      return walkPage(graph, request, cursor);
    const entries = head.entries.slice(start, end);
    return {
      entries,
      hasNext: head.more || end < head.entries.length,
      hasPrevious: start > 0,
      referrals: head.referrals,
      cursorAt: (offset) => {
        const dn = entries[offset]?.dn.text ?? '';
        return printCursor({
          list: request.list(),
          headSize,
          walk: null,
          index: start + offset,
          dn,
          keys: [],
        });
      },
      total: () =>
        head.more ? after(request.listing.all([]), (all) => all.entries.length) : head.entries.length,
    };
  });
}

function headSizeOf({ limits }: Graph, { first }: PageRequest, cursor: Cursor | undefined): number {
  return Math.max(1, Math.min(cursor?.headSize ?? first, limits.pageSize));
}

async function walkPage(graph: Graph, request: PageRequest, cursor: Cursor | undefined): Promise<Page> {
  const headSize = request.order.length > 0 ? 0 : headSizeOf(graph, request, cursor);
  const from = { request, headSize, hasPrevious: cursor !== undefined };
  if (cursor?.walk) {
    const kept = await shelvedWalk(graph.shelf, cursor.walk, cursor.index, cursor.dn);
    const page = kept && (await readPage(graph, kept, { ...from, start: cursor.index + 1 }));
    if (page) return page;
  }
  const walk = await wholeWalk(graph, request, headSize);
  const start = cursor ? indexAfter(walk.places, cursor, request.order) : 0;
  if (start + request.first < walk.total) await walk.keepOn(graph.shelf, { again: cursor?.walk === walk.id });
  return (await readPage(graph, walk, { ...from, start })) as Page;
}

/** A cached search gives the same array each time, so the same list is sorted only once. */
const walksOf = new WeakMap<readonly Entry[], Map<string, WholeWalk>>();
const MOST_WALKS_OF_A_LIST = 4;

async function wholeWalk(
  graph: Graph,
  { listing, list, order }: PageRequest,
  headSize: number,
): Promise<WholeWalk> {
  const { subschema, vocabulary } = graph.model;
  const keys = order.flatMap(({ by }) => (by === 'dn' ? [] : by));
  const [all, head]: [Listed, Listed | undefined] = await Promise.all([
    listing.all(order.length > 0 ? [...keys, ...vocabulary.attributes(['cn'])] : []),
    order.length > 0 ? undefined : listing.head(headSize),
  ]);
  const walks = walksOf.get(all.entries) ?? new Map<string, WholeWalk>();
  const key = [list(), ...(head?.entries.map((entry) => entry.dn.key) ?? [])].join('\n');
  let walk = walks.get(key);
  if (!walk) {
    const places = head
      ? union([head.entries, all.entries]).map((entry): Place => ({ dn: entry.dn.text, keys: [] }))
      : all.entries.map((entry) => placeOf(entry, order, subschema)).sort(comparing(order));
    walk = new WholeWalk(list(), places, all.referrals);
    if (walks.size >= MOST_WALKS_OF_A_LIST) walks.clear();
    walksOf.set(all.entries, walks.set(key, walk));
  }
  return walk;
}

function indexAfter(places: readonly Place[], cursor: Cursor, order: readonly Ordering[]): number {
  if (order.length > 0) {
    const compare = comparing(order);
    const index = places.findIndex((place) => compare(place, cursor) > 0);
    return index === -1 ? places.length : index;
  }
  const index = places.findIndex((place) => place.dn === cursor.dn);
  if (index !== -1) return index + 1;
  throw new DirgraphError(
    'CURSOR_EXPIRED',
    'The entry at this cursor has left the list, so its place is lost. Start again, or use orderBy, whose cursors outlive their entries.',
  );
}

interface PagePlace {
  readonly request: PageRequest;
  readonly headSize: number;
  readonly hasPrevious: boolean;
  readonly start: number;
}

/** Loads a page of a walk, going on past entries that have since gone. Undefined if the shelf has lost a part. */
async function readPage(
  graph: Graph,
  walk: Walk,
  { request, headSize, hasPrevious, start }: PagePlace,
): Promise<Page | undefined> {
  const rows: { entry: Entry; place: Place; index: number }[] = [];
  let next = start;
  while (rows.length < request.first && next < walk.total) {
    const places = await walk.slice(next, next + request.first - rows.length);
    if (!places?.length) return undefined;
    const entries = await graph.entries(places.map(({ dn }) => graph.model.subschema.dn(dn)));
    for (const [offset, place] of places.entries()) {
      const entry = entries[offset];
      if (entry) rows.push({ entry, place, index: next + offset });
    }
    next += places.length;
  }
  return {
    entries: rows.map((row) => row.entry),
    hasNext: next < walk.total,
    hasPrevious,
    referrals: walk.referrals,
    cursorAt: (offset) => {
      const { place = { dn: '', keys: [] }, index = 0 } = rows[offset] ?? {};
      return printCursor({ ...place, list: request.list(), headSize, walk: walk.id, index });
    },
    total: () => walk.total,
  };
}
