/** The bounded queue of changes that wait to be matched against the views. A change that is reported twice is queued once. */

import type { Change } from '../../directory/source.js';

type ReportOrigin = 'feed' | 'otherFeed' | 'gateway';

export interface QueueOptions {
  readonly watch: (listener: (change: Change, origin: ReportOrigin) => void) => () => void;
  /** Whether this replica has its own change feed. */
  readonly hasFeed: boolean;
  readonly concerns: (change: Change) => boolean;
  /** Past this many, the queued changes are replaced by one reset. */
  readonly max: number;
  /** Aborting it stops the queue. */
  readonly signal: AbortSignal;
}

const MAX_RECENT_REPORTS = 10_000;

export class ChangeQueue {
  private waiting: Change[] = [];
  private wake: (() => void) | undefined;
  /** By DN key: a delete or move that one origin has reported, and that the other may still report. */
  private readonly recentReports = new Map<string, { kind: Change['kind']; origin: ReportOrigin }>();

  constructor(private readonly options: QueueOptions) {
    const { watch, concerns, signal } = options;
    signal.throwIfAborted();
    const unwatch = watch((change, origin) => {
      if (concerns(change) && this.shouldQueue(change, origin)) this.add(change);
    });
    signal.addEventListener('abort', () => {
      unwatch();
      this.waiting = [];
      this.wake?.();
    });
  }

  /** Waits for the next change. Undefined once the signal has aborted. */
  async next(): Promise<Change | undefined> {
    while (this.waiting.length === 0 && !this.options.signal.aborted)
      await new Promise<void>((resolve) => (this.wake = resolve));
    return this.waiting.shift();
  }

  /** Takes up to `count` changes that are already queued. */
  take(count: number): Change[] {
    return this.waiting.splice(0, count);
  }

  private shouldQueue(change: Change, origin: ReportOrigin): boolean {
    if (origin === 'otherFeed') return false;
    if (change.kind === 'reset') return this.waiting.at(-1)?.kind !== 'reset';
    if (!this.options.hasFeed) return true;
    const { kind, dn } = change;
    if (kind === 'added' || kind === 'modified') {
      // The feed reports the gateway's own writes too.
      if (origin === 'gateway') return false;
      if (kind === 'added') this.recentReports.delete(dn.key);
      return true;
    }
    // Not every feed reports deletes, or a move's previous DN, so the first report from either origin is used.
    const earlier = this.recentReports.get(dn.key);
    this.recentReports.delete(dn.key);
    if (earlier?.kind === kind && earlier.origin !== origin) return false;
    this.recentReports.set(dn.key, { kind, origin });
    const [oldest] = this.recentReports.keys();
    if (oldest !== undefined && this.recentReports.size > MAX_RECENT_REPORTS)
      this.recentReports.delete(oldest);
    return true;
  }

  private add(change: Change): void {
    if (this.waiting.length >= this.options.max) this.waiting = [{ kind: 'reset' }];
    else this.waiting.push(change);
    this.wake?.();
  }
}
