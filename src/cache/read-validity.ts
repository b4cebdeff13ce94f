import type { CachedRead, ReadValidity } from '../directory/source.js';
import { now } from './coarse-clock.js';
import type { InvalidationLog } from './invalidation/invalidation-log.js';

/** What can change a value in memory: an invalidation, or a fresh read, which may find an unreported change. */
interface CacheState {
  readonly invalidationLog: InvalidationLog;
  readonly tiers: { readonly freshReadCount: number };
}

/** The `DnBuckets` of the reads that have them, and the other reads. */
interface Summary {
  readonly buckets: readonly number[];
  readonly others: readonly CachedRead[];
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
  /** Undefined until all the reads have been checked once. */
  private summary: Summary | undefined;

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
    if (time === 0) [this.reads, this.summary] = [[], undefined];
  }

  dependOn(read: CachedRead): void {
    if (this.validUntil > 0) this.reads.push(read);
    this.summary = undefined;
  }

  private areReadsCurrent(): boolean {
    const { invalidationLog, tiers } = this.cache;
    const { summary } = this;
    const isSummaryEnough =
      summary && tiers.freshReadCount === this.freshReadCount && !invalidationLog.buckets.anyChangedSince(this.version, summary.buckets);
    if (!summary) this.reads = [...new Map(this.reads.map((read) => [read.generation, read])).values()];
    if (!(isSummaryEnough ? summary.others : this.reads).every((read) => read.isCurrent())) return false;
    this.summary ??= summarize(this.reads);
    return true;
  }
}

function summarize(reads: readonly CachedRead[]): Summary {
  const buckets = new Set<number>();
  const others: CachedRead[] = [];
  for (const read of reads) {
    const own = read.buckets();
    if (own) for (const bucket of own) buckets.add(bucket);
    else others.push(read);
  }
  return { buckets: [...buckets], others };
}
