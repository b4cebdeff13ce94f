/** Decides, for each root field of a mutation, whether it may start, how long it may run, and what its error says. */
import { onAbort, unlessAborted } from '../../common/on-abort.js';
import { DirgraphError, messageOf, quote } from '../../common/errors.js';
import type { RequestContext } from '../../graphql/context.js';
import type { GatewayRequestContext } from '../request-context.js';

/**
 * How long the running field gets after the request aborts. Reads fail at once then, so this is enough for a
 * resolver whose write is done to return its result.
 */
const GRACE_MS = 100;

/** For each running mutation, a signal that aborts at the end of the grace period. */
const deadlines = new WeakMap<object, AbortSignal>();

/** In a mutation, a promise that also rejects at the end of the grace period. Elsewhere, the promise itself. */
export function withMutationDeadline<T>(
  promise: Promise<T>,
  context: RequestContext | undefined,
): Promise<T> {
  const deadline = context && deadlines.get(context);
  return deadline ? unlessAborted(promise, deadline) : promise;
}

export class MutationGuard {
  private readonly deadline = new AbortController();
  private timer: NodeJS.Timeout | undefined;
  private readonly stopListening: () => void;

  constructor(
    private readonly context: GatewayRequestContext,
    private readonly signal: AbortSignal,
  ) {
    deadlines.set(context, this.deadline.signal);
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
    this.context.endDryRun();
    if (!this.isAborted && !this.isTooLarge) return undefined;
    const cause: unknown = this.isAborted ? this.signal.reason : this.context.tooLargeError();
    if (!(cause instanceof DirgraphError)) return cause as Error;
    return new DirgraphError(cause.code, `This mutation was not started. ${cause.message}`, cause.extensions);
  }

  /**
   * Rejects if a root field's execution outlasts the grace period. It waits one more turn of the event loop, in which
   * a result whose subfields have just failed at the deadline is completed.
   */
  untilDeadline<T>(execution: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const cancel = onAbort(this.deadline.signal, (reason) => {
        setImmediate(() => reject(this.withOutcome(reason)));
      });
      void execution.then(resolve, reject).finally(cancel);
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
