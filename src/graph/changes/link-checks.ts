/**
 * The entries that a server may be about to rewrite without reporting it: those that link to a moved or deleted entry,
 * and those whose `memberOf` follows from a change to a group. They are read when the quiet period is over.
 */

import { QUIET_PERIOD_MS } from '../../directory/quiet-period.js';

/** Both sets hold `hashOfDn` values. */
interface LinkCheck {
  /** By `performance.now()`. */
  readonly dueAt: number;
  /** The links to these may be rewritten. */
  readonly targets: Set<number>;
  /** The entries at these may be rewritten. */
  readonly dns: Set<number>;
}

/** A check goes through the whole baseline, so the changes of this much time share one. */
const INTERVAL_MS = 500;

export class LinkChecks {
  private readonly pending: LinkCheck[] = [];

  get nextDueAt(): number {
    return this.pending[0]?.dueAt ?? Infinity;
  }

  /** The check that covers a change which is made now. */
  current(): LinkCheck {
    const earliest = performance.now() + QUIET_PERIOD_MS;
    let check = this.pending.at(-1);
    if (!check || check.dueAt < earliest)
      this.pending.push((check = { dueAt: earliest + INTERVAL_MS, targets: new Set(), dns: new Set() }));
    return check;
  }

  takeDue(): LinkCheck | undefined {
    return this.nextDueAt <= performance.now() ? this.pending.shift() : undefined;
  }
}
