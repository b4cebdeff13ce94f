import { QUIET_PERIOD_MS } from '../../directory/quiet-period.js';

/** The changes for which the server may still be rewriting links, when a read begins. */
export interface RecentChanges {
  /** They are the changes after this version of the invalidation log. */
  readonly version: number;
  /** When the last one's quiet period ends, by `Date.now()`. */
  readonly until: number;
  /** One of them was a move or a delete at an unknown DN, so any link may be rewritten. */
  readonly affectAnyLink: boolean;
}

/** Tracks which changes in the invalidation log are still in their quiet period. */
export class QuietPeriod {
  /** Oldest first. `version` is the log's version just before the change. */
  private readonly changes: { readonly version: number; readonly until: number }[] = [];
  private anyLinkUntil = 0;

  /** Starts the quiet period of the changes that follow `version`. */
  start(version: number, { affectsAnyLink = false } = {}): void {
    const now = Date.now();
    const until = now + QUIET_PERIOD_MS;
    this.dropEnded(now);
    if (this.changes.at(-1)?.until !== until) this.changes.push({ version, until });
    if (affectsAnyLink) this.anyLinkUntil = until;
  }

  /** Undefined if no change is in its quiet period now. */
  recentChanges(): RecentChanges | undefined {
    const now = Date.now();
    this.dropEnded(now);
    const [first, last] = [this.changes[0], this.changes.at(-1)];
    return (
      first && last && { version: first.version, until: last.until, affectAnyLink: now < this.anyLinkUntil }
    );
  }

  private dropEnded(now: number): void {
    while ((this.changes[0]?.until ?? Infinity) <= now) this.changes.shift();
  }
}
