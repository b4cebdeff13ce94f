/** Defers writes to Redis until no read is in flight, so that they do not delay a response, and bounds their memory. */

import PQueue from 'p-queue';
import { Task } from '../../common/task.js';

/** The longest that a write is deferred, on a gateway that is never idle. */
const MAX_DELAY_MS = 250;
/** Writes are not deferred while more than this is queued. */
const MAX_DEFERRED_BYTES = 8 * 1024 * 1024;
/** While more than this is queued or being sent, further writes are dropped. That only costs a later miss. */
const MAX_PENDING_BYTES = 32 * 1024 * 1024;
const MAX_CONCURRENT_FLUSHES = 4;

export class WriteBehind {
  private deferred: (() => Promise<void>)[] = [];
  private timer: NodeJS.Timeout | undefined;
  private readonly running = new PQueue({ concurrency: MAX_CONCURRENT_FLUSHES });
  private readonly task = new Task();
  private pendingBytes = 0;

  /** Queues a write that holds `bytes` of memory, unless Redis has fallen behind. Its failure is ignored. */
  add(bytes: number, work: () => Promise<void>): void {
    if (this.pendingBytes > MAX_PENDING_BYTES) return;
    this.pendingBytes += bytes;
    this.deferred.push(async () => {
      try {
        // Encoding a large value takes long, and the writes that start together must not add up.
        while (this.task.mustYield()) await this.task.nextSlice();
        await work();
      } finally {
        this.pendingBytes -= bytes;
      }
    });
    if (this.pendingBytes > MAX_DEFERRED_BYTES) setImmediate(() => this.flush());
    else this.timer ??= setTimeout(() => this.flush(), MAX_DELAY_MS);
  }

  /**
   * Starts the queued writes if `isIdle` is true now and in the next turn of the event loop. The second check skips
   * the brief gap between two levels of one query.
   */
  flushIfIdle(isIdle: () => boolean): void {
    if (this.deferred.length === 0 || !isIdle()) return;
    setImmediate(() => {
      if (isIdle()) this.flush();
    });
  }

  /** Starts the queued writes, and waits for all writes to end. */
  async drain(): Promise<void> {
    this.flush();
    await this.running.onIdle();
  }

  private flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    const writes = this.deferred.splice(0);
    // PERF: a busy gateway defers thousands of small writes. They share a place in the queue, and so a round trip.
    if (writes.length > 0) void this.running.add(() => Promise.allSettled(writes.map((write) => write())));
  }
}
