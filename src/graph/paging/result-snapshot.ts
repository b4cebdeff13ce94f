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

const CHUNK = 500;
const CHUNKS_TO_A_SLICE = 4;
/** A snapshot whose first page is still being requested is stored again this often, well before it expires. */
export const STORE_AGAIN_AFTER_MS = 60_000;

/** A snapshot that this process has built and has entirely in memory. */
export class LocalSnapshot implements ResultSnapshot {
  readonly id: string;
  readonly total: number;
  private readonly shelvedAt = new WeakMap<BlobStore, number>();

  private constructor(
    private readonly list: string,
    readonly places: readonly SortPosition[],
    readonly referrals: readonly string[],
    private readonly chunks: readonly { text: string; digest: string }[],
  ) {
    this.total = places.length;
    this.id = digest(chunks.map((chunk) => chunk.digest).join());
  }

  static async of(
    list: string,
    places: readonly SortPosition[],
    referrals: readonly string[],
  ): Promise<LocalSnapshot> {
    const total = places.length;
    const chunkFrom = (start: number): { text: string; digest: string } => {
      const rows = places.slice(start, start + CHUNK).map(({ dn, keys }) => [dn, ...keys]);
      const text = JSON.stringify({ total, referrals, rows });
      return { text, digest: digest(text) };
    };
    const starts = Array.from({ length: Math.ceil(total / CHUNK) }, (_none, index) => index * CHUNK);
    return new LocalSnapshot(
      list,
      places,
      referrals,
      await mapInSlices(starts, chunkFrom, CHUNKS_TO_A_SLICE),
    );
  }

  slice(start: number, end: number): Promise<readonly SortPosition[]> {
    return Promise.resolve(this.places.slice(start, end));
  }

  /**
   * Writes the chunks to the blob store, unless that was done recently. Pass `force` if they are known to be evicted.
   */
  async keepOn(blobStore: BlobStore, { again }: { again: boolean }): Promise<void> {
    if (!again && performance.now() - (this.shelvedAt.get(blobStore) ?? -Infinity) < STORE_AGAIN_AFTER_MS)
      return;
    this.shelvedAt.set(blobStore, performance.now());
    await blobStore.put(
      new Map(this.chunks.map(({ text }, index) => [keyOf(this.list, this.id, index), text])),
    );
  }
}

/** The key includes the list's digest, so that a forged cursor cannot reach the snapshot of another list. */
function keyOf(list: string, walk: string, chunk: number): string {
  return `${list}:${walk}:${chunk}`;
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
    if (!read) chunks.set(number, (read = readChunk(blobStore, keyOf(list, id, number))));
    return read;
  };
  const index = cursor?.index ?? 0;
  const own = await chunk(Math.floor(index / CHUNK));
  if (!own || (cursor && own.rows[index % CHUNK]?.[0] !== cursor.dn)) return undefined;

  const slice: ResultSnapshot['slice'] = async (start, wantedEnd) => {
    const end = Math.min(wantedEnd, own.total);
    const first = Math.floor(start / CHUNK);
    const length = Math.ceil(end / CHUNK) - first;
    const parts = await Promise.all(Array.from({ length }, (_none, offset) => chunk(first + offset)));
    if (parts.includes(undefined)) return undefined;
    const rows = concatenated(parts.map((part) => part?.rows ?? [])).slice(
      start - first * CHUNK,
      end - first * CHUNK,
    );
    return rows.map((row) => ({ dn: row[0], keys: row.slice(1) }));
  };
  return { id, total: own.total, referrals: own.referrals, slice };
}

/** The cast is safe: the blob store returns exactly what was stored, or nothing. */
async function readChunk(blobStore: BlobStore, key: string): Promise<Chunk | undefined> {
  const text = await blobStore.get(key);
  return text === undefined ? undefined : (JSON.parse(text) as Chunk);
}
