/**
 * Remembers the result snapshot of each array of rows, so that a cached list is sorted once. When the cache patches the
 * list, a sorted snapshot is patched in the same way, and not sorted again.
 */

import { digest } from '../../common/digest.js';
import { editsBetween, type ListEdits, type ListRevision, revisionOf } from '../../directory/list-edits.js';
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
import { type LocalSnapshot, openChunks, STORE_AGAIN_AFTER_MS, storePatch } from './result-snapshot.js';

/** A longer snapshot is kept only in the blob store, which accounts for its size. */
export const MAX_LOCAL_SNAPSHOT_SIZE = 200;
const MAX_SNAPSHOTS_PER_LIST = 8;
/** With more changed positions than this since a list was sorted, it is sorted again. */
const MAX_PATCHED_POSITIONS = 10_000;

interface BuiltSnapshot {
  /** A short snapshot itself, or the id of a stored one. */
  readonly base: LocalSnapshot | string;
  readonly baseTotal: number;
  /** When `base` was built, by `performance.now()`. */
  readonly builtAt: number;
  /** Each applies to the result of those before it. */
  readonly patches: readonly SnapshotPatch[];
  /** Resolves when the last patch is in the blob store. */
  readonly stored?: Promise<void>;
}

interface SnapshotRecord {
  readonly revision: ListRevision<Entry>;
  /** Undefined if the build ended with the request that started it, or the patch was not possible. */
  readonly built: Promise<BuiltSnapshot | undefined>;
}

/** By array of rows, and by the history of such arrays for its latest revision. */
const records = new WeakMap<object, Map<string, SnapshotRecord>>();

/** The snapshot of one array of rows in one order. */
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
    this.revision = revisionOf(rows.entries);
  }

  /**
   * The snapshot, if it is built or being built, or can be patched from an earlier one. `nearIndex` is the
   * position that will be read first.
   */
  async find(nearIndex: number): Promise<ResultSnapshot | undefined> {
    const { graph, listOrder } = this;
    const record = records.get(this.rows.entries)?.get(this.key) ?? this.patchLatest();
    this.tried = record;
    const built = await record?.built;
    if (typeof built?.base !== 'string') return built?.base;
    if (performance.now() - built.builtAt >= STORE_AGAIN_AFTER_MS) return undefined;
    const [base] = await Promise.all([
      openChunks(
        graph.blobStore,
        { list: listOrder.list, id: built.base },
        Math.max(0, Math.min(nearIndex, built.baseTotal - 1)),
      ),
      built.stored,
    ]);
    const compare = comparatorFor(listOrder.order);
    return (
      base && built.patches.reduce((earlier, patch) => new PatchedSnapshot(earlier, patch, compare), base)
    );
  }

  /** Whether another request has begun a build since the last `find`. */
  hasUntried(): boolean {
    return (records.get(this.rows.entries)?.get(this.key) ?? this.patchLatest()) !== this.tried;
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

  private patchLatest(): SnapshotRecord | undefined {
    const latest = records.get(this.revision.history)?.get(this.key);
    // An unsorted snapshot has no order by which to find a row in it.
    const edits = latest && this.listOrder.order.length > 0 && editsBetween(latest.revision, this.revision);
    return edits ? this.remember(latest.built.then((built) => built && this.patch(built, edits))) : undefined;
  }

  private patch(built: BuiltSnapshot, { replaced, added }: ListEdits<Entry>): BuiltSnapshot | undefined {
    const { graph } = this;
    const { list, order } = this.listOrder;
    if (typeof built.base !== 'string') return undefined;
    const positionsOf = (entries: Iterable<Entry | undefined>): SnapshotPatch['removed'] =>
      [...entries].flatMap((entry) => (entry ? sortPositionOf(entry, order, graph.model.subschema) : []));
    const changes = {
      removed: positionsOf(replaced.keys()),
      inserted: positionsOf([...replaced.values(), ...added]),
    };
    const patches = addPatch({ baseId: built.base, patches: built.patches }, changes, comparatorFor(order));
    if (patches.reduce((sum, patch) => sum + sizeOfPatch(patch), 0) > MAX_PATCHED_POSITIONS) return undefined;
    const last = patches.at(-1);
    const isNew = last !== undefined && !built.patches.includes(last);
    return { ...built, patches, stored: isNew ? storePatch(graph.blobStore, list, last) : built.stored };
  }

  private remember(built: SnapshotRecord['built']): SnapshotRecord {
    const { revision, key } = this;
    const record = { revision, built };
    const latest = records.get(revision.history)?.get(key);
    const isLatest = !latest || latest.revision.revision <= revision.revision;
    for (const owner of isLatest ? [this.rows.entries, revision.history] : [this.rows.entries]) {
      const byKey = records.get(owner) ?? new Map<string, SnapshotRecord>();
      if (byKey.size >= MAX_SNAPSHOTS_PER_LIST && !byKey.has(key)) byKey.clear();
      records.set(owner, byKey.set(key, record));
    }
    return record;
  }
}
