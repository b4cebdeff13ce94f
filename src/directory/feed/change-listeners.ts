/**
 * Passes a feed's changes to its listeners, in order.
 *
 * PERF: in a burst, as from a bulk job, changes are passed on together every few milliseconds. They then share their
 * writes to Redis, and the cache validates a record or patches a list once for all of them.
 */

import type { Logger } from 'pino';
import { messageOf } from '../../common/errors.js';
import type { Change } from '../source.js';

/** How many changes are buffered for the first listener. Beyond that, they are replaced by one reset. */
const MAX_BUFFERED_CHANGES = 1000;
const BURST_INTERVAL_MS = 80;
/** This many changes in one interval are passed on at once. More make it a burst. */
const MAX_PROMPT_CHANGES = 3;

export class ChangeListeners {
  private readonly listeners = new Set<(change: Change) => void>();
  /** The changes that wait for the first listener, or for the end of an interval. */
  private waiting: Change[] = [];
  /** Whether a listener has ever been added. */
  hadListener = false;
  private timer: NodeJS.Timeout | undefined;
  private countInInterval = 0;
  private isBurst = false;

  constructor(private readonly log: Logger) {}

  get hasWaiting(): boolean {
    return this.waiting.length > 0;
  }

  add(listener: (change: Change) => void): () => void {
    this.listeners.add(listener);
    this.hadListener = true;
    this.flush();
    return () => this.listeners.delete(listener);
  }

  notify(change: Change): void {
    this.waiting.push(change);
    if (!this.hadListener) {
      if (this.waiting.length > MAX_BUFFERED_CHANGES) this.waiting = [{ kind: 'reset' }];
      return;
    }
    this.timer ??= setTimeout(() => this.endInterval(), BURST_INTERVAL_MS).unref();
    if (++this.countInInterval > MAX_PROMPT_CHANGES) this.isBurst = true;
    if (!this.isBurst || change.kind === 'reset') this.flush();
  }

  /** Passes on the changes that wait, if there is a listener. */
  flush(): void {
    if (!this.hadListener) return;
    for (const change of this.waiting.splice(0)) {
      for (const listener of this.listeners) {
        try {
          listener(change);
        } catch (error) {
          this.log.error(`A listener for changes failed: ${messageOf(error)}`);
        }
      }
    }
  }

  private endInterval(): void {
    this.isBurst = this.countInInterval > MAX_PROMPT_CHANGES;
    this.countInInterval = 0;
    this.timer = this.isBurst ? this.timer?.refresh() : undefined;
    this.flush();
  }
}
