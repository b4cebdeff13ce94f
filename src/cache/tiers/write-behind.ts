/** Holds back work that nobody waits for until the reads that somebody does wait for are over. */

/** On a gateway that is never idle, in milliseconds. */
const MAX_DELAY_MS = 250;

export class WriteBehind {
  private queue: (() => Promise<void>)[] = [];
  private timer: NodeJS.Timeout | undefined;
  private readonly running = new Set<Promise<unknown>>();

  /** A failure of the work is dropped. */
  add(work: () => Promise<void>): void {
    this.queue.push(work);
    this.timer ??= setTimeout(() => this.flush(), MAX_DELAY_MS);
  }

  /** Starts the work unless `isIdle` has stopped being true by the next turn, as it does between a query's levels. */
  flushIfIdle(isIdle: () => boolean): void {
    if (this.queue.length === 0 || !isIdle()) return;
    setImmediate(() => {
      if (isIdle()) this.flush();
    });
  }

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
