/** The bounded queue of changes that wait for one subscriber. A change that is reported twice is queued once. */

import type { Change } from '../../directory/source.js';
import { DirgraphError } from '../../common/errors.js';

type ReportOrigin = 'feed' | 'otherFeed' | 'gateway';

export interface QueueOptions {
  readonly watch: (listener: (change: Change, origin: ReportOrigin) => void) => () => void;
  /** Whether this replica has its own change feed. */
  readonly hasFeed: boolean;
  readonly concerns: (change: Change) => boolean;
  readonly max: number;
  /** Aborting it stops the queue. */
  readonly signal: AbortSignal;
}

const MAX_RECENT_REPORTS = 1000;
/**
 * How often the subscriber's permissions are checked with no change, because no change signals that a token expired.
 */
const CHECK_INTERVAL_MS = 5000;

export class ChangeQueue {
  private waiting: Change[] = [];
  private isCheckDue = false;
  private failure: Error | undefined;
  private wake: (() => void) | undefined;
  private readonly stop: () => void;
  /** By DN key: a delete or move that one origin has reported, and that the other may still report. */
  private readonly recentReports = new Map<string, { kind: Change['kind']; origin: ReportOrigin }>();

  constructor(private readonly options: QueueOptions) {
    const { watch, concerns, signal } = options;
    signal.throwIfAborted();
    const unwatch = watch((change, origin) => {
      // An unrelated change still triggers a check, because it may be to a group that gives the subscriber a role.
      if (!concerns(change)) this.requestCheck();
      else if (this.shouldQueue(change, origin)) this.add(change);
    });
    const timer = setInterval(() => this.requestCheck(), CHECK_INTERVAL_MS).unref();
    this.stop = () => {
      unwatch();
      clearInterval(timer);
    };
    signal.addEventListener('abort', () => this.fail(signal.reason as Error));
  }

  /**
   * Waits for the next change. Undefined means that there is none, but the subscriber's permissions may have changed.
   * Rejects once the signal has aborted, or the subscriber has fallen too far behind.
   */
  async next(): Promise<Change | undefined> {
    for (;;) {
      if (this.failure) throw this.failure;
      if (this.waiting.length > 0 || this.isCheckDue) {
        this.isCheckDue = false;
        return this.waiting.shift();
      }
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
  }

  /** Replaces all queued changes by one reset. */
  reset(): void {
    this.waiting = [{ kind: 'reset' }];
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
    const { max } = this.options;
    if (this.waiting.length >= max) {
      const message = `The subscription fell more than ${max} changes behind, and has ended. Subscribe again and reload, or raise limits.subscriptionBacklog.`;
      this.fail(new DirgraphError('LIMIT_EXCEEDED', message));
      return;
    }
    // Drop the entry: it was read with the gateway's permissions, not the subscriber's.
    this.waiting.push(change.kind === 'reset' ? change : { ...change, entry: undefined });
    this.wake?.();
  }

  private requestCheck(): void {
    this.isCheckDue = true;
    this.wake?.();
  }

  private fail(error: Error): void {
    this.failure ??= error;
    this.waiting = [];
    this.stop();
    this.wake?.();
  }
}
