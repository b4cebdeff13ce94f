/**
 * Remembers the result snapshot of each list of rows, so that a cached list is sorted once. When the cache patches the
 * list, a sorted snapshot is patched in the same way, and not sorted again.
 */

import { digest } from '../../common/digest.js';
import { entryListOf } from '../../directory/lazy-entries.js';
import { editsBetween, type ListEdits, type ListRevision } from '../../directory/list-edits.js';
import type { Entry } from '../../ldap/entry.js';
import type { Graph } from '../graph.js';
import type { ResultList } from '../stream.js';
import { type ListOrder, snapshotOfRows } from './build-snapshot.js';
import { comparatorFor, sortPositionOf } from './order.js';
import {
  addPatch,
  PatchedSnapshot,
  type ResultSnapshot,
  sizeOfPatch,
  type SnapshotPatch,
} from './patched-snapshot.js';
import { type LocalSnapshot, openChunks, STORE_AGAIN_AFTER_MS, storePatches } from './result-snapshot.js';

/** A longer snapshot is kept only in the blob store, which accounts for its size. */
export const MAX_LOCAL_SNAPSHOT_SIZE = 200;
const MAX_SNAPSHOTS_PER_LIST = 8;
/** With more changed positions than this since a list was sorted, it is sorted again. */
const MAX_PATCHED_POSITIONS = 10_000;

interface Slice {
  readonly start: number;
  readonly end: number;
  readonly positions: ReturnType<ResultSnapshot['slice']>;
}

interface BuiltSnapshot {
  /** A short snapshot itself, or the id of a stored one. */
  readonly base: LocalSnapshot | string;
  readonly baseTotal: number;
  /** When `base` was built, by `performance.now()`. */
  readonly builtAt: number;
  /** Each applies to the result of those before it. */
  readonly patches: readonly SnapshotPatch[];
  /** PERF: the last short slice that was read. Most requests ask for the same page, and would each parse its chunk. */
  lastSlice?: Slice | undefined;
}

interface SnapshotRecord {
  readonly revision: ListRevision<Entry>;
  /** Undefined if the build ended with the request that started it, or the patch was not possible. */
  readonly built: Promise<BuiltSnapshot | undefined>;
}

/** By the revision of a list of rows, and by its history for the latest revision. */
const records = new WeakMap<object, Map<string, SnapshotRecord>>();

/** The snapshot of one list of rows in one order. */
export class SnapshotMemo {
  private readonly key: string;
  private readonly revision: ListRevision<Entry>;
  private tried: SnapshotRecord | undefined;

  constructor(
    private readonly graph: Graph,
    private readonly rows: ResultList,
    private readonly listOrder: ListOrder,
  ) {
    // Referrals are part of the key, because callers who see the same entries may get different referrals.
    this.key = digest(
      [listOrder.list, ...rows.referrals, ...listOrder.firstPage.map(({ dn }) => dn.key)].join('\n'),
    );
    this.revision = entryListOf(rows).revision;
  }

  /** The snapshot, if it is built or being built, or can be patched from an earlier one. */
  async find(): Promise<ResultSnapshot | undefined> {
    const record = this.currentRecord();
    this.tried = record;
    const built = await record?.built;
    if (typeof built?.base !== 'string') return built?.base;
    if (performance.now() - built.builtAt >= STORE_AGAIN_AFTER_MS) return undefined;
    const { base, baseTotal, patches } = built;
    let opened: Promise<ResultSnapshot | undefined> | undefined;
    return {
      id: patches.at(-1)?.id ?? base,
      total: patches.reduce(
        (sum, { removed, inserted }) => sum - removed.length + inserted.length,
        baseTotal,
      ),
      referrals: this.rows.referrals,
      // A page keeps this function. A closure would keep the rows and the opened chunks in memory with it.
      storePatches: storePatches.bind(undefined, this.graph.blobStore, this.listOrder.list, patches),
      slice: (start, end) => {
        if (built.lastSlice?.start === start && built.lastSlice.end === end) return built.lastSlice.positions;
        opened ??= this.open(base, patches, Math.min(start, baseTotal - 1));
        const positions = opened.then((snapshot) => snapshot?.slice(start, end));
        if (end - start <= MAX_LOCAL_SNAPSHOT_SIZE) built.lastSlice = { start, end, positions };
        return positions;
      },
    };
  }

