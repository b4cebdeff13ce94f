/** Defers writes to Redis until no read is in flight, so that they do not delay a response. */

/** The longest that a write is deferred, on a gateway that is never idle. */
const MAX_DELAY_MS = 250;

export class WriteBehind {
  private queue: (() => Promise<void>)[] = [];
  private timer: NodeJS.Timeout | undefined;
  private readonly running = new Set<Promise<unknown>>();

  /** Queues a write. Its failure is ignored. */
  add(work: () => Promise<void>): void {
    this.queue.push(work);
    this.timer ??= setTimeout(() => this.flush(), MAX_DELAY_MS);
  }

  /**
   * Starts the queued writes if `isIdle` is true now and in the next turn of the event loop. The second check skips
   * the brief gap between two levels of one query.
   */
  flushIfIdle(isIdle: () => boolean): void {
    if (this.queue.length === 0 || !isIdle()) return;
    setImmediate(() => {
      if (isIdle()) this.flush();
    });
  }

  /** Starts the queued writes, and waits for all writes to end. */
  async drain(): Promise<void> {
    this.flush();
    await Promise.all(this.running);
  }

  private flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    const running = Promise.allSettled(this.queue.splice(0).map((work) => work()));
    this.running.add(running);
    void running.then(() => this.running.delete(running));
  }
}
