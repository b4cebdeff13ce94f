/**
 * A bound on one kind of work for a whole gateway, at which callers take turns.
 *
 * Work passes three FIFO queues: its owner's, its caller's, and the shared one. The first lets one piece through at a
 * time and the second `perCaller`, so a caller has at most that many in the shared queue, however much it asks for.
 */

import PQueue from 'p-queue';
import { DirgraphError } from './errors.js';
import type { MaybePromise } from './maybe-promise.js';
import { onAbort } from './on-abort.js';

interface FairQueueOptions {
  /** The work in the plural, for the error: `long lists`. */
  readonly what: string;
  readonly concurrency: number;
  /** How much of `concurrency` one caller may use. */
  readonly perCaller: number;
  /** How many owners may wait. One caller may have half of them. */
  readonly maxWaiting: number;
}

export interface Requester {
  readonly callerKey: string;
  /** What the work is part of, such as a request. An owner that is alone is never refused. */
  readonly owner: unknown;
  /** Ends the wait. It does not release a slot that is held. */
  readonly signal?: AbortSignal | undefined;
}

/** PQueues that are made on first use, and dropped when idle. */
class QueuesByKey {
  private readonly queues = new Map<unknown, PQueue>();

  constructor(private readonly concurrency: number) {}

  hasRoom(key: unknown): boolean {
    const queue = this.queues.get(key);
    return !queue || queue.pending + queue.size < this.concurrency;
  }

  waiting(key: unknown): number {
    return this.queues.get(key)?.size ?? 0;
  }

  get(key: unknown): PQueue {
    let queue = this.queues.get(key);
    if (!queue) {
      this.queues.set(key, (queue = new PQueue({ concurrency: this.concurrency })));
      queue.once('idle', () => this.queues.delete(key));
    }
    return queue;
  }
}

export class FairQueue {
  private readonly byOwner = new QueuesByKey(1);
  private readonly byCaller: QueuesByKey;
  private readonly shared: PQueue;
  /** The work that has passed its owner's queue, whether it waits or runs. */
  private admitted = 0;

  constructor(private readonly options: FairQueueOptions) {
    this.byCaller = new QueuesByKey(options.perCaller);
    this.shared = new PQueue({ concurrency: options.concurrency });
  }

  get hasWaiting(): boolean {
    return this.admitted > this.shared.pending;
  }

  /** A slot that is not held yet. Making one costs nothing, so work can decide later whether it needs it. */
  slotFor(requester: Requester): Slot {
    return new Slot(this, requester);
  }

  /** Holds a slot while the work runs. */
  async run<T>(requester: Requester, work: () => Promise<T>): Promise<T> {
    const slot = this.slotFor(requester);
    try {
      await slot.acquire();
      return await work();
    } finally {
      slot.release();
    }
  }

  /** For `Slot`: whether `hold` would get its turn at once. */
  hasRoom({ owner, callerKey }: Requester): boolean {
    const { pending, size, concurrency } = this.shared;
    return pending + size < concurrency && this.byCaller.hasRoom(callerKey) && this.byOwner.hasRoom(owner);
  }

  /** For `Slot`: calls `onTurn` and then keeps the place. It rejects when `signal` aborts, which gives the place up. */
  hold({ owner, callerKey }: Requester, signal: AbortSignal, onTurn: () => void): Promise<never> {
    const { what, concurrency, maxWaiting } = this.options;
    const keep = (): Promise<never> => new Promise(onTurn);
    const enter = async (): Promise<never> => {
      if (this.byCaller.waiting(callerKey) >= maxWaiting / 2 || this.admitted >= concurrency + maxWaiting)
        throw new DirgraphError('OVERLOADED', `Too many ${what} are waiting. Try again shortly.`);
      this.admitted++;
      try {
        return await this.byCaller.get(callerKey).add(() => this.shared.add(keep, { signal }), { signal });
      } finally {
        this.admitted--;
      }
    };
    return this.byOwner.get(owner).add<never>(enter, { signal });
  }
}

const RELEASED = new Error('The slot was released.');

/** One place in a `FairQueue`. It can be acquired once. After its release, acquiring it does nothing. */
export class Slot {
  private controller: AbortController | undefined;
  private acquired: Promise<void> | undefined;
  /** Whether there is nothing more to wait for: the slot is held, or has been released. */
  private isSettled = false;

  constructor(
    private readonly queue: FairQueue,
    private readonly requester: Requester,
  ) {}

  /** Acquires the slot if that takes no waiting, and returns whether the work may go on. */
  tryAcquire(): boolean {
    if (!this.isSettled && !this.acquired && this.queue.hasRoom(this.requester)) void this.acquire();
    return this.isSettled;
  }

  /** Waits for the slot. Rejects with `OVERLOADED` if too many are waiting, or when the requester's signal aborts. */
  acquire(): MaybePromise<void> {
    if (!this.isSettled) this.acquired ??= this.enqueue();
    return this.isSettled ? undefined : this.acquired;
  }

  release(): void {
    this.isSettled = true;
    this.controller?.abort(RELEASED);
  }

  private enqueue(): Promise<void> {
    const { signal } = this.requester;
    const controller = (this.controller = new AbortController());
    const acquired = new Promise<void>((resolve, reject) => {
      signal?.throwIfAborted();
      const stopListening = onAbort(signal, (reason) => controller.abort(reason));
      const onTurn = (): void => {
        this.isSettled = true;
        stopListening();
        resolve();
      };
      this.queue.hold(this.requester, controller.signal, onTurn).catch((error: unknown) => {
        stopListening();
        reject(error instanceof Error ? error : new Error(String(error)));
      });
    });
    // Nobody waits for it after `tryAcquire`.
    acquired.catch(() => undefined);
    return acquired;
  }
}
