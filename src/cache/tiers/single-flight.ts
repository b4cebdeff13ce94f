import { onAbort } from '../../common/on-abort.js';

/** One load that several requests wait for. It is aborted only when all of them have aborted. */
export class SingleFlight {
  private readonly controller = new AbortController();
  private result: Promise<void> | undefined;
  private waiterCount = 0;
  private isAborted = false;

  constructor(
    /** The invalidation log's version when the load began. */
    readonly version: number,
    private readonly work: () => Promise<void>,
  ) {}

  get aborted(): boolean {
    return this.isAborted;
  }

  /**
   * PERF: read this only when needed. Node creates the signal on first access, which takes longer than a Redis read.
   */
  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** Waits for the load, which the first call starts. `signal` must not be aborted already. */
  join(signal: AbortSignal | undefined): Promise<void> {
    const result = (this.result ??= this.work());
    this.waiterCount++;
    if (!signal) return result;
    return new Promise((resolve, reject) => {
      const stopListening = onAbort(signal, (reason) => {
        reject(reason);
        if (--this.waiterCount > 0) return;
        this.isAborted = true;
        this.controller.abort(reason);
      });
      void result.then(resolve, reject).then(stopListening);
    });
  }
}
