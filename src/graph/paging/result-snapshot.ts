/**
 * A whole list of DNs and sort keys, built once and kept in the blob store, so that each later page costs one page of
 * work however the directory changes meanwhile. Its id is a digest of its content. So every replica that builds the
 * same list gives the same cursors, and a cursor is never applied to a different list.
 *
 * Callers who see the same list share one stored copy. A cursor opens it only for a view that has a permit, which is
 * stored when that view's own rows have led to the snapshot.
 */

import { LRUCache } from 'lru-cache';
import { digest } from '../../common/digest.js';
import { concatenated } from '../../common/lists.js';
import { all, type MaybePromise } from '../../common/maybe-promise.js';
import { mapInSlices } from '../../common/slices.js';
import type { Task } from '../../common/task.js';
import type { BlobStore } from '../../store/blob-store.js';
import type { Cursor } from './cursor.js';
import {
  comparatorFor,
  fromRow,
  type Ordering,
  type PositionRow,
  type SortPosition,
  toRow,
} from './order.js';
import {
  isPatchId,
  parsePatch,
  PatchedSnapshot,
  type ResultSnapshot,
  type SnapshotPatch,
} from './patched-snapshot.js';

const CHUNK_SIZE = 500;
/** A snapshot whose first page is still being requested is stored again this often, well before it expires. */
export const STORE_AGAIN_AFTER_MS = 60_000;

interface SnapshotContent {
  /** The digest of the list's arguments. */
  readonly list: string;
  /** In order. An array is kept, and anything else is read once. */
  readonly positions: Iterable<SortPosition>;
  readonly total: number;
  readonly referrals: readonly string[];
}

/** A snapshot that this process has built and has entirely in memory. */
export class LocalSnapshot implements ResultSnapshot {
  readonly id: string;
  readonly total: number;
  readonly referrals: readonly string[];
  private readonly list: string;
  /** Undefined if the positions exist only in `chunks`. */
  private readonly positions: readonly SortPosition[] | undefined;
  private readonly storedAt = new WeakMap<BlobStore, number>();

  private constructor(
    { list, positions, total, referrals }: SnapshotContent,
    private readonly chunks: readonly { text: string; digest: string }[],
  ) {
    this.list = list;
    this.positions = Array.isArray(positions) ? positions : undefined;
    this.total = total;
    this.referrals = referrals;
    this.id = digest(chunks.map((chunk) => chunk.digest).join());
  }

  static async of(task: Task, content: SnapshotContent): Promise<LocalSnapshot> {
    const { total, referrals } = content;
    const positions = content.positions[Symbol.iterator]();
    const nextChunk = (length: number): { text: string; digest: string } => {
      const rows = Array.from({ length }, () => toRow(positions.next().value as SortPosition));
      const text = JSON.stringify({ total, referrals, rows });
      return { text, digest: digest(text) };
    };
    const lengths = Array.from({ length: Math.ceil(total / CHUNK_SIZE) }, (_none, index) =>
      Math.min(CHUNK_SIZE, total - index * CHUNK_SIZE),
    );
    return new LocalSnapshot(content, await mapInSlices(task, lengths, nextChunk, 1));
  }

  async slice(start: number, end: number): Promise<readonly SortPosition[]> {
    if (this.positions) return this.positions.slice(start, end);
    const chunk = (number: number): Chunk => JSON.parse(this.chunks[number]?.text ?? '') as Chunk;
    return (await sliceOfChunks(chunk, start, Math.min(end, this.total))) ?? [];
  }

  /**
   * Writes the chunks to the blob store, unless that was done recently. Pass `force` if they are known to be evicted.
   */
  async store(viewStore: BlobStore, { force }: { force: boolean }): Promise<void> {
    const blobStore = viewStore.shared ?? viewStore;
    if (!force && performance.now() - (this.storedAt.get(blobStore) ?? -Infinity) < STORE_AGAIN_AFTER_MS)
      return;
    this.storedAt.set(blobStore, performance.now());
    await blobStore.put(
      new Map(this.chunks.map(({ text }, index) => [chunkKey(this.list, this.id, index), text])),
    );
  }
}

/** The key includes the list's digest, so that a forged cursor cannot reach the snapshot of another list. */
function chunkKey(list: string, snapshotId: string, chunk: number | 'patch' | 'permit'): string {
  return `${list}:${snapshotId}:${chunk}`;
}

interface Chunk {
  readonly total: number;
  readonly referrals: readonly string[];
  readonly rows: readonly PositionRow[];
}

