/** Spreads subscribers' work over time, so that a change that all of them want does not hold up other callers. */

import { setImmediate as nextIteration } from 'node:timers/promises';

/** Node accepts one new connection in each iteration of the event loop, so a slice is short unless others are busy. */
const MIN_SLICE_MS = 0.5;
const MAX_SLICE_MS = 10;
const MAX_TURNS_PER_SLICE = 32;
/** Work that waits for one slow read resumes all at once, so only this much of it may be under way. */
const MAX_RUNNING = 100;
/** After this long, work under way no longer counts, so that slow readers cannot hold up the others. */
export const MAX_TURN_MS = 100;

/** A first-in, first-out queue. A subscriber waits for one turn at a time, so subscribers are served in rotation. */
export class Turns {
  private readonly waiting: ((end: () => void) => void)[] = [];
  private readonly running = new Set<() => void>();
  private readonly slice = new TimeSlice();
  private isScheduled = false;
  private expiry: NodeJS.Timeout | undefined;

  /** Waits for a turn. Resolves to the function that ends it. */
  take(): Promise<() => void> {
    return new Promise((resolve) => {
      this.waiting.push(resolve);
      this.schedule();
    });
  }

  /** Starts the work in a turn, which ends when the work first waits. */
  async run<T>(work: () => T | Promise<T>): Promise<T> {
    (await this.take())();
    return work();
  }

  private schedule(): void {
    if (this.isScheduled || this.waiting.length === 0) return;
    const count = Math.min(this.waiting.length, MAX_RUNNING - this.running.size);
    if (count === 0) {
      this.expiry ??= setTimeout(() => {
        this.expiry = undefined;
        this.running.clear();
        this.schedule();
      }, MAX_TURN_MS);
      return;
    }
    clearTimeout(this.expiry);
    this.expiry = undefined;
    this.isScheduled = true;
    const scheduledAt = performance.now();
    // Node runs promise callbacks between two immediates, so each one sees how long the turns before it took.
    const startTurn = (isFirst: boolean): void => {
      if (isFirst) this.slice.restart(scheduledAt);
      if (isFirst || !this.slice.isOver()) this.startNext();
    };
    for (let index = 0; index < Math.min(count, MAX_TURNS_PER_SLICE); index++)
      setImmediate(startTurn, index === 0);
    setImmediate(() => {
      this.isScheduled = false;
      this.schedule();
    });
  }

  private startNext(): void {
    const end = (): void => {
      this.running.delete(end);
      this.schedule();
    };
    this.running.add(end);
    this.waiting.shift()?.(end);
  }
}

/** For a long loop: `if (slice.isOver()) await slice.next()`. */
export class TimeSlice {
  private endsAt = performance.now() + MIN_SLICE_MS;

  isOver(): boolean {
    return performance.now() > this.endsAt;
  }

  /** Starts a slice of a quarter of the time that others have had, so that a busy gateway still sends events. */
  restart(pausedAt: number): void {
    const now = performance.now();
    this.endsAt = now + Math.min(Math.max((now - pausedAt) / 4, MIN_SLICE_MS), MAX_SLICE_MS);
  }

  async next(): Promise<void> {
    const pausedAt = performance.now();
    await nextIteration();
    this.restart(pausedAt);
  }
}
