/**
 * Decides whether a replica that starts may trust what is cached in Redis. Its own change feed reports nothing from
 * before it went live, so the time until then must be covered in one of two ways.
 *
 * Another replica's feed may have covered it. A replica holds a lease in the journal while its feed is live, but that
 * alone is no proof: the holder may have been killed or frozen, its feed may have gone silent, or it may stop before its
 * next poll. So the new replica makes a catch-up request. A holder has its feed ask the directory, appends what that
 * reports, and confirms.
 *
 * With no confirmation, the new replica resumes its feed from the last checkpoint in the journal. If the server cannot
 * say what has changed since then, it resets the cache.
 */

import type { AttributeList } from '../../directory/attribute-list.js';
import type { Feed, FeedCheckpoint } from '../../directory/source.js';
import type { ExchangeReply, Lease, LeaseProgress, JournalPosition } from '../../store/journal.js';
import type { FeedHandover } from './feed-handover.js';

interface FeedLeaseOptions {
  /** The name of the lease. It is equal for feeds that cover the same entries. */
  readonly name: string;
  /** A checkpoint is used only by a replica with the same identity key, which sees the same changes. */
  readonly identityKey: string;
  /** Undefined for a source whose `watch` needs no start and cannot go down. */
  readonly feed: Feed | undefined;
  readonly feedAttributes: AttributeList | undefined;
  readonly handover: FeedHandover | undefined;
}

/**
 * - `deciding`: the start-up decision is not made. The lease is not held yet, or two replicas that start together could
 *   vouch for each other.
 * - `holding`: the feed is live, or has only just gone down.
 * - `handingOver`: the feed has stopped. The lease is held until its known DNs are in Redis.
 * - `released`: it leads back to `holding` when the feed is live again, unless the replica is closing.
 */
type LeaseState = 'deciding' | 'holding' | 'handingOver' | 'released';

type StartupDecision = 'waiting' | 'trust' | 'reset';

interface StoredCheckpoint extends FeedCheckpoint {
  readonly identityKey: string;
}

/** How often a starting replica checks the journal for its confirmation. */
export const CHECK_INTERVAL_MS = 25;
/** The wait is a number of checks, not a time, so that a stall of this process is not blamed on the lease holder. */
const MAX_CHECKS = 100;
/** A feed that is back within this time resumes or resets, and that covers whatever its replica cached meanwhile. */
const BRIEF_LOSS_MS = 10_000;

export class FeedLease {
  /** Resolves when the feed is live, or has failed its first attempt. */
  readonly feedStarted: Promise<void> | undefined;
  /** Called when the next exchange should not wait for the heartbeat. */
  onSomethingToSend: (() => void) | undefined;
  private state: LeaseState = 'deciding';
  private isClosing = false;
  private downSince: number | undefined;
  private handingOver: Promise<void> | undefined;
  /** The key of the known DNs that go with the release of the lease. */
  private handoverKey: string | undefined;
  /** A later checkpoint would skip changes that those DNs do not reflect. */
  private checkpointAtHandover: FeedCheckpoint | undefined;
  private ownRequest: JournalPosition | undefined;
  private checks = 0;
  private lastRequestSeen: JournalPosition | undefined;
  /** The last catch-up request that our feed has caught up with. */
  private caughtUpWith: JournalPosition | undefined;

  constructor(private readonly options: FeedLeaseOptions) {
    this.feedStarted = options.feed?.start(options.feedAttributes);
  }

  /** How far our feed has come. It may be sent once the messages that are queued now are in the journal. */
  progress(): LeaseProgress | undefined {
    if (this.state === 'deciding') return undefined;
    const { feed, identityKey } = this.options;
    const checkpoint = this.state === 'holding' ? feed?.checkpoint() : this.checkpointAtHandover;
    return {
      confirm: this.caughtUpWith,
      checkpoint: checkpoint && JSON.stringify({ ...checkpoint, identityKey } satisfies StoredCheckpoint),
    };
  }

  /** The lease part of the next exchange with the journal. */
  toSend(progress: LeaseProgress | undefined): Lease {
    this.followFeedState();
    const { state, handoverKey } = this;
    return {
      name: this.options.name,
      hold: state === 'holding' || state === 'handingOver',
      request: state === 'deciding' && !this.ownRequest && this.isWatching(),
      handover: state === 'released' ? handoverKey : undefined,
      confirm: progress?.confirm,
      // While our feed is down, another replica's checkpoint may be newer.
      checkpoint: this.isWatching() ? progress?.checkpoint : undefined,
    };
  }

