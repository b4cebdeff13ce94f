/**
 * A whole list of DNs and sort keys, built once and kept in the blob store, so that each later page costs one page of
 * work however the directory changes meanwhile. Its id is a digest of its content. So every replica that builds the
 * same list gives the same cursors, and a cursor is never applied to a different list.
 */

import { digest } from '../../common/digest.js';
import { concatenated } from '../../common/lists.js';
import { all, type MaybePromise } from '../../common/maybe-promise.js';
import { mapInSlices } from '../../common/slices.js';
import type { Task } from '../../common/task.js';
import type { BlobStore } from '../../store/blob-store.js';
import type { Cursor } from './cursor.js';
import { fromRow, type PositionRow, type SortPosition, toRow } from './order.js';

export interface ResultSnapshot {
  readonly id: string;
  readonly total: number;
  readonly referrals: readonly string[];
  /** The positions from `start` up to but excluding `end`. Undefined if the blob store has evicted them. */
  slice(start: number, end: number): Promise<readonly SortPosition[] | undefined>;
}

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
  async store(blobStore: BlobStore, { force }: { force: boolean }): Promise<void> {
    if (!force && performance.now() - (this.storedAt.get(blobStore) ?? -Infinity) < STORE_AGAIN_AFTER_MS)
      return;
    this.storedAt.set(blobStore, performance.now());
    await blobStore.put(
      new Map(this.chunks.map(({ text }, index) => [chunkKey(this.list, this.id, index), text])),
    );
  }
}

/** The key includes the list's digest, so that a forged cursor cannot reach the snapshot of another list. */
function chunkKey(list: string, snapshotId: string, chunk: number): string {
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

/** Opens a stored snapshot. Undefined if it was evicted, or if the cursor's DN is not at the cursor's index in it. */
export async function loadStoredSnapshot(
  blobStore: BlobStore,
  { list, id }: { list: string; id: string },
  cursor: Cursor | undefined,
): Promise<ResultSnapshot | undefined> {
  const chunks = new Map<number, Promise<Chunk | undefined>>();
  const chunk = (number: number): Promise<Chunk | undefined> => {
    let read = chunks.get(number);
    if (!read) chunks.set(number, (read = readChunk(blobStore, chunkKey(list, id, number))));
    return read;
  };
  const index = cursor?.index ?? 0;
  const startChunk = await chunk(Math.floor(index / CHUNK_SIZE));
  if (!startChunk || (cursor && startChunk.rows[index % CHUNK_SIZE]?.[0] !== cursor.dn)) return undefined;

  const slice: ResultSnapshot['slice'] = (start, end) =>
    sliceOfChunks(chunk, start, Math.min(end, startChunk.total));
  return { id, total: startChunk.total, referrals: startChunk.referrals, slice };
}

/** The cast is safe: the blob store returns exactly what was stored, or nothing. */
async function readChunk(blobStore: BlobStore, key: string): Promise<Chunk | undefined> {
  const text = await blobStore.get(key);
  return text === undefined ? undefined : (JSON.parse(text) as Chunk);
}
