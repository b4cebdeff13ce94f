import { rateLimitedError } from './errors.js';

const MAX_QUEUE_LENGTH = 1000;

/** Runs a limited number of tasks at once. The rest wait in order, in a bounded queue. */
export class Semaphore {
  private free: number;
  private readonly waiting: (() => void)[] = [];

  constructor(permits: number) {
    this.free = permits;
  }

  async run<T>(work: () => Promise<T>): Promise<T> {
    if (this.free > 0) this.free--;
    else if (this.waiting.length >= MAX_QUEUE_LENGTH) throw rateLimitedError('logins at once', 1000);
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await work();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.free++;
    }
  }
}