  /**
   * Handles the reply to that exchange. During start-up it gives the decision so far. After `trust` or `reset` it gives
   * undefined, serves the catch-up requests of other replicas, and takes over from those that have stopped.
   */
  async receive(sent: Lease, reply: ExchangeReply): Promise<StartupDecision | undefined> {
    const latest = { epoch: reply.from.epoch, number: reply.requests };
    if (this.state !== 'deciding') {
      if (sent.hold && reply.requests > reply.confirmed) this.confirmRequest(latest);
      if (!this.isClosing) this.options.handover?.onReleases(reply);
      return undefined;
    }
    if (sent.request) this.ownRequest = latest;
    const decision = await this.decide(reply);
    if (decision !== 'waiting') this.state = this.isWatching() && !this.isClosing ? 'holding' : 'released';
    return decision;
  }

  /** Resolves when the next exchange will release the lease. */
  async close(): Promise<void> {
    this.isClosing = true;
    this.onSomethingToSend = undefined;
    if (this.state === 'holding') this.handOver();
    await this.handingOver;
  }

  private isWatching(): boolean {
    return this.options.feed?.status().state !== 'down';
  }

  private followFeedState(): void {
    this.downSince = this.isWatching() ? undefined : (this.downSince ?? Date.now());
    if (this.downSince === undefined) {
      if (this.state === 'released' && !this.isClosing) this.state = 'holding';
    } else if (this.state === 'holding' && Date.now() - this.downSince >= BRIEF_LOSS_MS) {
      this.handOver();
    }
  }

  private handOver(): void {
    this.state = 'handingOver';
    this.checkpointAtHandover = this.options.feed?.checkpoint();
    this.handingOver = Promise.resolve(this.options.handover?.store()).then((key) => {
      this.handoverKey = key;
      this.state = 'released';
    });
  }

  private async decide(reply: ExchangeReply): Promise<StartupDecision> {
    const { ownRequest } = this;
    const { handover } = this.options;
    const isSameEpoch = reply.from.epoch === ownRequest?.epoch;
    // With no request, our feed is down. It resets the cache when it goes live. Until then the directory may be down
    // too, and cached values are all that there is.
    if (!ownRequest || (isSameEpoch && reply.confirmed >= ownRequest.number)) {
      handover?.startBesidePeers(reply);
      return 'trust';
    }
    if (isSameEpoch && reply.leased && ++this.checks < MAX_CHECKS) return 'waiting';
    // The journal is read to its end first. Otherwise every value in Redis would count as older than its remaining
    // messages, as positions do not advance past a change of ours that is not yet in the journal.
    if (isSameEpoch && reply.from.number + reply.messages.length < reply.last) return 'waiting';
    const isResumed = isSameEpoch && (await this.resume(reply));
    handover?.startAlone(reply);
    return isResumed ? 'trust' : 'reset';
  }

  private async resume(reply: ExchangeReply): Promise<boolean> {
    const { feed, handover, identityKey } = this.options;
    const checkpoint = parseCheckpoint(reply.checkpoint);
    if (!feed || !handover || checkpoint?.identityKey !== identityKey) return false;
    const knownDns = await handover.loadAll(reply);
    // The replica that was checking a rename has gone, and with it the links that it had to check.
    if (!knownDns && checkpoint.isCheckingRename) return false;
    return feed.resume(checkpoint, knownDns);
  }

  private confirmRequest(request: JournalPosition): void {
    if (request.epoch === this.lastRequestSeen?.epoch && request.number === this.lastRequestSeen.number)
      return;
    this.lastRequestSeen = request;
    (this.options.feed?.catchUp() ?? Promise.resolve()).then(
      () => {
        this.caughtUpWith = request;
        this.onSomethingToSend?.();
      },
      // The request goes unconfirmed, and the feed logs its own failure.
      () => undefined,
    );
  }
}

function parseCheckpoint(text: string): StoredCheckpoint | undefined {
  try {
    return JSON.parse(text) as StoredCheckpoint;
  } catch {
    return undefined;
  }
}
