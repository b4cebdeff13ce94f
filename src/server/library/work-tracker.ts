/** Tracks the operations and subscriptions that a program has started, so that `close()` can end them. */

import { setImmediate as nextTurn } from 'node:timers/promises';
import { DirgraphError } from '../../common/errors.js';
import { onAbort } from '../../common/on-abort.js';

/** The program no longer wants the result: its signal aborted, or it left a subscription. */
export class OperationAborted extends DirgraphError {
  constructor() {
    super('TIMEOUT', 'The operation was aborted before it finished.');
  }
}

export function closedError(): DirgraphError {
  return new DirgraphError('DIRECTORY_UNAVAILABLE', 'The gateway is closed: close() was called on it.');
}

/** Aborts `controller` when the program's `signal` aborts, until the returned function is called. */
function follow(signal: AbortSignal | undefined, controller: AbortController): () => void {
  const abort = (): void => controller.abort(new OperationAborted());
  if (signal?.aborted) abort();
  return onAbort(signal, abort);
}

export class WorkTracker {
  private state: 'open' | 'draining' | 'closed' = 'open';
  private readonly operations = new Set<AbortController>();
  private readonly subscriptions = new Set<AbortController>();
  private onIdle: (() => void) | undefined;

  /** Throws once `close()` has been called. Call it before starting an operation. */
  requireOpen(): void {
    if (this.state !== 'open') throw closedError();
  }

  /** Throws once the operations in flight have had their time to finish. Call it before continuing one. */
  requireNotClosed(): void {
    if (this.state === 'closed') throw closedError();
  }

  /** Until the returned function is called, `drain` waits for the operation and `signal` aborts it. */
  addOperation(controller: AbortController, signal: AbortSignal | undefined): () => void {
    const stopFollowing = follow(signal, controller);
    this.operations.add(controller);
    return () => {
      stopFollowing();
      this.operations.delete(controller);
      if (this.operations.size === 0) this.onIdle?.();
    };
  }

  /** The subscription lasts until the returned controller aborts, which `signal` and `drain` also cause. */
  addSubscription(signal: AbortSignal | undefined): AbortController {
    const controller = new AbortController();
    if (signal?.aborted) throw new OperationAborted();
    const stopFollowing = follow(signal, controller);
    this.subscriptions.add(controller);
    onAbort(controller.signal, () => {
      stopFollowing();
      this.subscriptions.delete(controller);
    });
    return controller;
  }

  /** Refuses new work, ends the subscriptions and waits for the operations. After `timeoutMs` it aborts them. */
  async drain(timeoutMs: number): Promise<void> {
    this.state = 'draining';
    for (const controller of this.subscriptions) controller.abort(closedError());
    const deadline = performance.now() + timeoutMs;
    while (this.operations.size > 0 && performance.now() < deadline) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.onIdle = resolve;
        timer = setTimeout(resolve, deadline - performance.now());
      });
      clearTimeout(timer);
      // A host server's operation is tracked only while a field waits, and starts its next fields within this turn.
      await nextTurn();
    }
    this.state = 'closed';
    for (const controller of this.operations) controller.abort(closedError());
  }
}
