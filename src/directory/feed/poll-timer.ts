import { EventEmitter, once } from 'node:events';

/** The wait between two polls for changes, which `pollNow` cuts short. Both methods reject once the signal aborts. */
export class PollTimer {
  private readonly events = new EventEmitter<{ due: []; started: []; finished: [] }>().setMaxListeners(0);
  private isDue = false;

  constructor(private readonly signal: AbortSignal) {}

  /** The poller calls this once a poll has reported its changes, and starts the next poll when it resolves. */
  async wait(milliseconds: number): Promise<void> {
    this.events.emit('finished');
    if (!this.isDue) {
      const timer = setTimeout(() => this.events.emit('due'), milliseconds);
      await once(this.events, 'due', { signal: this.signal }).finally(() => clearTimeout(timer));
    }
    this.isDue = false;
    this.events.emit('started');
  }

  /** Resolves when a poll that started after this call has finished. A poll in progress may have missed a change. */
  async pollNow(): Promise<void> {
    const { signal } = this;
    this.isDue = true;
    this.events.emit('due');
    await once(this.events, 'started', { signal });
    await once(this.events, 'finished', { signal });
  }
}
