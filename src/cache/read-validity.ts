import { distinctBy } from '../common/lists.js';
import type { CachedRead, ReadValidity } from '../directory/source.js';
import { now } from './coarse-clock.js';
import { type Buckets, packBuckets } from './invalidation/dn-buckets.js';
import type { InvalidationLog } from './invalidation/invalidation-log.js';

/** What can change a value in memory: an invalidation, or a fresh read, which may find an unreported change. */
interface CacheState {
  readonly invalidationLog: InvalidationLog;
  readonly tiers: { readonly freshReadCount: number };
}

/**
 * Tracks whether what one request read from memory is still current, so that results derived from it, such as a
 * caller's roles, can be reused. It is valid until one of those values is invalidated, replaced or due for refresh.
 */
export class MemoryReadValidity implements ReadValidity {
  private version: number;
  private freshReadCount: number;
  private validUntil: number;
  private reads: CachedRead[] = [];
  /** The `DnBuckets` of the reads that have them. Undefined until all the reads have been checked once. */
  private buckets: Buckets | undefined;
  /** The reads that have none, if there are any. */
  private otherReads: readonly CachedRead[] | undefined;

  constructor(
    private readonly cache: CacheState,
    readonly allowsReuse: boolean,
  ) {
    this.version = cache.invalidationLog.version;
    this.freshReadCount = cache.tiers.freshReadCount;
    this.validUntil = allowsReuse ? Infinity : 0;
  }

  isValid(): boolean {
    if (now() >= this.validUntil) return false;
    const { invalidationLog, tiers } = this.cache;
    if (invalidationLog.version === this.version && tiers.freshReadCount === this.freshReadCount) return true;
    if (!this.areReadsCurrent()) this.expireAt(0);
    this.version = invalidationLog.version;
    this.freshReadCount = tiers.freshReadCount;
    return this.validUntil > 0;
  }

  expireAt(time: number): void {
    if (time < this.validUntil) this.validUntil = time;
    if (time === 0) [this.reads, this.otherReads] = [[], undefined];
  }

  dependOn(read: CachedRead): void {
    if (this.validUntil > 0) this.reads.push(read);
    this.buckets = undefined;
  }

  private areReadsCurrent(): boolean {
    const { invalidationLog, tiers } = this.cache;
    const { buckets } = this;
    const areBucketsEnough =
      buckets !== undefined &&
      tiers.freshReadCount === this.freshReadCount &&
      !invalidationLog.buckets.changedSince(this.version, buckets);
    if (areBucketsEnough) return this.otherReads?.every(isCurrent) ?? true;
    if (!this.reads.every(isCurrent)) return false;
    if (buckets === undefined) this.collectBuckets();
    return true;
  }

  private collectBuckets(): void {
    this.reads = distinctBy(this.reads, ({ generation }) => generation);
    const bucketLists = this.reads.map((read) => read.buckets());
    const otherReads = this.reads.filter((_read, index) => !bucketLists[index]);
    this.buckets = packBuckets([...new Set(bucketLists.flatMap((list) => list ?? []))]);
    this.otherReads = otherReads.length > 0 ? otherReads : undefined;
  }
}

function isCurrent(read: CachedRead): boolean {
  return read.isCurrent();
}
