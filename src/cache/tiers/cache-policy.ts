import type { Directory, SearchResult } from '../../directory/directory.js';
import type { Warning } from '../../common/errors.js';
import type { Packer, Unpacker } from '../codec.js';
import type { Buckets, UpdateKind } from '../invalidation/dn-buckets.js';
import type { RecentChanges } from '../invalidation/quiet-period.js';
import type { ChangeDetail } from '../invalidation/unread-changes.js';
import type { JournalPosition } from '../../store/journal.js';

/**
 * Describes one kind of cached value to the tiers: how it is keyed, loaded, invalidated, sized and encoded. `K` is
 * what is looked up, such as a DN or a search, and `V` is the result.
 */
export interface CachePolicy<K, V> {
  /** Together with a cache key, it identifies one value on every replica. */
  readonly id: string;
  cacheKeyOf(key: K): string;
  /** Reads one value for each key from the directory. */
  fetch(directory: Directory, keys: readonly K[], readVersion: ReadVersion): Promise<V[]>;
  /**
   * Whether a change after `version` may have affected the value. Without `value`, as for a load that is still in
   * flight: whether one may have affected any value that the key could have.
   */
  changedSince(version: number, key: K, value?: V): boolean;
  /**
   * The loose keys of the DNs whose changes, and whose ancestors' moves and deletes, are all that can affect the value,
   * apart from `updatesBehind`. Undefined if there are too many, or other changes matter too.
   */
  dnsBehind(key: K, value: V): readonly string[] | undefined;
  /** The updates of other entries that may affect the value: an entry may enter a list, and a group may alter `memberOf`. */
  readonly updatesBehind: UpdateKind | undefined;
  /** What `changedSince` must know of each change. Undefined if the changed DN is enough. */
  detailNeeded(key: K): ChangeDetail | undefined;
  /** Whether the value holds or filters on attributes that the server derives from other entries, such as `memberOf`. */
  hasBackLinks(key: K): boolean;
  /** Whether the server may yet alter the value, by rewriting links for one of the changes after `version`. */
  mayBeRewritten(version: number, key: K, value: V): boolean;
  /** Whether the value is worth keeping for `patch` once a change has affected it. */
  isPatchable?(value: V): boolean;
  /** Brings a value of an earlier version up to date, with fewer reads than `fetch`. Undefined if that is not possible. */
  patch?(
    directory: Directory,
    outdated: { key: K; value: V; version: number },
    readVersion: ReadVersion,
  ): Promise<V | undefined>;
  /** Whether a request should wait for a load in flight and patch its result, even if it began before a change. */
  isSlowToLoad?(key: K): boolean;
  /** In milliseconds. */
  ttl(value: V): number;
  /** The estimated heap size, in bytes. */
  size(value: V): number;
  /** The cache key as a string that the value already holds, so that memory need not keep a second copy. */
  cacheKeyIn?(value: V): string | undefined;
  /** The part of the value that the memory tier keeps. By default, all of it. */
  forMemory?(value: V): V;
  equals?(a: V, b: V): boolean;
  pack(value: V, packer: Packer): void;
  unpack(unpacker: Unpacker, key: K): V;
}

/** The state of the invalidation log and the journal when a directory read began, and the read's warnings so far. */
export interface ReadVersion {
  readonly version: number;
  /** Undefined if Redis was unavailable or is not used. The value then stays out of Redis. */
  readonly position: JournalPosition | undefined;
  /** When the read began, by `Date.now()`. The TTL counts from here in every tier. */
  readonly readAt: number;
  readonly recentChanges: RecentChanges | undefined;
  readonly warnings: readonly Warning[];
}

/** A cached value with its version and expiry times. */
export interface CacheRecord<V = unknown> {
  readonly policyId: string;
  cacheKey: string;
  readonly value: V;
  /** The warnings that the source gave while it read the value. Every hit repeats them. */
  readonly warnings: readonly Warning[] | undefined;
  /** No change up to this version has affected the value. It is raised each time that the record is validated. */
  version: number;
  readAt: number;
  refreshAt: number;
  expiresAt: number;
  /**
   * For a value that was read in a quiet period, and so expires early: the version before the changes of that period. A
   * patch starts from there.
   */
  patchVersion: number | undefined;
  /** The `DnBuckets` of `CachePolicy.dnsBehind`, or null if that gives none. Undefined until the first validation. */
  buckets: Buckets | null | undefined;
  /** A background refresh has been started. If that fails, it is not tried again. */
  isRefreshing: boolean;
  /** `size`, `ringIndex`, `generation` and `isReferenced` belong to `ClockCache`. */
  size: number;
  ringIndex: number;
  generation: number;
  isReferenced: boolean;
  /** For a list of DNs: the list joined with its entries. */
  view: ListView | undefined;
  /** For an entry: the lists whose views include it. */
  dependentLists: Set<CacheRecord> | undefined;
}

/** A cached list of DNs joined with its cached entries, so that a warm search need not look each one up. */
export interface ListView {
  readonly result: SearchResult;
  readonly entryRecords: readonly CacheRecord[];
  /** The entry records need no new check before this time, as long as the log is still at `version`. */
  validUntil: number;
  version: number;
}
