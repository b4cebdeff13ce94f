import { onAbort } from '../../common/on-abort.js';

/** Work that several calls wait for. It is aborted only when all of them have given up. */
export class SingleFlight {
  private readonly controller = new AbortController();
  private result: Promise<void> | undefined;
  private waiterCount = 0;
  private isAborted = false;

  constructor(
    /** The history's clock when it began. */
    readonly version: number,
    private readonly work: () => Promise<void>,
  ) {}

  get aborted(): boolean {
    return this.isAborted;
  }

  /** Node makes it when it is first asked for, which takes longer than a read from Redis does. */
  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** The first to join starts the work. The signal must not have been aborted yet. */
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
