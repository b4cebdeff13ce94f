/**
 * Keeps this replica's invalidation log in sync with the journal that all replicas share: it appends our messages,
 * and applies those of the others. It also translates journal positions, which values in Redis carry, to local
 * versions.
 */

import { setTimeout as delay } from 'node:timers/promises';
import { batchReads } from '../../store/batch-reads.js';
import type { Journal, JournalPage, JournalPosition } from '../../store/journal.js';
import type { SharedStore } from '../../store/shared-store.js';
import { CHECK_INTERVAL_MS, FeedLease, type LeasedFeed } from './feed-lease.js';
import type { InvalidationLog } from './invalidation-log.js';

export interface JournalFollowerOptions {
  readonly store: SharedStore;
  readonly invalidationLog: InvalidationLog;
  /** Absent if this replica has no change feed. */
  readonly feed: LeasedFeed | undefined;
  /**
   * Called when another replica has released the feed lease or let it expire, no earlier than `since` by
   * `performance.now()`.
   */
  readonly onLeaseReleased: (since: number) => void;
  /** Applies another replica's message. `isBacklog`: it was appended before this replica joined the journal. */
  readonly applyRemote: (line: string, isBacklog: boolean) => void;
  /** Called when this replica joins the journal or has missed part of it. It must reset its own cache. */
  readonly onMessagesLost: (starting: boolean) => void;
  /**
   * Called when changes may never have reached the journal, so that every replica must reset. It applies a reset
   * here, and returns the encoded message for the others.
   */
  readonly applyReset: (starting: boolean) => string;
}

/**
 * How often the journal is polled. Pub/sub is faster but can lose a message, and this bounds the delay when it does.
 */
const HEARTBEAT_INTERVAL_MS = 1000;
/** The longest time from a replica's death until the others see that its lease has expired. */
const MAX_LEASE_EXPIRY_MS = 5000;
/** A longer queue, as during a Redis outage, is replaced by one reset. */
const MAX_UNCONFIRMED_MESSAGES = 5000;
const MESSAGES_PER_EXCHANGE = 200;
const MAX_TRACKED_POSITIONS = 500_000;

export class JournalFollower {
  /** The first attempt to join the journal. Undefined once that has succeeded or failed. */
  starting: Promise<void> | undefined;
  private readonly options: JournalFollowerOptions;
  private readonly journal: Journal;
  private readonly lease: FeedLease | undefined;
  private readonly stop: () => void;
  /** How far the journal has been read and applied. */
  private readPosition: JournalPosition | undefined;
  /**
   * One local version for each recent position, ending with `readPosition`. The journal up to that position includes
   * every change that our log had up to that version.
   */
  private versionAtPosition: number[] = [];
  /** The number of the last message that was in the journal when this replica joined. */
  private backlogEnd = 0;
  /** Our own messages that have not yet been read back from the journal, each with the version just before it. */
  private readonly unconfirmed = new Map<string, number>();
  private leaseReleases: { count: number; at: number } | undefined;
  private connected = false;
  private disconnects = 0;
  private closing = false;
  private lastSync: Promise<unknown>;
  private nextSync: Promise<void> | undefined;
  private readonly getBatched = batchReads((keys) => this.getNow(keys));

  constructor(options: JournalFollowerOptions) {
    this.options = options;
    this.journal = options.store.journal;
    const syncSoon = (): void => void this.sync();
    this.lease = options.feed && new FeedLease(options.feed, () => this.closing || syncSoon());
    // The first sync waits for our feed. A catch-up request that came earlier would not cover the changes between it
    // and the start of the feed.
    this.lastSync = options.feed?.started ?? Promise.resolve();
    const heartbeat = setInterval(syncSoon, HEARTBEAT_INTERVAL_MS).unref();
    const unlisten = this.journal.listen({
      page: (page) => {
        if (this.isContiguous(page)) this.applyPage(page);
        else syncSoon();
      },
      disconnected: () => this.markDisconnected(),
      reconnected: syncSoon,
    });
    this.stop = () => {
      clearInterval(heartbeat);
      unlisten();
    };
    const started = (): void => (this.starting = undefined);
    this.starting = this.sync().then(started, started);
  }

  /**
   * The position to store with a value whose read begins now. While it is undefined, values must not be put in Redis.
   */
  get position(): JournalPosition | undefined {
    return this.connected ? this.readPosition : undefined;
  }

  /**
   * The local version for a value that was stored with this position. Undefined if the position is too old or of
   * another epoch, which makes the value a miss.
   */
  versionAt({ epoch, number }: JournalPosition): number | undefined {
    if (epoch !== this.readPosition?.epoch) return undefined;
    return this.versionAtPosition[
      this.versionAtPosition.length - 1 - Math.max(0, this.readPosition.number - number)
    ];
  }

  /**
   * Reads keys from Redis, and in the same round trip checks where the journal ends. If this replica is behind, it
   * catches up before it returns, so the values are validated against every message that Redis has.
   */
  get(keys: readonly string[]): Promise<readonly (Buffer | null)[]> {
    return this.position ? this.getBatched(keys) : Promise.resolve([]);
  }

