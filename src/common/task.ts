/**
 * Cooperative scheduling. Long computations share one time slice in each turn of the event loop, so that I/O and short
 * requests go on however many of them there are. See docs/internals/limits.md.
 */

import { setImmediate } from 'node:timers';
import type { MaybePromise } from './maybe-promise.js';

/** A cold request needs about ten turns of the event loop, and may wait for one slice in each. */
const SLICE_MS = 10;
/** A task does not yield this soon after its first check, so that a small request stays synchronous under any load. */
const GRACE_MS = 1;

/** When this turn's slice ends. It begins with the first check in the turn. */
let sliceEnd: number | undefined;
/** The functions that resume waiting work, by caller and then by task. Both maps are served round robin. */
const waiting = new Map<string, Map<Task, (() => void)[]>>();

/** The work of one request, as the schedulers and queues see it. */
export class Task {
  private graceEnd: number | undefined;

  constructor(
    /** Tasks with the same key share one caller's turns. The default stands for the gateway's own work. */
    readonly callerKey = '',
    readonly signal?: AbortSignal,
  ) {}

  /**
   * Whether this turn's slice is used up. It reads the clock, so a tight loop asks only every few items. Where yielding
   * is costly, `overrunMs` lets the work go on for that much longer, to reach a better place.
   */
  mustYield(overrunMs = 0): boolean {
    const now = performance.now();
    return now > (this.graceEnd ??= now + GRACE_MS) && isSliceOver(now, overrunMs);
  }

  /** Whether some of its work waits for a slice. */
  get isYielding(): boolean {
    return waiting.size > 0 && waiting.get(this.callerKey)?.has(this) === true;
  }

  /** Resolves when it is this task's turn and a slice has time left, even if the signal has aborted. */
  nextSlice(): Promise<void> {
    isSliceOver(performance.now());
    return new Promise((resume) => {
      const tasks = waiting.get(this.callerKey) ?? new Map<Task, (() => void)[]>();
      const resumers = tasks.get(this) ?? [];
      resumers.push(resume);
      waiting.set(this.callerKey, tasks.set(this, resumers));
    });
  }

  /** Waits for the next slice if this one is used up, and then rejects if the signal has aborted. */
  yieldIfDue(): MaybePromise<void> {
    return this.mustYield() ? this.nextSlice().then(() => this.signal?.throwIfAborted()) : undefined;
  }
}

function isSliceOver(now: number, overrunMs = 0): boolean {
  if (sliceEnd === undefined) {
    sliceEnd = now + SLICE_MS;
    setImmediate(() => void startSlice());
  }
  return now >= sliceEnd + overrunMs;
}

async function startSlice(): Promise<void> {
  sliceEnd = undefined;
  while (waiting.size > 0 && !isSliceOver(performance.now())) {
    resumeNext();
    await runMicrotasks();
  }
}

/** Resumes the first task of the first caller, and moves both to the end of their maps. */
function resumeNext(): void {
  for (const [callerKey, tasks] of waiting) {
    for (const [task, resumers] of tasks) {
      resumers.shift()?.();
      tasks.delete(task);
      if (resumers.length > 0) tasks.set(task, resumers);
      waiting.delete(callerKey);
      if (tasks.size > 0) waiting.set(callerKey, tasks);
      return;
    }
  }
}

/** Resolves once the microtask queue is empty, by when the resumed work has finished or is waiting again. */
function runMicrotasks(): Promise<void> {
  return new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
}
