/**
 * One request context in a host server, with the limits that the pipeline would put around it. It serves a query, a
 * mutation, or one event of a subscription.
 *
 * A host does not say when its operation ends. So the timer, the listener on the host's signal and the entry in the
 * `WorkTracker` exist only while some field is waiting, and an idle `HostRequest` is just garbage.
 */

import { DirgraphError, type Warning } from '../../common/errors.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { unlessAborted } from '../../common/on-abort.js';
import { MutationGuard } from '../pipeline/mutation-guard.js';
import { timeoutError } from '../pipeline/timeout.js';
import type { GatewayRequestContext } from '../request-context.js';
import type { LocalServices } from './local-request.js';
import { OperationAborted } from './work-tracker.js';

type OpenContext = (controller: AbortController) => MaybePromise<GatewayRequestContext>;

/** For a request whose time ran out while nothing was waiting. */
const KEPT_CONTEXT_HINT = ' If its context was kept from an earlier operation or event, create one for each.';

export class HostRequest {
  /** Undefined until it has opened. */
  context: GatewayRequestContext | undefined;
  private readonly startedAt = performance.now();
  private readonly controller = new AbortController();
  /** A failure to open is kept too, so that all fields get the same error from one attempt. */
  private opening: Promise<GatewayRequestContext> | undefined;
  private waitingCount = 0;
  private stopWatching: (() => void) | undefined;
  private lastMutation: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly openContext: OpenContext,
    private readonly hostSignal: AbortSignal | undefined,
    private readonly services: LocalServices,
  ) {
    services.inFlight.addUntracked();
  }

  /** Whether it began more than `milliseconds` ago, and nothing is waiting now. */
  isIdleAfter(milliseconds: number): boolean {
    return this.waitingCount === 0 && performance.now() - this.startedAt > milliseconds;
  }

  warnings(): Warning[] {
    return this.context?.listWarnings() ?? [];
  }

  open(): MaybePromise<GatewayRequestContext> {
    if (this.context) return this.context;
    const open = async (): Promise<GatewayRequestContext> =>
      (this.context = await this.openContext(this.controller));
    return (this.opening ??= this.whileWaiting(() => unlessAborted(open(), this.controller.signal)));
  }

  /** Throws if no new work may begin: past the timeout, after an abort, or once the gateway is closed. */
  requireActive(): void {
    this.services.tracker.requireNotClosed();
    this.abortIfDue();
    this.controller.signal.throwIfAborted();
  }

  /** Rejects at the timeout or an abort, even if `work` never settles. */
  wait<T>(work: Promise<T>): Promise<T> {
    return this.whileWaiting(() => unlessAborted(work, this.controller.signal));
  }

  /** Runs a root field of a mutation. They run one at a time, as a context keeps the state of one write. */
  mutate(key: string, work: (context: GatewayRequestContext) => unknown): MaybePromise<unknown> {
    return andThen(this.open(), (context) => {
      const run = (): Promise<unknown> => this.whileWaiting(() => this.runGuarded(key, context, work));
      return (this.lastMutation = this.lastMutation.then(run, run));
    });
  }

  /** Stops the reads that are still in flight. */
  abort(): void {
    this.controller.abort(new OperationAborted());
  }

  private async runGuarded(
    key: string,
    context: GatewayRequestContext,
    work: (context: GatewayRequestContext) => unknown,
  ): Promise<unknown> {
    this.services.tracker.requireNotClosed();
    const guard = new MutationGuard(context, this.controller.signal);
    try {
      const refusal = guard.beforeField();
      if (refusal) throw refusal;
      const result = await guard.untilDeadline(Promise.resolve(work(context)));
      if (!guard.isTooLarge) return result;
      // The guard reports a write that succeeded with a warning, which a host may never show.
      const { code, message } = context.tooLargeError();
      throw (
        guard.reportTooLarge(key) ??
        new DirgraphError(code, `The write was made, but its result is left out. ${message}`)
      );
    } finally {
      guard.close();
    }
  }

  private get remainingMs(): number {
    return this.startedAt + this.services.settings.limits.requestTimeout - performance.now();
  }

  private abortIfDue(): void {
    if (this.controller.signal.aborted) return;
    if (this.hostSignal?.aborted) this.abort();
    else if (this.remainingMs <= 0) this.timeOut(this.waitingCount === 0 ? KEPT_CONTEXT_HINT : '');
  }

  private timeOut(hint = ''): void {
    const { code, message } = timeoutError(this.services.settings.limits);
    this.controller.abort(new DirgraphError(code, message + hint));
  }

  private async whileWaiting<T>(work: () => Promise<T>): Promise<T> {
    if (this.waitingCount++ === 0) {
      this.abortIfDue();
      const timer = setTimeout(() => this.timeOut(), Math.max(this.remainingMs, 1));
      const finish = this.services.tracker.addOperation(this.controller, this.hostSignal);
      this.stopWatching = () => {
        clearTimeout(timer);
        finish();
      };
    }
    try {
      return await work();
    } finally {
      if (--this.waitingCount === 0) this.stopWatching?.();
    }
  }
}
