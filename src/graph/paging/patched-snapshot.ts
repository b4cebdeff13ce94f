/**
 * A sorted result snapshot as an earlier one with a few positions removed and inserted. When one row of a long list
 * changes, this is all that is sorted and stored. The earlier snapshot may itself be patched.
 */

import { digest } from '../../common/digest.js';
import { type Compare, fromRow, type PositionRow, type SortPosition, toRow } from './order.js';

export interface ResultSnapshot {
  readonly id: string;
  readonly total: number;
  readonly referrals: readonly string[];
  /** The positions from `start` up to but excluding `end`. Undefined if the blob store has evicted them. */
  slice(start: number, end: number): Promise<readonly SortPosition[] | undefined>;
  /** Present if it has patches that may not be in the blob store yet. A cursor needs them there. */
  readonly storePatches?: () => Promise<unknown>;
}

interface PositionChanges {
  readonly removed: readonly SortPosition[];
  readonly inserted: readonly SortPosition[];
}

/** Both lists are sorted. */
export interface SnapshotPatch extends PositionChanges {
  readonly id: string;
  readonly baseId: string;
  /** Its stored form. */
  readonly text: string;
}

type StoredPatch = [baseId: string, removed: PositionRow[], inserted: PositionRow[]];

/** No digest has this character, so it tells a patch's id from that of a whole snapshot. */
const PATCH_ID_PREFIX = '+';
const FIRST_MARGIN = 16;

export function isPatchId(id: string): boolean {
  return id.startsWith(PATCH_ID_PREFIX);
}

export function sizeOfPatch({ removed, inserted }: PositionChanges): number {
  return removed.length + inserted.length;
}

/**
 * The patches with more changes on top. A patch is merged into the one beneath it once it is as large, so there are few
 * of them, and most changes store only a small one.
 */
export function addPatch(
  { baseId, patches }: { baseId: string; patches: readonly SnapshotPatch[] },
  changes: PositionChanges,
  compare: Compare,
): readonly SnapshotPatch[] {
  const kept = [...patches];
  let top = combine([changes]);
  for (let last; (last = kept.at(-1)) && sizeOfPatch(last) <= sizeOfPatch(top); kept.pop())
    top = combine([last, top]);
  return sizeOfPatch(top) > 0 ? [...kept, createPatch(kept.at(-1)?.id ?? baseId, top, compare)] : kept;
}

/**
 * The net effect of making these changes in turn, the removals of each before its insertions. One that is undone by a
 * later one is left out. A DN has at most one position at a time.
 */
function combine(sequence: readonly PositionChanges[]): PositionChanges {
  const [removed, inserted] = [new Map<string, SortPosition>(), new Map<string, SortPosition>()];
  for (const changes of sequence) {
    for (const position of changes.removed)
      if (!inserted.delete(position.dn)) removed.set(position.dn, position);
    for (const position of changes.inserted) {
      const isUndone = removed.get(position.dn)?.keys.every((key, at) => key === position.keys[at]);
      if (isUndone) removed.delete(position.dn);
      else inserted.set(position.dn, position);
    }
  }
  return { removed: [...removed.values()], inserted: [...inserted.values()] };
}

function createPatch(baseId: string, changes: PositionChanges, compare: Compare): SnapshotPatch {
  const sorted = { removed: changes.removed.toSorted(compare), inserted: changes.inserted.toSorted(compare) };
  const text = JSON.stringify([
    baseId,
    sorted.removed.map(toRow),
    sorted.inserted.map(toRow),
  ] satisfies StoredPatch);
  return { ...sorted, id: PATCH_ID_PREFIX + digest(text), baseId, text };
}

/** The cast is safe: the blob store returns exactly what was stored, or nothing. */
export function parsePatch(id: string, text: string): SnapshotPatch {
  const [baseId, removed, inserted] = JSON.parse(text) as StoredPatch;
  return { id, baseId, text, removed: removed.map(fromRow), inserted: inserted.map(fromRow) };
}

export class PatchedSnapshot implements ResultSnapshot {
  readonly id: string;
  readonly total: number;
  readonly referrals: readonly string[];

  constructor(
    private readonly base: ResultSnapshot,
    private readonly patch: SnapshotPatch,
    private readonly compare: Compare,
  ) {
    this.id = patch.id;
    this.total = base.total - patch.removed.length + patch.inserted.length;
    this.referrals = base.referrals;
  }

  async slice(start: number, end: number): Promise<readonly SortPosition[] | undefined> {
    const length = Math.min(end, this.total) - start;
    // Removals move later positions back into the range. Few usually do, so they are not all allowed for at first.
    for (let margin = FIRST_MARGIN; ; margin *= 4) {
      const positions = await this.merge(start, end, margin);
      if (!positions || positions.length >= length || margin >= this.patch.removed.length) return positions;
    }
  }

  /** As many of the positions from `start` up to `end` as follow from the base's positions up to `end + margin`. */
  private async merge(start: number, end: number, margin: number): Promise<SortPosition[] | undefined> {
    const { base, compare } = this;
    const { removed, inserted } = this.patch;
    // A position moves forward by at most the number of insertions.
    const from = Math.max(0, Math.min(start - inserted.length, base.total - 1));
    const rows = await base.slice(from, end + Math.min(margin, removed.length));
    if (!rows) return undefined;
    const [first] = rows;
    let nextRemoved = from > 0 && first ? countBefore(removed, first, compare) : 0;
    let nextInserted = from > 0 && first ? countBefore(inserted, first, compare) : 0;
    let index = from - nextRemoved + nextInserted;
    const positions: SortPosition[] = [];
    const take = (position: SortPosition): void => {
      if (index++ >= start) positions.push(position);
    };
    for (const row of rows) {
      if (index >= end) break;
      for (let next; (next = inserted[nextInserted]) && compare(next, row) < 0; nextInserted++) take(next);
      if (removed[nextRemoved]?.dn === row.dn) nextRemoved++;
      else take(row);
    }
    if (from + rows.length >= base.total) inserted.slice(nextInserted).forEach(take);
    return positions.slice(0, end - start);
  }
}

/** How many of the sorted positions come before this one. */
function countBefore(sorted: readonly SortPosition[], position: SortPosition, compare: Compare): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (compare(sorted[middle] as SortPosition, position) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}
