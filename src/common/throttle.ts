import { Fifo } from './fifo.js';
import type { MaybePromise } from './maybe-promise.js';
import type { Task } from './task.js';

/**
 * Limits how much one request has in flight. Work beyond that waits in order, and is refused only if the request ends.
 * Unlike a queue library, it weighs each piece of work, and makes no promise for work that finishes at once.
 */
export class Throttle {
  private inFlight = 0;
  private waiting: Fifo<() => void> | undefined;
  private isDraining = false;

  constructor(
    private readonly task: Task,
    /** Work starts while the weights in flight add up to less than this. */
    private readonly capacity: number,
  ) {}

  run<T>(weight: number, work: () => MaybePromise<T>): MaybePromise<T> {
    if (this.inFlight < this.capacity && !this.waiting?.size) return this.start(weight, work);
    return new Promise<void>((resolve) => (this.waiting ??= new Fifo()).push(resolve)).then(() => {
      this.task.signal?.throwIfAborted();
      return this.start(weight, work);
    });
  }

  private start<T>(weight: number, work: () => MaybePromise<T>): MaybePromise<T> {
    const result = work();
    if (result instanceof Promise) {
      this.inFlight += weight;
      const onSettled = (): void => {
        this.inFlight -= weight;
        if (this.waiting?.size && !this.isDraining) void this.drain(this.waiting);
      };
      result.then(onSettled, onSettled);
    }
    return result;
  }

  private async drain(waiting: Fifo<() => void>): Promise<void> {
    this.isDraining = true;
    while (waiting.size > 0 && this.inFlight < this.capacity) {
      waiting.shift()?.();
      // The work starts in a microtask, and has added its weight when this loop continues.
      await (this.task.mustYield() ? this.task.nextSlice() : undefined);
    }
    this.isDraining = false;
  }
}
