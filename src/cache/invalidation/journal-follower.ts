/** Keeps this replica's history in step with the journal that all replicas share. */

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
  /** A replica with such a feed has stopped watching, no earlier than this by `performance.now()`. */
  readonly onLeaseReleased: (since: number) => void;
  /** Takes in another replica's notice. `isBacklog` ones are from before this replica joined. */
  readonly applyRemote: (line: string, isBacklog: boolean) => void;
  /** Notices were lost, so this replica must forget what it knows. */
  readonly onMessagesLost: (starting: boolean) => void;
  /** Changes may have gone untold, so every replica must: applies a reset and returns its line. */
  readonly applyReset: (starting: boolean) => string;
}

/** Publishing is only the quick way to hear. This is how soon a lost message is noticed. */
const HEARTBEAT_INTERVAL_MS = 1000;
/** A replica that dies holds its lease for up to this long. */
const MAX_LEASE_EXPIRY_MS = 5000;
const MAX_UNCONFIRMED_MESSAGES = 5000;
const MESSAGES_PER_EXCHANGE = 200;
const MAX_TRACKED_POSITIONS = 500_000;

export class JournalFollower {
  /** Present until the first attempt to join has ended, either way. */
  starting: Promise<void> | undefined;
  private readonly options: JournalFollowerOptions;
  private readonly journal: Journal;
  private readonly lease: FeedLease | undefined;
  private readonly stop: () => void;
  private readPosition: JournalPosition | undefined;
  /** For each number up to `readPosition`: the clock up to which the journal then held all that we knew. */
  private versionAtPosition: number[] = [];
  private backlogEnd = 0;
  /** Our own notices that have not come back from the journal yet, with the clock before each. */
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
    // A catch-up request proves nothing about changes made between it and the start of our own feed.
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

  /** What a read that begins now is stamped with in Redis. Undefined: keep it out of Redis. */
  get position(): JournalPosition | undefined {
    return this.connected ? this.readPosition : undefined;
  }

  /** The clock that an answer with this stamp is as good as; undefined if that cannot be told. */
  versionAt({ epoch, number }: JournalPosition): number | undefined {
    if (epoch !== this.readPosition?.epoch) return undefined;
    return this.versionAtPosition[
      this.versionAtPosition.length - 1 - Math.max(0, this.readPosition.number - number)
    ];
  }

  /** Reads keys and, in the same round trip, makes sure that we have heard all that Redis has. */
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

  /** Queues a notice that was applied to the history when its clock stood at `version`. `sync` sends it. */
  queue(line: string, version: number): void {
    if (this.unconfirmed.size < MAX_UNCONFIRMED_MESSAGES) {
      this.unconfirmed.set(line, version);
    } else {
      this.unconfirmed.clear();
      this.resetAllReplicas();
    }
  }

  /** Sends what is queued and reads to the end of the journal. What cannot be sent stays queued. */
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
    // With no feed, the other replicas are all that we hear from, and one may have failed to tell us.
    let mayHaveGap = feed === undefined && !this.connected && !this.starting;
    const unsent = [...this.unconfirmed.keys()];
    // Read together with `unsent`: a confirmation goes with the last of the notices that it vouches for.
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
      // After the last verdict, one more exchange takes the lease.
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

  private isContiguous({ from }: JournalPage): boolean {
    return from.epoch === this.readPosition?.epoch && from.number <= this.readPosition.number;
  }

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

  /** A notice of ours that the journal lacks so far is later than any answer stamped with this position. */
  private journaledVersion(): number {
    return this.unconfirmed.values().next().value ?? this.options.invalidationLog.version;
  }
}
