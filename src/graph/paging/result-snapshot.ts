/**
 * A whole list of DNs and sort keys, built once and kept in the blob store, so that each later page costs one page of
 * work however the directory changes meanwhile. Its id is a digest of its content. So every replica that builds the
 * same list gives the same cursors, and a cursor is never applied to a different list.
 */

import { digest } from '../../common/digest.js';
import { concatenated } from '../../common/lists.js';
import { mapInSlices } from '../../common/slices.js';
import type { BlobStore } from '../../store/blob-store.js';
import type { Cursor } from './cursor.js';
import type { SortPosition, SortKey } from './order.js';

export interface ResultSnapshot {
  readonly id: string;
  readonly total: number;
  readonly referrals: readonly string[];
  /** The positions from `start` up to but excluding `end`. Undefined if the blob store has evicted them. */
  slice(start: number, end: number): Promise<readonly SortPosition[] | undefined>;
}

const CHUNK_SIZE = 500;
const CHUNKS_PER_TIME_SLICE = 4;
/** A snapshot whose first page is still being requested is stored again this often, well before it expires. */
export const STORE_AGAIN_AFTER_MS = 60_000;

/** A snapshot that this process has built and has entirely in memory. */
export class LocalSnapshot implements ResultSnapshot {
  readonly id: string;
  readonly total: number;
  private readonly storedAt = new WeakMap<BlobStore, number>();

  private constructor(
    private readonly list: string,
    readonly positions: readonly SortPosition[],
    readonly referrals: readonly string[],
    private readonly chunks: readonly { text: string; digest: string }[],
  ) {
    this.total = positions.length;
    this.id = digest(chunks.map((chunk) => chunk.digest).join());
  }

  static async of(
    list: string,
    positions: readonly SortPosition[],
    referrals: readonly string[],
  ): Promise<LocalSnapshot> {
    const total = positions.length;
    const chunkFrom = (start: number): { text: string; digest: string } => {
      const rows = positions.slice(start, start + CHUNK_SIZE).map(({ dn, keys }) => [dn, ...keys]);
      const text = JSON.stringify({ total, referrals, rows });
      return { text, digest: digest(text) };
    };
    const starts = Array.from(
      { length: Math.ceil(total / CHUNK_SIZE) },
      (_none, index) => index * CHUNK_SIZE,
    );
    return new LocalSnapshot(
      list,
      positions,
      referrals,
      await mapInSlices(starts, chunkFrom, CHUNKS_PER_TIME_SLICE),
    );
  }

  slice(start: number, end: number): Promise<readonly SortPosition[]> {
    return Promise.resolve(this.positions.slice(start, end));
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
  readonly rows: readonly (readonly [dn: string, ...keys: SortKey[]])[];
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

  const slice: ResultSnapshot['slice'] = async (start, requestedEnd) => {
    const end = Math.min(requestedEnd, startChunk.total);
    const first = Math.floor(start / CHUNK_SIZE);
    const length = Math.ceil(end / CHUNK_SIZE) - first;
    const parts = await Promise.all(Array.from({ length }, (_none, offset) => chunk(first + offset)));
    if (parts.includes(undefined)) return undefined;
    const rows = concatenated(parts.map((part) => part?.rows ?? [])).slice(
      start - first * CHUNK_SIZE,
      end - first * CHUNK_SIZE,
    );
    return rows.map((row) => ({ dn: row[0], keys: row.slice(1) }));
  };
  return { id, total: startChunk.total, referrals: startChunk.referrals, slice };
}

/** The cast is safe: the blob store returns exactly what was stored, or nothing. */
async function readChunk(blobStore: BlobStore, key: string): Promise<Chunk | undefined> {
  const text = await blobStore.get(key);
  return text === undefined ? undefined : (JSON.parse(text) as Chunk);
}
