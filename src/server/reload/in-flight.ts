/** Counts the operations that use one generation's runtime, so that it is closed only after the last. */

import { setTimeout as delay } from 'node:timers/promises';

/** A longer delay overflows Node's timers, which then fire at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;

export class InFlight {
  private count = 0;
  private onIdle: (() => void) | undefined;
  private lastUntrackedAt = -Infinity;

  enter(): void {
    this.count++;
  }

  leave(): void {
    if (--this.count === 0) this.onIdle?.();
  }

  track<T>(work: Promise<T>): Promise<T> {
    this.enter();
    return work.finally(() => this.leave());
  }

  /** Records the start of an operation whose end will not be reported. It is given the whole request timeout. */
  addUntracked(): void {
    this.lastUntrackedAt = performance.now();
  }

  /** Resolves when the counted operations have ended, after `timeoutMs`, or when `signal` aborts. */
  async waitForTracked(timeoutMs: number, signal: AbortSignal): Promise<void> {
    if (this.count === 0) return;
    const idle = new AbortController();
    this.onIdle = () => idle.abort();
    await wait(timeoutMs, AbortSignal.any([signal, idle.signal]));
  }

  async waitForUntracked(requestTimeoutMs: number, signal: AbortSignal): Promise<void> {
    const remainingMs = this.lastUntrackedAt + requestTimeoutMs - performance.now();
    if (remainingMs > 0) await wait(remainingMs, signal);
  }
}

function wait(milliseconds: number, signal: AbortSignal): Promise<void> {
  return delay(Math.min(milliseconds, MAX_DELAY_MS), undefined, { signal }).catch(() => undefined);
}