/** The positions from `start` up to but excluding `end`. Undefined if one of their chunks is missing. */
async function sliceOfChunks(
  chunk: (number: number) => MaybePromise<Chunk | undefined>,
  start: number,
  end: number,
): Promise<SortPosition[] | undefined> {
  const first = Math.floor(start / CHUNK_SIZE);
  const length = Math.ceil(end / CHUNK_SIZE) - first;
  const parts = await all(Array.from({ length }, (_none, offset) => chunk(first + offset)));
  if (parts.includes(undefined)) return undefined;
  const rows = concatenated(parts.map((part) => part?.rows ?? []));
  return rows.slice(start - first * CHUNK_SIZE, end - first * CHUNK_SIZE).map(fromRow);
}

export interface SnapshotName {
  /** The digest of the list's arguments. */
  readonly list: string;
  readonly id: string;
}

/** For each view: the snapshot for which it last stored a permit, by list. */
const recentPermits = new WeakMap<BlobStore, LRUCache<string, string>>();
const MAX_RECENT_PERMITS = 16;

/** Lets this view's cursors open the snapshot, unless that was done recently. Pass `force` if that may be lost. */
export async function permitSnapshot(
  blobStore: BlobStore,
  { list, id }: SnapshotName,
  { force }: { force: boolean },
): Promise<void> {
  if (!blobStore.shared) return;
  const recent =
    recentPermits.get(blobStore) ??
    new LRUCache<string, string>({ max: MAX_RECENT_PERMITS, ttl: STORE_AGAIN_AFTER_MS });
  if (!force && recent.get(list) === id) return;
  recentPermits.set(blobStore, recent.set(list, id));
  await blobStore.put(new Map([[chunkKey(list, id, 'permit'), '1']]));
}

const storedPatches = new WeakMap<SnapshotPatch, Promise<void>>();

/** Stores those of the patches that have not been stored before. */
export function storePatches(
  viewStore: BlobStore,
  list: string,
  patches: readonly SnapshotPatch[],
): Promise<unknown> {
  const store = (patch: SnapshotPatch): Promise<void> => {
    const stored =
      storedPatches.get(patch) ??
      (viewStore.shared ?? viewStore).put(new Map([[chunkKey(list, patch.id, 'patch'), patch.text]]));
    storedPatches.set(patch, stored);
    return stored;
  };
  return Promise.all(patches.map(store));
}

/**
 * Opens the snapshot that a cursor names. Undefined if it was evicted, if this view has no permit for it, or if the
 * cursor's DN is not at the cursor's index in it.
 */
export async function loadStoredSnapshot(
  blobStore: BlobStore,
  { list, order }: { list: string; order: readonly Ordering[] },
  { snapshotId, index, dn }: Cursor,
): Promise<ResultSnapshot | undefined> {
  if (snapshotId === null) return undefined;
  if (blobStore.shared && !(await blobStore.get(chunkKey(list, snapshotId, 'permit')))) return undefined;
  const open = async (id: string, nearIndex: number): Promise<ResultSnapshot | undefined> => {
    if (!isPatchId(id)) return openChunks(blobStore, { list, id }, nearIndex);
    const text = await (blobStore.shared ?? blobStore).get(chunkKey(list, id, 'patch'));
    const patch = text === undefined ? undefined : parsePatch(id, text);
    const base = patch && (await open(patch.baseId, 0));
    return base && new PatchedSnapshot(base, patch, comparatorFor(order));
  };
  const snapshot = await open(snapshotId, index);
  return (await snapshot?.slice(index, index + 1))?.[0]?.dn === dn ? snapshot : undefined;
}

/** Opens a stored snapshot that has no patches, by reading the chunk with this index. It checks no permit. */
export async function openChunks(
  viewStore: BlobStore,
  { list, id }: SnapshotName,
  index: number,
): Promise<ResultSnapshot | undefined> {
  const blobStore = viewStore.shared ?? viewStore;
  const chunks = new Map<number, Promise<Chunk | undefined>>();
  const chunk = (number: number): Promise<Chunk | undefined> => {
    let read = chunks.get(number);
    if (!read) chunks.set(number, (read = readChunk(blobStore, chunkKey(list, id, number))));
    return read;
  };
  const startChunk = await chunk(Math.floor(index / CHUNK_SIZE));
  if (!startChunk) return undefined;

  const slice: ResultSnapshot['slice'] = (start, end) =>
    sliceOfChunks(chunk, start, Math.min(end, startChunk.total));
  return { id, total: startChunk.total, referrals: startChunk.referrals, slice };
}

/** The cast is safe: the blob store returns exactly what was stored, or nothing. */
async function readChunk(blobStore: BlobStore, key: string): Promise<Chunk | undefined> {
  const text = await blobStore.get(key);
  return text === undefined ? undefined : (JSON.parse(text) as Chunk);
}
