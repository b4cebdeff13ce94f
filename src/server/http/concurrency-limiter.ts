/** Sheds load: past `limits.concurrentRequests`, a request is refused at once rather than left to queue. */
import type { MaybePromise } from '../../common/maybe-promise.js';
import { DirgraphError } from '../../common/errors.js';
import type { Limits } from '../pipeline/limits.js';

/** Each takes a place for a request's work, or fails with `OVERLOADED`. */
export class ConcurrencyLimiter {
  private working = 0;
  private turn: Promise<void> | undefined;

  constructor(private readonly limits: Limits) {}

  /** Waiting for a body is not such work, or a few slow senders could take every place. */
  run<T>(work: () => MaybePromise<T>): MaybePromise<T> {
    this.take();
    return this.hold(work);
  }

  /**
   * Starts the work together with that of the other requests that arrive in this turn of the event loop. They
   * then go through each stage one after another, and their replies leave in a burst. That keeps each stage's code
   * in the processor's cache, and makes a queue that can be counted when it is the processor that is short.
   */
  runNextTick<T>(work: () => MaybePromise<T>): Promise<T> {
    this.take();
    this.turn ??= new Promise((resolve) => {
      setImmediate(() => {
        this.turn = undefined;
        resolve();
      });
    });
    return this.turn.then(() => this.hold(work));
  }

  private take(): void {
    const { concurrentRequests } = this.limits;
    if (this.working >= concurrentRequests) {
      throw new DirgraphError(
        'OVERLOADED',
        `The gateway is at work on ${concurrentRequests} requests, and takes no more. Try again shortly, add replicas, or raise limits.concurrentRequests.`,
      );
    }
    this.working++;
  }

  private hold<T>(work: () => MaybePromise<T>): MaybePromise<T> {
    let outcome: MaybePromise<T> | undefined;
    try {
      outcome = work();
      return outcome;
    } finally {
      if (outcome instanceof Promise) outcome.then(this.leave, this.leave);
      else this.leave();
    }
  }

  private readonly leave = (): void => {
    this.working--;
  };
}
