/**
 * Keeps this replica's invalidation log in sync with the journal that all replicas share: it appends our messages,
 * and applies those of the others. It also translates journal positions, which values in Redis carry, to local
 * versions.
 */

import { setTimeout as delay } from 'node:timers/promises';
import { batchReads } from '../../store/batch-reads.js';
import type { Journal, JournalPage, JournalPosition } from '../../store/journal.js';
import type { SharedStore } from '../../store/shared-store.js';
import { CHECK_INTERVAL_MS, type FeedLease } from './feed-lease.js';
import type { InvalidationLog } from './invalidation-log.js';
import { JournalPositions } from './journal-positions.js';

interface JournalFollowerOptions {
  readonly store: SharedStore;
  readonly invalidationLog: InvalidationLog;
  /** Absent if this replica has no change feed. */
  readonly lease: FeedLease | undefined;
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
 * - `starting`: the first sync has not ended. Reads wait for it. It leads to `following` or `disconnected`.
 * - `following`: the last sync sent all our messages and read the journal to its end. Only in this state are values
 *   read from Redis or written to it. A failed sync or a lost connection leads to `disconnected`.
 * - `disconnected`: our messages are queued. A sync that runs from start to end on one connection leads to `following`.
 */
type FollowerState = 'starting' | 'following' | 'disconnected';

/**
 * How often the journal is polled. Pub/sub is faster but can lose a message, and this bounds the delay when it does.
 */
const HEARTBEAT_INTERVAL_MS = 1000;
/** A longer queue, as during a Redis outage, is replaced by one reset. */
const MAX_UNCONFIRMED_MESSAGES = 5000;
const MESSAGES_PER_EXCHANGE = 200;

export class JournalFollower {
  /** Resolves when the state is no longer `starting`. */
  readonly started: Promise<void>;
  private state: FollowerState = 'starting';
  private readonly journal: Journal;
  private readonly stop: () => void;
  /** Undefined until this replica has joined the journal. */
  private positions: JournalPositions | undefined;
  /** The number of the last message that was in the journal when this replica joined. */
  private backlogEnd = 0;
  /** Our own messages that have not yet been read back from the journal, each with the version just before it. */
  private readonly unconfirmed = new Map<string, number>();
  private disconnects = 0;
  private lastSync: Promise<unknown>;
  private nextSync: Promise<void> | undefined;
  private readonly getBatched = batchReads((keys) => this.getNow(keys));

  constructor(private readonly options: JournalFollowerOptions) {
    const { store, lease } = options;
    this.journal = store.journal;
    const syncSoon = (): void => void this.sync();
    if (lease) lease.onSomethingToSend = syncSoon;
    // The first sync waits for our feed. A catch-up request that came earlier would not cover the changes between it
    // and the start of the feed.
    this.lastSync = lease?.feedStarted ?? Promise.resolve();
    const heartbeat = setInterval(syncSoon, HEARTBEAT_INTERVAL_MS).unref();
    const unlisten = this.journal.listen({
      page: (page) => {
        if (this.isContiguous(page)) this.applyPage(page);
        else syncSoon();
      },
      disconnected: () => {
        this.disconnects++;
        if (this.state === 'following') this.state = 'disconnected';
      },
      reconnected: syncSoon,
    });
    this.stop = () => {
      clearInterval(heartbeat);
      unlisten();
    };
    syncSoon();
    this.started = this.lastSync.then(() => undefined);
  }

  /**
   * The position to store with a value whose read begins now. While it is undefined, values must not be put in Redis.
   */
  get position(): JournalPosition | undefined {
    return this.state === 'following' ? this.positions?.last : undefined;
  }

  /**
   * The local version for a value that was stored with this position. Undefined if the position is too old or of
   * another epoch, which makes the value a miss.
   */
  versionAt(position: JournalPosition): number | undefined {
    return this.positions?.versionAt(position);
  }

