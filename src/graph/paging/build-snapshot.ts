/** Builds the result snapshot of a list: from its rows if they fit in memory, and otherwise from a stream of batches. */

import type { Slot } from '../../common/fair-queue.js';
import { mapInSlices, sortInSlices } from '../../common/slices.js';
import type { Entry } from '../../ldap/entry.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Graph } from '../graph.js';
import type { ResultList } from '../stream.js';
import { comparatorFor, type Ordering, type SortPosition, sortPositionOf } from './order.js';
import { PositionSorter } from './position-sorter.js';
import { LocalSnapshot } from './result-snapshot.js';
import type { ResultSource } from './result-source.js';

/** What decides the order of a list's entries. */
export interface ListOrder {
  /** The digest of the list's arguments. */
  readonly list: string;
  readonly order: readonly Ordering[];
  /** For an unsorted list: its first page, which comes before every other entry. */
  readonly firstPage: readonly Entry[];
}

const NO_KEYS: SortPosition['keys'] = [];

function unsortedPositionOf({ dn }: Entry): SortPosition {
  return { dn: dn.text, keys: NO_KEYS };
}

/** Makes a function that gives the positions of entries, leaving out those of the first page. */
function positionReader(
  { task, model }: Graph,
  { order, firstPage }: ListOrder,
): (entries: readonly Entry[]) => Promise<SortPosition[]> {
  if (order.length > 0)
    return async (entries) =>
      mapInSlices(task, entries, (entry) => sortPositionOf(entry, order, model.subschema));
  const onFirstPage = new Set(firstPage.map(({ dn }) => dn.key));
  return async (entries) => {
    const positions = await mapInSlices(task, entries, (entry) =>
      onFirstPage.has(entry.dn.key) ? undefined : unsortedPositionOf(entry),
    );
    return positions.filter((position) => position !== undefined);
  };
}

/** One order for one immutable array of rows. The result depends on nothing but the arguments. */
export async function snapshotOfRows(
  graph: Graph,
  rows: ResultList,
  listOrder: ListOrder,
): Promise<LocalSnapshot> {
  const { list, order, firstPage } = listOrder;
  const unsorted = await positionReader(graph, listOrder)(rows.entries);
  const positions =
    order.length > 0
      ? await sortInSlices(graph.task, unsorted, comparatorFor(order))
      : firstPage.map(unsortedPositionOf).concat(unsorted);
  return LocalSnapshot.of(graph.task, {
    list,
    positions,
    total: positions.length,
    referrals: rows.referrals,
  });
}

/** The same snapshot for a list that has no array of rows. No entry is kept beyond its batch. */
export async function snapshotOfBatches(
  graph: Graph,
  {
    source,
    attributes,
    slot,
  }: { source: ResultSource; attributes: readonly AttributeType[]; slot: Slot | undefined },
  listOrder: ListOrder,
): Promise<LocalSnapshot> {
  const { list, order, firstPage } = listOrder;
  const positionsOf = positionReader(graph, listOrder);
  const sorter = new PositionSorter(graph.task, order.length > 0 ? comparatorFor(order) : undefined);
  await sorter.add(firstPage.map(unsortedPositionOf));
  const referrals = await source.forEachBatch(attributes, slot, async (batch) =>
    sorter.add(await positionsOf(batch)),
  );
  return LocalSnapshot.of(graph.task, {
    list,
    positions: await sorter.finish(),
    total: sorter.total,
    referrals,
  });
}
