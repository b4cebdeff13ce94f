import type { ReadValidity } from '../directory/source.js';
import { now } from './coarse-clock.js';

/**
 * Tracks whether what one request read from memory is still current, so that results derived from it, such as a
 * caller's roles, can be reused. It is valid until anything is invalidated, or one of those records is due for
 * refresh.
 */
export class MemoryReadValidity implements ReadValidity {
  private readonly startVersion: number;
  private validUntil = Infinity;

  /**
   * `currentVersion` rises with every invalidation, and with every fresh read, which may have found an unreported
   * change.
   */
  constructor(private readonly currentVersion: () => number) {
    this.startVersion = currentVersion();
  }

  isValid(): boolean {
    return this.currentVersion() === this.startVersion && now() < this.validUntil;
  }

  expireAt(time: number): void {
    if (time < this.validUntil) this.validUntil = time;
  }
}
