/** Keeps this replica's history in step with the journal that all replicas share. */

import { setTimeout as delay } from 'node:timers/promises';
import { batchReads } from '../../store/batch-reads.js';
import type { Journal, JournalPage, JournalPosition } from '../../store/journal.js';
import type { SharedStore } from '../../store/store.js';
import { CHECK_INTERVAL, FeedLease, type LeasedFeed } from './feed-lease.js';
import type { InvalidationLog } from './invalidation-log.js';

export interface JournalFollowerOptions {
  readonly store: SharedStore;
  readonly invalidationLog: InvalidationLog;
  /** Absent if this replica has no change feed. */
  readonly feed: LeasedFeed | undefined;
  /** A replica with such a feed has stopped watching, no earlier than this by `performance.now()`. */
  readonly onDeparture: (since: number) => void;
  /** Takes in another replica's notice. `old` ones are from before this replica joined. */
  readonly hear: (line: string, old: boolean) => void;
  /** Notices were lost, so this replica must forget what it knows. */
  readonly forget: (starting: boolean) => void;
  /** Changes may have gone untold, so every replica must: applies a reset and returns its line. */
  readonly reset: (starting: boolean) => string;
}

/** Publishing is only the quick way to hear. This is how soon a lost message is noticed. */
const HEARTBEAT = 1000;
/** A replica that dies holds its lease for up to this long. */
const LEASE_LAPSE = 5000;
const MAX_UNSENT = 5000;
const NOTICES_PER_EXCHANGE = 200;
const MAX_MARKS = 500_000;

export class JournalFollower {
  /** Present until the first attempt to join has ended, either way. */
  starting: Promise<void> | undefined;
  private readonly options: JournalFollowerOptions;
  private readonly journal: Journal;
  private readonly lease: FeedLease | undefined;
  private readonly stop: () => void;
  private reached: JournalPosition | undefined;
  /** For each number up to `reached`: the clock up to which the journal then held all that we knew. */
  private marks: number[] = [];
  private joinedAt = 0;
  /** Our own notices that have not come back from the journal yet, with the clock before each. */
  private readonly unconfirmed = new Map<string, number>();
  private departures: { count: number; at: number } | undefined;
  private inTouch = false;
  private interruptions = 0;
  private closing = false;
  private running: Promise<unknown>;
  private next: Promise<void> | undefined;
  private readonly getSoon = batchReads((keys) => this.getNow(keys));