  /**
   * Reads keys from Redis, and in the same round trip checks where the journal ends. If this replica is behind, it
   * catches up before it returns, so the values are validated against every message that Redis has.
   */
  get(keys: readonly string[]): Promise<readonly (Buffer | null)[]> {
    return this.position ? this.getBatched(keys) : Promise.resolve([]);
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
      this.lastSync = this.nextSync.catch(() => (this.state = 'disconnected'));
    }
    return this.nextSync;
  }

  /** Sends what is queued, and releases the feed lease. */
  async close(): Promise<void> {
    this.stop();
    await this.options.lease?.close();
    await this.sync().catch(() => undefined);
  }

  private async getNow(keys: readonly string[]): Promise<readonly (Buffer | null)[]> {
    const before = this.position;
    if (!before) return keys.map(() => null);
    try {
      const [head, values] = await Promise.all([this.journal.head(), this.options.store.get(keys)]);
      const lastRead = this.positions?.last.number ?? 0;
      const isCaughtUp =
        head?.epoch === before.epoch && head.number >= before.number && head.number <= lastRead;
      if (!isCaughtUp) await this.sync();
      return values;
    } catch {
      return keys.map(() => null);
    }
  }

  private async runSync(): Promise<void> {
    const { lease } = this.options;
    const { disconnects } = this;
    // A replica with no feed learns of changes only from the others. After an outage, one of them may have died with
    // messages unsent, so it resets.
    let mayHaveGap = !lease && this.state === 'disconnected';
    const unsent = [...this.unconfirmed.keys()];
    // Taken at the same moment as `unsent`: it must not reach the journal before the messages that it covers.
    const progress = lease?.progress();
    for (let done = false; !done;) {
      const append = unsent.splice(0, MESSAGES_PER_EXCHANGE);
      const sent = lease?.toSend(unsent.length === 0 ? progress : undefined);
      const page = await this.journal.exchange({ position: this.positions?.last, append, lease: sent });
      if (!this.isContiguous(page)) this.join(page.from, page.last - append.length);
      this.applyPage(page);
      const decision = sent && (await lease?.receive(sent, page));
      if (mayHaveGap || decision === 'reset') unsent.push(this.resetAllReplicas());
      mayHaveGap = false;
      if (decision === 'waiting') await delay(CHECK_INTERVAL_MS);
      // After the start-up decision, one more exchange takes the lease.
      done = !decision && unsent.length === 0 && page.from.number + page.messages.length >= page.last;
    }
    this.state = disconnects === this.disconnects ? 'following' : 'disconnected';
  }

  private resetAllReplicas(): string {
    const { version } = this.options.invalidationLog;
    const line = this.options.applyReset(this.state === 'starting');
    this.unconfirmed.set(line, version);
    return line;
  }

  /** Whether the page continues from what has been read, with no gap. */
  private isContiguous({ from }: JournalPage): boolean {
    const last = this.positions?.last;
    return from.epoch === last?.epoch && from.number <= last.number;
  }

  /** Starts to follow the journal from `position`. Earlier messages are unknown, so this replica's cache is reset. */
  private join(position: JournalPosition, last: number): void {
    this.options.onMessagesLost(this.state === 'starting');
    this.backlogEnd = last;
    this.positions = new JournalPositions(position, this.journaledVersion());
  }

  private applyPage({ from, messages }: JournalPage): void {
    const { positions } = this;
    messages.forEach((line, index) => {
      const number = from.number + index + 1;
      if (number - 1 !== positions?.last.number) return;
      if (!this.unconfirmed.delete(line)) this.options.applyRemote(line, number <= this.backlogEnd);
      positions.advance(this.journaledVersion());
    });
  }

  /**
   * The version up to which all that we know is in the journal. It stops before our first unconfirmed message:
   * another replica that read at the current position cannot have known of that change.
   */
  private journaledVersion(): number {
    return this.unconfirmed.values().next().value ?? this.options.invalidationLog.version;
  }
}
