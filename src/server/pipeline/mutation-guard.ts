/**
 * Applies a request's limits to a mutation one root field at a time.
 *
 * A query that runs out of time or grows too large loses its whole response. A mutation must not: its earlier fields
 * have changed the directory, and their results, such as a generated password, cannot be asked for again. So the
 * fields that finished keep their results, the running one is ended, and the rest are not started.
 */
import { onAbort } from '../../common/on-abort.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import { DirgraphError, messageOf, quote } from '../../common/errors.js';
import type { SerialExecutionGuard } from '../../executor/execute.js';
import type { GatewayRequestContext } from '../request-context.js';

/**
 * How long the running field gets after the request aborts. Reads fail at once then, so this is enough for a
 * resolver whose write is done to return its result.
 */
const GRACE_MS = 100;

export class MutationGuard implements SerialExecutionGuard {
  /** Aborts at the end of the grace period. */
  private readonly deadline = new AbortController();
  private timer: NodeJS.Timeout | undefined;
  private readonly stopListening: () => void;

  constructor(
    private readonly context: GatewayRequestContext,
    private readonly signal: AbortSignal,
  ) {
    this.stopListening = onAbort(signal, (reason) => {
      this.timer = setTimeout(() => this.deadline.abort(reason), GRACE_MS);
    });
  }

  get isAborted(): boolean {
    return this.signal.aborted;
  }

  /** Past `limits.entriesPerRequest` or `MAX_RESPONSE_BYTES`. The running field's result is then incomplete. */
  get isTooLarge(): boolean {
    return this.context.entryBudget < 0;
  }

  /** Call it before each root field. If it returns an error, the field must not start. */
  beforeField(): Error | undefined {
    this.context.writeState = 'none';
    if (!this.isAborted && !this.isTooLarge) return undefined;
    const cause: unknown = this.isAborted ? this.signal.reason : this.context.tooLargeError();
    if (!(cause instanceof DirgraphError)) return cause as Error;
    return new DirgraphError(cause.code, `This mutation was not started. ${cause.message}`, cause.extensions);
  }

  /** `promise.then(next)`, except that it rejects at the end of the grace period. */
  untilDeadline<T, U>(promise: Promise<T>, next: (value: T) => MaybePromise<U>, isRoot: boolean): Promise<U> {
    const { signal } = this.deadline;
    return new Promise((resolve, reject) => {
      const expire = (reason: Error): void => reject(isRoot ? this.withOutcome(reason) : reason);
      const cancel = onAbort(signal, expire);
      if (signal.aborted) expire(signal.reason as Error);
      promise.then((value) => {
        cancel();
        if (signal.aborted) return;
        try {
          resolve(next(value));
        } catch (error) {
          // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passes on whatever was thrown, as `then` does
          reject(error);
        }
      }, reject);
    });
  }

  /**
   * The error for the root field whose result was dropped as too large. A mutation's error means that its write
   * failed, so after a successful write there is a warning instead.
   */
  reportTooLarge(key: string): Error | undefined {
    const { context } = this;
    const { code, message } = context.tooLargeError();
    if (context.writeState !== 'done') {
      return this.withOutcome(
        new DirgraphError(code, `This mutation ran, but its result is left out. ${message}`),
      );
    }
    context.graph.warn({
      code: 'INCOMPLETE',
      message: `The write of ${quote(key)} was made, but its result is left out. ${message}`,
    });
    return undefined;
  }

  close(): void {
    this.stopListening();
    clearTimeout(this.timer);
  }

  /** Once a write has started, an error that hides its outcome must not suggest that it failed. */
  private withOutcome(cause: Error): Error {
    if (this.context.writeState === 'none') return cause;
    return new DirgraphError(
      'OUTCOME_UNKNOWN',
      `${messageOf(cause)} This write may have been made all the same: read the entry before you try again.`,
    );
  }
}
