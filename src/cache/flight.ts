import { setMaxListeners } from 'node:events';

/** Work that several calls wait for. It is aborted only when all of them have given up. */
export class Flight<T> {
  private readonly controller = new AbortController();
  private readonly result: Promise<T>;
  private waiting = 0;

  constructor(
    /** The history's clock when it began. */
    readonly clock: number,
    work: (signal: AbortSignal) => Promise<T>,
  ) {
    // Every operation of a large batch listens to it.
    setMaxListeners(0, this.controller.signal);
    this.result = work(this.controller.signal);
  }

  get aborted(): boolean {
    return this.controller.signal.aborted;
  }

  /** The signal must not have been aborted yet. */
  join(signal: AbortSignal | undefined): Promise<T> {
    this.waiting++;
    if (!signal) return this.result;
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        reject(signal.reason as Error);
        if (--this.waiting === 0) this.controller.abort(signal.reason);
      };
      setMaxListeners(0, signal);
      signal.addEventListener('abort', leave, { once: true });
      void this.result.then(resolve, reject).finally(() => signal.removeEventListener('abort', leave));
    });
  }
}
