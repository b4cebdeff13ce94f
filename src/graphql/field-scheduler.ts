/**
 * Paces the fields of one request, under any executor. See docs/internals/limits.md.
 *
 * A field that has to wait for data reserves its expected size, and the next fields wait while too much is reserved.
 * So a request that will exceed the entry budget does so before most of its reads have started. A result that holds
 * entries waits too, behind every field, because completing it starts more fields.
 */

import { DirgraphError, hasCode } from '../common/errors.js';
import type { FairQueue, Slot } from '../common/fair-queue.js';
import { Fifo } from '../common/fifo.js';
import { heapPressureError } from '../common/heap.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { Task } from '../common/task.js';

/** The parts of a request that the scheduler needs. */
interface ScheduledRequest {
  readonly entryBudget: number;
  /** Ends the request with this error, as if its entry budget were spent. */
  fail(error: DirgraphError): void;
}

/** Resumes something that waits. With `dropped`, the request has ended, and that is the reason. */
type Resume = (dropped: Error | null | undefined) => void;

/** What a field for one entry or value reserves. */
export const FIELD_WEIGHT = 2;
const MAX_RESERVED = 5000;
/** PERF: the clock is read only after this much weight, so a small query never reads it. */
const WEIGHT_PER_CHECK = 64;
/** Each field that waits costs several promises, whereas a whole result costs one. So fields yield later than results. */
const FIELD_OVERRUN_MS = 20;
/** A request whose results add up to this many entries needs a slot in the queue of large requests. */
const LARGE_REQUEST = 20_000;
/** An error takes as much memory as several entries, and no entry budget covers it. */
const MAX_FAILED_FIELDS = 100_000;
/** When a request is aborted, this many waiting fields fail. The rest are null, as errors are slow to make. */
const MAX_ABORT_ERRORS = 1000;

export class FieldScheduler {
  private credit = WEIGHT_PER_CHECK;
  private reserved = 0;
  /** The size of the results so far, in entries. */
  private size = 0;
  private failures = 0;
  private abortErrors = 0;
  private waiting: { readonly fields: Fifo<Resume>; readonly results: Fifo<Resume> } | undefined;
  private isDraining = false;
  private slot: Slot | undefined;
  private isIdleCheckDue = false;

  constructor(
    private readonly request: ScheduledRequest,
    private readonly task: Task,
    private readonly largeRequests: FairQueue,
  ) {}

  /** Whether a field may start now. If not, pass it to `startLater`. */
  mayStart(): boolean {
    return (this.credit -= FIELD_WEIGHT) > 0 || this.check(FIELD_OVERRUN_MS);
  }

  /** Runs the field when its turn comes. It gives null instead if the request has ended meanwhile. */
  startLater<T>(work: () => MaybePromise<T>): Promise<T | null> {
    return this.wait('fields').then((dropped) => (dropped === undefined ? work() : nullOrThrow(dropped)));
  }

  /** Reserves `weight` until a field's result arrives, and then passes the result through `next`. */
  reserve<T, U>(weight: number, pending: Promise<T>, next: (result: T) => MaybePromise<U>): Promise<U> {
    this.reserved += weight;
    return pending.then(
      (result) => {
        this.unreserve(weight);
        return next(result);
      },
      (error: unknown) => {
        this.unreserve(weight);
        this.countFailure();
        throw error;
      },
    );
  }

  /** `mayStart`, `startLater` and `reserve` in one. */
  run<T>(weight: number, work: () => MaybePromise<T>): MaybePromise<T | null> {
    const start = (): MaybePromise<T> => {
      try {
        const result = work();
        return result instanceof Promise ? this.reserve(weight, result, (settled) => settled) : result;
      } catch (error) {
        this.countFailure();
        throw error;
      }
    };
    // Starting such a field can take milliseconds, so it always reads the clock.
    return this.check() ? start() : this.startLater(start);
  }

  /** Counts a result of `size` entries, and returns whether the executor may have it now. If not, use `deliverLater`. */
  mayDeliver(size: number): boolean {
    this.size += size;
    return (this.credit -= size) > 0 || (this.check() && !this.waiting?.fields.size);
  }

  deliverLater<T>(result: T): Promise<T | null> {
    return this.wait('results').then((dropped) => (dropped === undefined ? result : nullOrThrow(dropped)));
  }