  constructor(options: JournalFollowerOptions) {
    this.options = options;
    this.journal = options.store.journal;
    const catchUp = (): void => void this.sync();
    this.lease = options.feed && new FeedLease(options.feed, () => this.closing || catchUp());
    // A catch-up request proves nothing about changes made between it and the start of our own feed.
    this.running = options.feed?.started ?? Promise.resolve();
    const heartbeat = setInterval(catchUp, HEARTBEAT).unref();
    const unlisten = this.journal.listen({
      page: (page) => {
        if (this.follows(page)) this.read(page);
        else catchUp();
      },
      lost: () => this.interrupt(),
      found: catchUp,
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
    return this.inTouch ? this.reached : undefined;
  }

  /** The clock that an answer with this stamp is as good as; undefined if that cannot be told. */
  clockAt({ epoch, number }: JournalPosition): number | undefined {
    if (epoch !== this.reached?.epoch) return undefined;
    return this.marks[this.marks.length - 1 - Math.max(0, this.reached.number - number)];
  }

  /** Reads keys and, in the same round trip, makes sure that we have heard all that Redis has. */
  get(keys: readonly string[]): Promise<readonly (Buffer | null)[]> {
    return this.position ? this.getSoon(keys) : Promise.resolve([]);
  }

  private async getNow(keys: readonly string[]): Promise<readonly (Buffer | null)[]> {
    const before = this.position;
    if (!before) return keys.map(() => null);
    try {
      const [head, values] = await Promise.all([this.journal.head(), this.options.store.get(keys)]);
      const heard = this.reached?.number ?? 0;
      const inStep = head?.epoch === before.epoch && head.number >= before.number && head.number <= heard;
      if (!inStep) await this.sync();
      return values;
    } catch {
      return keys.map(() => null);
    }
  }

  /** Queues a notice that was applied to the history when its clock stood at `clock`. `sync` sends it. */
  queue(line: string, clock: number): void {
    if (this.unconfirmed.size < MAX_UNSENT) {
      this.unconfirmed.set(line, clock);
    } else {
      this.unconfirmed.clear();
      this.dropAll();
    }
  }

  /** Sends what is queued and reads to the end of the journal. What cannot be sent stays queued. */
  sync(): Promise<void> {
    if (!this.next) {
      this.next = this.running.then(() => {
        this.next = undefined;
        return this.round();
      });
      this.running = this.next.catch(() => this.interrupt());
    }
    return this.next;
  }

  async close(): Promise<void> {
    this.closing = true;
    this.stop();
    await this.sync().catch(() => undefined);
  }

  private async round(): Promise<void> {
    const { feed } = this.options;
    const hold = !this.closing && feed?.isWatching() === true;
    const interruptions = this.interruptions;
    // With no feed, the other replicas are all that we hear from, and one may have failed to tell us.
    let untold = feed === undefined && !this.inTouch && !this.starting;
    const unsent = [...this.unconfirmed.keys()];
    // Read together with `unsent`: a confirmation goes with the last of the notices that it vouches for.
    const confirm = this.lease?.caughtUpWith;
    for (let done = false; !done;) {
      const append = unsent.splice(0, NOTICES_PER_EXCHANGE);
      const lease = this.lease?.toSend(hold, unsent.length === 0 ? confirm : undefined);
      const page = await this.journal.exchange({ position: this.reached, append, lease });
      if (!this.follows(page)) this.join(page.from, page.last - append.length);
      this.read(page);
      this.countDepartures(page.departures);
      const verdict = lease && this.lease?.receive(lease, page);
      if (untold || verdict === 'reset') unsent.push(this.dropAll());
      untold = false;
      if (verdict === 'waiting') await delay(CHECK_INTERVAL);
      // After the last verdict, one more exchange takes the lease.
      done = !verdict && unsent.length === 0 && page.from.number + page.notices.length >= page.last;
    }
    this.inTouch = interruptions === this.interruptions;
  }

  private countDepartures(count: number): void {
    const before = this.departures;
    this.departures = { count, at: performance.now() };
    if (before && count > before.count && !this.closing) this.options.onDeparture(before.at - LEASE_LAPSE);
  }

  private interrupt(): void {
    this.inTouch = false;
    this.interruptions++;
  }

  private dropAll(): string {
    const { clock } = this.options.invalidationLog;
    const line = this.options.reset(this.starting !== undefined);
    this.unconfirmed.set(line, clock);
    return line;
  }

  private follows({ from }: JournalPage): boolean {
    return from.epoch === this.reached?.epoch && from.number <= this.reached.number;
  }

  private join(position: JournalPosition, last: number): void {
    this.options.forget(this.starting !== undefined);
    this.reached = position;
    this.joinedAt = last;
    this.marks = [this.mark()];
  }

  private read({ from, notices }: JournalPage): void {
    notices.forEach((line, index) => {
      const number = from.number + index + 1;
      if (number - 1 !== this.reached?.number) return;
      this.reached = { epoch: from.epoch, number };
      if (!this.unconfirmed.delete(line)) this.options.hear(line, number <= this.joinedAt);
      this.marks.push(this.mark());
    });
    if (this.marks.length > MAX_MARKS) this.marks = this.marks.slice(-MAX_MARKS / 2);
  }

  /** A notice of ours that the journal lacks so far is later than any answer stamped with this position. */
  private mark(): number {
    return this.unconfirmed.values().next().value ?? this.options.invalidationLog.clock;
  }
}