  /** Whether another request has begun a build since the last `find`. */
  hasUntried(): boolean {
    return this.currentRecord() !== this.tried;
  }

  /** Builds the snapshot. Other requests for it wait for this build. */
  build(): Promise<LocalSnapshot> {
    const { graph } = this;
    const building = snapshotOfRows(graph, this.rows, this.listOrder);
    const built = building.then(async (snapshot): Promise<BuiltSnapshot> => {
      const isLong = snapshot.total > MAX_LOCAL_SNAPSHOT_SIZE;
      if (isLong) await snapshot.store(graph.blobStore, { force: false });
      return {
        base: isLong ? snapshot.id : snapshot,
        baseTotal: snapshot.total,
        builtAt: performance.now(),
        patches: [],
      };
    });
    this.remember(built.catch(() => undefined));
    return built.then(() => building);
  }

  /** Undefined if the blob store has evicted the chunk with the position at `index`. */
  private async open(
    id: string,
    patches: readonly SnapshotPatch[],
    index: number,
  ): Promise<ResultSnapshot | undefined> {
    const { list, order } = this.listOrder;
    const base = await openChunks(this.graph.blobStore, { list, id }, index);
    const compare = comparatorFor(order);
    return base && patches.reduce((earlier, patch) => new PatchedSnapshot(earlier, patch, compare), base);
  }

  private currentRecord(): SnapshotRecord | undefined {
    return records.get(this.revision)?.get(this.key) ?? this.patchLatest();
  }

  private patchLatest(): SnapshotRecord | undefined {
    const latest = records.get(this.revision.history)?.get(this.key);
    // An unsorted snapshot has no order by which to find a row in it.
    const edits = latest && this.listOrder.order.length > 0 && editsBetween(latest.revision, this.revision);
    return edits ? this.remember(latest.built.then((built) => built && this.patch(built, edits))) : undefined;
  }

  private async patch(
    built: BuiltSnapshot,
    { replaced, added }: ListEdits<Entry>,
  ): Promise<BuiltSnapshot | undefined> {
    const { graph } = this;
    const { order } = this.listOrder;
    if (typeof built.base !== 'string') return undefined;
    const positionsOf = (entries: Iterable<Entry | undefined>): SnapshotPatch['removed'] =>
      [...entries].flatMap((entry) => (entry ? sortPositionOf(entry, order, graph.model.subschema) : []));
    const changes = {
      removed: positionsOf(replaced.keys()),
      inserted: positionsOf([...replaced.values(), ...added]),
    };
    const compare = comparatorFor(order);
    const patches = addPatch({ baseId: built.base, patches: built.patches }, changes, compare);
    if (patches.reduce((sum, patch) => sum + sizeOfPatch(patch), 0) > MAX_PATCHED_POSITIONS) return undefined;
    const { lastSlice } = built;
    const positions = await lastSlice?.positions.catch(() => undefined);
    // The slice stays right if it is full, and every change comes after its last position.
    const last = lastSlice && positions?.[lastSlice.end - lastSlice.start - 1];
    const keepsSlice =
      last && [...changes.removed, ...changes.inserted].every((each) => compare(each, last) > 0);
    return { ...built, patches, lastSlice: keepsSlice ? lastSlice : undefined };
  }

  private remember(built: SnapshotRecord['built']): SnapshotRecord {
    const { revision, key } = this;
    const record = { revision, built };
    const latest = records.get(revision.history)?.get(key);
    const isLatest = !latest || latest.revision.revision <= revision.revision;
    for (const owner of isLatest ? [revision, revision.history] : [revision]) {
      const byKey = records.get(owner) ?? new Map<string, SnapshotRecord>();
      if (byKey.size >= MAX_SNAPSHOTS_PER_LIST && !byKey.has(key)) byKey.clear();
      records.set(owner, byKey.set(key, record));
    }
    return record;
  }
}
