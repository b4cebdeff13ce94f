/**
 * Decides whether a replica that starts may trust what is cached in Redis. Its own change feed reports nothing
 * from before it went live, so another replica's feed must have covered the time until then.
 *
 * A replica holds a lease in the journal while its feed is live. That alone is no proof: the holder may have been
 * killed or frozen, its feed may have gone silent, or it may stop before its next poll. So the new replica makes
 * a catch-up request. A holder has its feed ask the directory, appends what that reports, and confirms. With no
 * confirmation there may have been a gap, and the new replica resets the cache.
 */

import type { ExchangeReply, Lease, JournalPosition } from '../../store/journal.js';

/** This replica's change feed, as the lease needs it. */
export interface LeasedFeed {
  /** The name of the lease. It is equal for feeds that cover the same entries. */
  readonly name: string;
  /** Resolves when the feed is live, or has failed its first attempt. */
  readonly started: Promise<void> | undefined;
  /** False while the feed is down. */
  isWatching(): boolean;
  /** Resolves once the changes made before this call are queued for the journal. */
  catchUp(): Promise<void>;
}

type StartupDecision = 'waiting' | 'trust' | 'reset';

/** How often a starting replica checks the journal for its confirmation. */
export const CHECK_INTERVAL_MS = 25;
/** The wait is a number of checks, not a time, so that a stall of this process is not blamed on the lease holder. */
const MAX_CHECKS = 100;

export class FeedLease {
  /** The last catch-up request that our feed has caught up with. The next exchange confirms it. */
  caughtUpWith: JournalPosition | undefined;
  /**
   * Whether the start-up decision is made. The lease is not held before, or two replicas that start together could
   * vouch for each other.
   */
  private isDecided = false;
  private ownRequest: JournalPosition | undefined;
  private checks = 0;
  private lastRequestSeen: JournalPosition | undefined;

  constructor(
    private readonly feed: LeasedFeed,
    /** Called when there is a confirmation to send. */
    private readonly onCaughtUp: () => void,
  ) {}

  /** The lease part of the next exchange with the journal. */
  toSend(hold: boolean, confirm: JournalPosition | undefined): Lease {
    const request = !this.isDecided && !this.ownRequest && this.feed.isWatching();
    return { name: this.feed.name, hold: hold && this.isDecided, request, confirm };
  }

  /**
   * Handles the reply to that exchange. During start-up it returns the decision so far. After `trust` or `reset` it
   * returns undefined, and serves the catch-up requests of other replicas.
   */
  receive(sent: Lease, reply: ExchangeReply): StartupDecision | undefined {
    const latest = { epoch: reply.from.epoch, number: reply.requests };
    if (this.isDecided) {
      if (sent.hold && reply.requests > reply.confirmed) this.confirmRequest(latest);
      return undefined;
    }
    if (sent.request) this.ownRequest = latest;
    const decision = this.decide(reply);
    this.isDecided = decision !== 'waiting';
    return decision;
  }

  private decide({ from, confirmed, leased }: ExchangeReply): StartupDecision {
    // No request was made, because our feed is down. It resets the cache when it goes live. Until then the directory
    // may be down too, and cached values are all that there is.
    if (!this.ownRequest) return 'trust';
    if (from.epoch !== this.ownRequest.epoch) return 'reset';
    if (confirmed >= this.ownRequest.number) return 'trust';
    return leased && ++this.checks < MAX_CHECKS ? 'waiting' : 'reset';
  }

  private confirmRequest(request: JournalPosition): void {
    if (request.epoch === this.lastRequestSeen?.epoch && request.number === this.lastRequestSeen.number)
      return;
    this.lastRequestSeen = request;
    this.feed.catchUp().then(
      () => {
        this.caughtUpWith = request;
        this.onCaughtUp();
      },
      // The request goes unconfirmed, and the feed logs its own failure.
      () => undefined,
    );
  }
}
