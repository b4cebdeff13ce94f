/**
 * Passes a feed's changes to its listeners, in order.
 *
 * PERF: in a burst, as from a bulk job, changes are passed on together at the end of each interval. They then share
 * their writes to Redis, and the cache validates a record or patches a list once for all of them. The intervals follow the
 * wall clock, so that replicas pass on the same changes at the same time, and not one after another.
 */

import type { Logger } from 'pino';
import { messageOf } from '../../common/errors.js';
import type { Change } from '../source.js';

/** How many changes are buffered for the first listener. Beyond that, they are replaced by one reset. */
const MAX_BUFFERED_CHANGES = 1000;
const BURST_INTERVAL_MS = 140;
const TIMER_ERROR_MS = 2;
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
    this.timer ??= this.startInterval();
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

  private startInterval(): NodeJS.Timeout {
    // A timer may fire a millisecond early, which must not make an interval of its own.
    const left = BURST_INTERVAL_MS - ((Date.now() + TIMER_ERROR_MS) % BURST_INTERVAL_MS) + TIMER_ERROR_MS;
    return setTimeout(() => this.endInterval(), left).unref();
  }

  private endInterval(): void {
    this.isBurst = this.countInInterval > MAX_PROMPT_CHANGES;
    this.countInInterval = 0;
    this.timer = this.isBurst ? this.startInterval() : undefined;
    this.flush();
  }
}