  /** Turns each item into a promise, and resolves `groupSize` of them at a time. For a list that is slow to complete. */
  deliverInGroups<T>(items: readonly T[], groupSize: number): Promise<T | Error>[] {
    let turn: Promise<Error | null | undefined>;
    return items.map((item, index) => {
      if (index % groupSize === 0) turn = this.wait('results');
      // An item may be non-null. An executor treats an error in its place as that item's failure.
      return turn.then((dropped) => (dropped === undefined ? item : (dropped ?? ENDED)));
    });
  }

  countFailure(): void {
    if (++this.failures !== MAX_FAILED_FIELDS + 1) return;
    this.request.fail(
      new DirgraphError(
        'LIMIT_EXCEEDED',
        `More than ${MAX_FAILED_FIELDS} fields have failed. Ask for a smaller page, to see their errors.`,
      ),
    );
  }

  private check(overrunMs = 0): boolean {
    const isOpen = !this.isBlocked() && !this.task.mustYield(overrunMs);
    this.credit = isOpen ? WEIGHT_PER_CHECK : 0;
    return isOpen;
  }

  /** Whether the request must wait for more than a time slice. Whatever ends that wait calls `wake`. */
  private isBlocked(): boolean {
    return (this.size > LARGE_REQUEST && !this.holdsSlot()) || this.reserved >= MAX_RESERVED;
  }

  private holdsSlot(): boolean {
    if (this.slot) return this.slot.tryAcquire();
    const { task } = this;
    this.slot = this.largeRequests.slotFor({ callerKey: task.callerKey, owner: task, signal: task.signal });
    const acquired = this.slot.acquire();
    const onRefused = (error: unknown): void => {
      if (hasCode(error, 'OVERLOADED')) this.request.fail(error);
      this.wake();
    };
    if (acquired) acquired.then(() => this.wake(), onRefused);
    else this.releaseIfIdle();
    return !acquired;
  }

  /** Releases the slot if nothing is in flight in the next turn of the event loop. No transport need report the end. */
  private releaseIfIdle(): void {
    if (!this.slot || this.isIdleCheckDue) return;
    this.isIdleCheckDue = true;
    setImmediate(() => {
      this.isIdleCheckDue = false;
      if (this.reserved > 0 || this.hasWaiting()) return;
      this.slot?.release();
      this.slot = undefined;
      this.size = 0;
    });
  }

  private unreserve(weight: number): void {
    this.reserved -= weight;
    if (this.waiting ?? this.slot) this.wake();
  }

  private wait(kind: 'fields' | 'results'): Promise<Error | null | undefined> {
    return new Promise((resume) => {
      (this.waiting ??= { fields: new Fifo(), results: new Fifo() })[kind].push(resume);
      this.wake();
    });
  }

  private hasWaiting(): boolean {
    return this.waiting !== undefined && this.waiting.fields.size + this.waiting.results.size > 0;
  }

  private hasEnded(): boolean {
    return this.request.entryBudget < 0 || this.task.signal?.aborted === true;
  }

  private canResume(): boolean {
    return this.hasWaiting() && (this.hasEnded() || !this.isBlocked());
  }

  private wake(): void {
    if (this.isDraining) return;
    if (this.canResume()) void this.drain();
    else this.releaseIfIdle();
  }

  private async drain(): Promise<void> {
    this.isDraining = true;
    do {
      await this.task.nextSlice();
      const pressure = this.hasEnded() ? undefined : heapPressureError();
      if (pressure) this.request.fail(pressure);
      while (this.canResume()) {
        (this.waiting?.fields.shift() ?? this.waiting?.results.shift())?.(this.dropReason());
        // Lets the executor complete what was resumed, which takes it up to three microtasks.
        for (let tick = 0; tick < 3; tick++) await Promise.resolve();
        if (this.task.mustYield()) break;
      }
    } while (this.canResume());
    this.isDraining = false;
    this.releaseIfIdle();
  }

  /** Undefined while the request goes on. Null if it has ended, and no error need say so. */
  private dropReason(): Error | null | undefined {
    if (!this.hasEnded()) return undefined;
    const isSilent = this.request.entryBudget < 0 || ++this.abortErrors > MAX_ABORT_ERRORS;
    return isSilent ? null : (this.task.signal?.reason as Error);
  }
}

const ENDED = new DirgraphError(
  'LIMIT_EXCEEDED',
  'The request reached a limit before this item was complete.',
);

function nullOrThrow(error: Error | null): null {
  if (error) throw error;
  return null;
}