  private async getNow(keys: readonly string[]): Promise<readonly (Buffer | null)[]> {
    const before = this.position;
    if (!before) return keys.map(() => null);
    try {
      const [head, values] = await Promise.all([this.journal.head(), this.options.store.get(keys)]);
      const lastRead = this.readPosition?.number ?? 0;
      const isCaughtUp =
        head?.epoch === before.epoch && head.number >= before.number && head.number <= lastRead;
      if (!isCaughtUp) await this.sync();
      return values;
    } catch {
      return keys.map(() => null);
    }
  }

  /** Queues a message for the next `sync`. `version` is the log's version just before the message was applied. */
  queue(line: string, version: number): void {
    if (this.unconfirmed.size < MAX_UNCONFIRMED_MESSAGES) {
      this.unconfirmed.set(line, version);
    } else {
      this.unconfirmed.clear();
      this.resetAllReplicas();
    }
  }

  /**
   * Sends the queued messages and reads to the end of the journal. Messages that cannot be sent stay queued. Syncs
   * run one at a time, and calls that wait share the next one.
   */
  sync(): Promise<void> {
    if (!this.nextSync) {
      this.nextSync = this.lastSync.then(() => {
        this.nextSync = undefined;
        return this.runSync();
      });
      this.lastSync = this.nextSync.catch(() => this.markDisconnected());
    }
    return this.nextSync;
  }

  async close(): Promise<void> {
    this.closing = true;
    this.stop();
    await this.sync().catch(() => undefined);
  }

  private async runSync(): Promise<void> {
    const { feed } = this.options;
    const hold = !this.closing && feed?.isWatching() === true;
    const disconnects = this.disconnects;
    // A replica with no feed learns of changes only from the others. After an outage, one of them may have died with
    // messages unsent, so it resets.
    let mayHaveGap = feed === undefined && !this.connected && !this.starting;
    const unsent = [...this.unconfirmed.keys()];
    // Taken at the same moment as `unsent`: a confirmation must not reach the journal before the messages that it
    // covers.
    const confirm = this.lease?.caughtUpWith;
    for (let done = false; !done;) {
      const append = unsent.splice(0, MESSAGES_PER_EXCHANGE);
      const lease = this.lease?.toSend(hold, unsent.length === 0 ? confirm : undefined);
      const page = await this.journal.exchange({ position: this.readPosition, append, lease });
      if (!this.isContiguous(page)) this.join(page.from, page.last - append.length);
      this.applyPage(page);
      this.countLeaseReleases(page.leaseReleases);
      const decision = lease && this.lease?.receive(lease, page);
      if (mayHaveGap || decision === 'reset') unsent.push(this.resetAllReplicas());
      mayHaveGap = false;
      if (decision === 'waiting') await delay(CHECK_INTERVAL_MS);
      // After the start-up decision, one more exchange takes the lease.
      done = !decision && unsent.length === 0 && page.from.number + page.messages.length >= page.last;
    }
    this.connected = disconnects === this.disconnects;
  }

  private countLeaseReleases(count: number): void {
    const before = this.leaseReleases;
    this.leaseReleases = { count, at: performance.now() };
    if (before && count > before.count && !this.closing)
      this.options.onLeaseReleased(before.at - MAX_LEASE_EXPIRY_MS);
  }

  private markDisconnected(): void {
    this.connected = false;
    this.disconnects++;
  }

  private resetAllReplicas(): string {
    const { version } = this.options.invalidationLog;
    const line = this.options.applyReset(this.starting !== undefined);
    this.unconfirmed.set(line, version);
    return line;
  }

  /** Whether the page continues from what has been read, with no gap. */
  private isContiguous({ from }: JournalPage): boolean {
    return from.epoch === this.readPosition?.epoch && from.number <= this.readPosition.number;
  }

  /** Starts to follow the journal from `position`. Earlier messages are unknown, so this replica's cache is reset. */
  private join(position: JournalPosition, last: number): void {
    this.options.onMessagesLost(this.starting !== undefined);
    this.readPosition = position;
    this.backlogEnd = last;
    this.versionAtPosition = [this.journaledVersion()];
  }

  private applyPage({ from, messages }: JournalPage): void {
    messages.forEach((line, index) => {
      const number = from.number + index + 1;
      if (number - 1 !== this.readPosition?.number) return;
      this.readPosition = { epoch: from.epoch, number };
      if (!this.unconfirmed.delete(line)) this.options.applyRemote(line, number <= this.backlogEnd);
      this.versionAtPosition.push(this.journaledVersion());
    });
    if (this.versionAtPosition.length > MAX_TRACKED_POSITIONS)
      this.versionAtPosition = this.versionAtPosition.slice(-MAX_TRACKED_POSITIONS / 2);
  }

  /**
   * The version up to which all that we know is in the journal. It stops before our first unconfirmed message:
   * another replica that read at the current position cannot have known of that change.
   */
  private journaledVersion(): number {
    return this.unconfirmed.values().next().value ?? this.options.invalidationLog.version;
  }
}
