import type { ReadValidity } from '../directory/source.js';
import { now } from './coarse-clock.js';

/** What one call has read out of memory. It holds while nothing has changed and none of that is due to be read again. */
export class MemoryReadValidity implements ReadValidity {
  private readonly since: number;
  private until = Infinity;

  /** `version` moves on with every change, and whenever a fresh read may have found one. */
  constructor(private readonly version: () => number) {
    this.since = version();
  }

  isValid(): boolean {
    return this.version() === this.since && now() < this.until;
  }

  expireAt(time: number): void {
    if (time < this.until) this.until = time;
  }
}
