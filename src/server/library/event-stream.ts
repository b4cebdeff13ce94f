/** The iterator that a program reads a subscription from. */

import { onAbort, unlessAborted } from '../../common/on-abort.js';
import { OperationAborted } from './work-tracker.js';

const DONE: IteratorReturnResult<undefined> = { done: true, value: undefined };

interface EventMappers<Event, Value> {
  readonly fromEvent: (event: Event) => Value;
  /** The last value of a stream that fails. One that the program itself aborts just ends. */
  readonly fromError: (error: unknown) => Value;
}

/**
 * The stream ends when `controller` aborts, and aborts it when it ends. It is not an async generator, because that
 * would hold `return()` back until a pending `next()` settled, and the subscription would keep its slot until then.
 */
export function createEventStream<Event, Value>(
  source: AsyncIterable<Event>,
  controller: AbortController,
  { fromEvent, fromError }: EventMappers<Event, Value>,
): AsyncIterableIterator<Value> {
  const { signal } = controller;
  const events = source[Symbol.asyncIterator]();
  let isDone = false;

  /** Returns whether the stream was open until now. */
  function end(): boolean {
    const wasOpen = !isDone;
    isDone = true;
    controller.abort(new OperationAborted());
    return wasOpen;
  }

  async function closeSource(): Promise<void> {
    await events.return?.();
  }
  // Nobody is left to report a failure to.
  onAbort(signal, () => void closeSource().catch(() => undefined));

  return {
    async next() {
      try {
        signal.throwIfAborted();
        const next = await unlessAborted(events.next(), signal);
        if (!next.done) return { done: false, value: fromEvent(next.value) };
      } catch (error) {
        if (end() && !(error instanceof OperationAborted)) return { done: false, value: fromError(error) };
      }
      end();
      return DONE;
    },
    return() {
      end();
      return Promise.resolve(DONE);
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
