/** A subscription's stream that outlasts reloads: each one ends its source, and starts another in the new generation. */

import { setTimeout as delay } from 'node:timers/promises';
import { DirgraphError } from '../../common/errors.js';
import { onAbort } from '../../common/on-abort.js';
import { isTransient, RETRY_DELAY_MS } from '../../graphql/subscriptions/root.js';
import type { ReloadListeners } from './reload-listeners.js';

export interface ResumableOptions<Item> {
  readonly listeners: ReloadListeners;
  /** Aborts when the subscription ends. */
  readonly signal: AbortSignal;
  /** The source that has started, and the `childController` of `signal` that ends it. */
  readonly first: { readonly events: AsyncIterable<Item>; readonly controller: AbortController };
  /** Whether a reload came while the first source was starting. */
  readonly isOutdated: boolean;
  /** Starts a source in the current generation, which lasts until `controller` aborts. An outage is tried again. */
  readonly restart: (controller: AbortController) => Promise<AsyncIterable<Item>>;
  /** The last item, for when `restart` has failed. It may throw instead. */
  readonly fromError: (error: unknown) => Item;
}

const DONE: IteratorReturnResult<undefined> = { done: true, value: undefined };

/** Nobody is shown this: what a replaced source gives is dropped. */
const REPLACED = new DirgraphError('DIRECTORY_UNAVAILABLE', 'The gateway was reloaded.');

/** A controller that also aborts when `signal` does. */
export function childController(signal: AbortSignal): AbortController {
  const child = new AbortController();
  if (signal.aborted) child.abort(signal.reason);
  else
    onAbort(
      child.signal,
      onAbort(signal, (reason) => child.abort(reason)),
    );
  return child;
}

export class ResumableStream<Item> implements AsyncIterableIterator<Item> {
  private readonly options: Pick<ResumableOptions<Item>, 'signal' | 'restart' | 'fromError'>;
  private readonly stopListening: () => void;
  private controller: AbortController;
  private source: AsyncIterator<Item> | Promise<AsyncIterator<Item>>;

  constructor({ listeners, first, isOutdated, ...options }: ResumableOptions<Item>) {
    const { signal } = options;
    this.options = options;
    this.controller = first.controller;
    this.source = first.events[Symbol.asyncIterator]();
    this.stopListening = listeners.add(() => this.resume());
    onAbort(signal, this.stopListening);
    if (signal.aborted) this.stopListening();
    else if (isOutdated) void this.resume();
  }

  async next(): Promise<IteratorResult<Item>> {
    for (;;) {
      const { source } = this;
      try {
        const next = await (source instanceof Promise ? await source : source).next();
        // An event that was under way during a reload was checked against the old rules.
        if (source !== this.source) continue;
        if (next.done) this.stopListening();
        return next;
      } catch (error) {
        if (source !== this.source) continue;
        this.stopListening();
        throw error;
      }
    }
  }

  async return(): Promise<IteratorResult<Item>> {
    this.stopListening();
    await (await this.source).return?.();
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  /** Resolves when the first attempt to start again has ended. */
  private resume(): Promise<void> {
    return new Promise((onAttempt) => {
      const { controller, source } = this;
      controller.abort(REPLACED);
      void Promise.resolve(source)
        .then((replaced) => replaced.return?.())
        .catch(() => undefined);
      this.controller = childController(this.options.signal);
      this.source = this.restart(this.controller.signal, onAttempt);
    });
  }

  /** Never rejects. A failure gives a source that reports it. */
  private async restart(signal: AbortSignal, onAttempt: () => void): Promise<AsyncIterator<Item>> {
    for (;;) {
      const attempt = childController(signal);
      try {
        attempt.signal.throwIfAborted();
        return (await this.options.restart(attempt))[Symbol.asyncIterator]();
      } catch (error) {
        attempt.abort(error);
        if (signal.aborted || !isTransient(error)) return this.failedSource(error, signal);
      } finally {
        onAttempt();
      }
      await delay(RETRY_DELAY_MS, undefined, { signal, ref: false }).catch(() => undefined);
    }
  }

  private failedSource(error: unknown, signal: AbortSignal): AsyncIterator<Item> {
    // The subscription has ended, and a later reload must not revive it.
    if (!signal.aborted) this.stopListening();
    const errors = [error];
    const next = (): IteratorResult<Item> =>
      errors.length > 0 ? { done: false, value: this.options.fromError(errors.pop()) } : DONE;
    return { next: () => Promise.resolve().then(next) };
  }
}
