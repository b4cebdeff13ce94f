/** Sheds load: past `limits.concurrentRequests`, a request is refused at once rather than left to queue. */
import type { MaybePromise } from '../../common/maybe-promise.js';
import { DirgraphError } from '../../common/errors.js';
import { Task } from '../../common/task.js';
import type { Limits } from '../pipeline/limits.js';
import { RequestBodies } from './request-bodies.js';

/** Once the requests of one turn have run for this long, the rest wait for time slices, at which callers take turns. */
const MAX_TURN_MS = 40;
/** A short request is quick to parse, and may still start this much later, so that it need not queue behind long ones. */
const SHORT_REQUEST_EXTRA_MS = 60;
const SHORT_REQUEST_LENGTH = 1000;

/** Both methods hold a slot while the work runs, and throw `OVERLOADED` if none is free. */
export class ConcurrencyLimiter {
  readonly bodies: RequestBodies;
  private slotsInUse = 0;
  private nextTick: Promise<number> | undefined;

  constructor(private readonly limits: Limits) {
    this.bodies = new RequestBodies(limits);
  }

  /** Do not read a request's body in `work`, or a few slow senders could hold every slot. */
  run<T>(work: () => MaybePromise<T>): MaybePromise<T> {
    this.acquire();
    return this.runAndRelease(work);
  }

  /**
   * Starts the work together with that of the other requests that arrive in this turn of the event loop. Synchronous
   * requests then hold their slots at the same time, so the limit also applies when the CPU is the bottleneck.
   * `length` is that of the request's text.
   * PERF: running them back to back keeps their code in the CPU's cache.
   */
  runNextTick<T>(callerKey: string, length: number, work: () => MaybePromise<T>): Promise<T> {
    this.acquire();
    this.nextTick ??= new Promise((resolve) => {
      setImmediate(() => {
        this.nextTick = undefined;
        resolve(performance.now() + MAX_TURN_MS);
      });
    });
    return this.nextTick.then((turnEnd) =>
      performance.now() < turnEnd + (length <= SHORT_REQUEST_LENGTH ? SHORT_REQUEST_EXTRA_MS : 0)
        ? this.runAndRelease(work)
        : new Task(callerKey).nextSlice().then(() => this.runAndRelease(work)),
    );
  }

  private acquire(): void {
    const { concurrentRequests } = this.limits;
    if (this.slotsInUse >= concurrentRequests) {
      throw new DirgraphError(
        'OVERLOADED',
        `The gateway is already handling ${concurrentRequests} requests. Try again shortly, add replicas, or raise limits.concurrentRequests.`,
      );
    }
    this.slotsInUse++;
  }

  private runAndRelease<T>(work: () => MaybePromise<T>): MaybePromise<T> {
    let outcome: MaybePromise<T> | undefined;
    try {
      outcome = work();
      return outcome;
    } finally {
      if (outcome instanceof Promise) outcome.then(this.release, this.release);
      else this.release();
    }
  }

  private readonly release = (): void => {
    this.slotsInUse--;
  };
}
