import type { CachedRead, ReadValidity } from '../directory/source.js';
import { now } from './coarse-clock.js';

/**
 * Tracks whether what one request read from memory is still current, so that results derived from it, such as a
 * caller's roles, can be reused. It is valid until one of those values is invalidated, replaced or due for refresh.
 */
export class MemoryReadValidity implements ReadValidity {
  private reads: CachedRead[] = [];
  /** How many of `reads` are known to differ from each other. */
  private distinctCount = 0;
  private checkedVersion: number;
  private validUntil: number;

  /**
   * `currentVersion` rises with every invalidation, and with every fresh read, which may have found an unreported
   * change. The reads are checked again only after it has risen.
   */
  constructor(
    private readonly currentVersion: () => number,
    readonly allowsReuse: boolean,
  ) {
    this.checkedVersion = currentVersion();
    this.validUntil = allowsReuse ? Infinity : 0;
  }

  isValid(): boolean {
    if (now() >= this.validUntil) return false;
    const version = this.currentVersion();
    return version === this.checkedVersion || this.checkReads(version);
  }

  expireAt(time: number): void {
    if (time < this.validUntil) this.validUntil = time;
    if (time === 0) this.reads = [];
  }

  dependOn(read: CachedRead): void {
    if (this.validUntil > 0) this.reads.push(read);
  }

  private checkReads(version: number): boolean {
    if (this.reads.length > this.distinctCount) {
      this.reads = [...new Map(this.reads.map((read) => [read.generation, read])).values()];
      this.distinctCount = this.reads.length;
    }
    if (this.reads.every((read) => read.isCurrent())) this.checkedVersion = version;
    else this.expireAt(0);
    return this.validUntil > 0;
  }
}
