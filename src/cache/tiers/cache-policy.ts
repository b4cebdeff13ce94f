import type { Directory, SearchResult } from '../../directory/directory.js';
import type { Warning } from '../../common/errors.js';
import type { Packer, Unpacker } from '../codec.js';
import type { JournalPosition } from '../../store/journal.js';

/** One kind of question (`Q`), and all that the tiers need to know about its answers (`A`). */
export interface CachePolicy<Q, A> {
  /** With a question's key, it names one answer in any process. */
  readonly id: string;
  keyOf(question: Q): string;
  /** One answer for each question, from the directory. */
  fetch(directory: Directory, questions: readonly Q[], stamp: ReadVersion): Promise<A[]>;
  /** Whether the answer may have changed since the clock stood there. Without one: whatever it may be. */
  changedSince(clock: number, question: Q, answer?: A): boolean;
  /** The links, on any entry, that the answer depends on: see back-links.ts. */
  links(question: Q): readonly string[];
  ttl(answer: A): number;
  size(answer: A): number;
  /** The question's key, where the answer holds a copy that memory can share. */
  keyIn?(answer: A): string | undefined;
  /** What memory keeps of an answer, if not all of it. */
  kept?(answer: A): A;
  same?(a: A, b: A): boolean;
  pack(answer: A, packer: Packer): void;
  unpack(unpacker: Unpacker, question: Q): A;
}

/** When a read began, and what the source has warned of since. */
export interface ReadVersion {
  readonly clock: number;
  readonly position: JournalPosition | undefined;
  /** By `Date.now()`. An answer's life is counted from here, in every tier. */
  readonly readAt: number;
  readonly warnings: readonly Warning[];
}

/** An answer and its age. */
export interface CacheRecord<A = unknown> {
  readonly table: string;
  key: string;
  readonly answer: A;
  /** What the source warned of while it answered. */
  readonly warnings: readonly Warning[] | undefined;
  /** Nothing up to this clock has affected it. */
  clock: number;
  readAt: number;
  refreshAt: number;
  expiresAt: number;
  /** It has been read again, or tried to be, since `refreshAt`. */
  isRefreshing: boolean;
  /** These four are for `MemoryTier`, if it keeps the slot. */
  size: number;
  place: number;
  ticket: number;
  isUsed: boolean;
  /** For a list: its entries, gathered. */
  view: ListView | undefined;
  /** For an entry: the lists whose views hold it. */
  viewers: Set<CacheRecord> | undefined;
}

export interface ListView {
  readonly found: SearchResult;
  readonly parts: readonly CacheRecord[];
  /** No part needs another look before this time, unless the clock has moved on. */
  until: number;
  clock: number;
}
