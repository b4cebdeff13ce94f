import type { Directory, SearchResult } from '../../directory/directory.js';
import type { Warning } from '../../common/errors.js';
import type { Packer, Unpacker } from '../codec.js';
import type { JournalPosition } from '../../store/journal.js';

/** One kind of question (`K`), and all that the tiers need to know about its answers (`V`). */
export interface CachePolicy<K, V> {
  /** With a question's key, it names one answer in any process. */
  readonly id: string;
  cacheKeyOf(key: K): string;
  /** One answer for each question, from the directory. */
  fetch(directory: Directory, keys: readonly K[], readVersion: ReadVersion): Promise<V[]>;
  /** Whether the answer may have changed since the clock stood there. Without one: whatever it may be. */
  changedSince(version: number, key: K, value?: V): boolean;
  /** The links, on any entry, that the answer depends on: see back-links.ts. */
  linkDependencies(key: K): readonly string[];
  ttl(value: V): number;
  size(value: V): number;
  /** The question's key, where the answer holds a copy that memory can share. */
  cacheKeyIn?(value: V): string | undefined;
  /** What memory keeps of an answer, if not all of it. */
  forMemory?(value: V): V;
  equals?(a: V, b: V): boolean;
  pack(value: V, packer: Packer): void;
  unpack(unpacker: Unpacker, key: K): V;
}

/** When a read began, and what the source has warned of since. */
export interface ReadVersion {
  readonly version: number;
  readonly position: JournalPosition | undefined;
  /** By `Date.now()`. An answer's life is counted from here, in every tier. */
  readonly readAt: number;
  readonly warnings: readonly Warning[];
}

/** An answer and its age. */
export interface CacheRecord<V = unknown> {
  readonly policyId: string;
  cacheKey: string;
  readonly value: V;
  /** What the source warned of while it answered. */
  readonly warnings: readonly Warning[] | undefined;
  /** Nothing up to this clock has affected it. */
  version: number;
  readAt: number;
  refreshAt: number;
  expiresAt: number;
  /** It has been read again, or tried to be, since `refreshAt`. */
  isRefreshing: boolean;
  /** These four are for `MemoryTier`, if it keeps the slot. */
  size: number;
  ringIndex: number;
  generation: number;
  isReferenced: boolean;
  /** For a list: its entries, gathered. */
  view: ListView | undefined;
  /** For an entry: the lists whose views hold it. */
  dependentLists: Set<CacheRecord> | undefined;
}

export interface ListView {
  readonly result: SearchResult;
  readonly entryRecords: readonly CacheRecord[];
  /** No part needs another look before this time, unless the clock has moved on. */
  validUntil: number;
  version: number;
}
