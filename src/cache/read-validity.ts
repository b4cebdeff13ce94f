import type { ReadValidity } from '../directory/source.js';
import { now } from './coarse-clock.js';

/** What one call has read out of memory. It holds while nothing has changed and none of that is due to be read again. */
export class MemoryReadValidity implements ReadValidity {
  private readonly startVersion: number;
  private validUntil = Infinity;

  /** `version` moves on with every change, and whenever a fresh read may have found one. */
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
