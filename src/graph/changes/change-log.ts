/**
 * One replica's part in the change log. It reads the log for callers, and competes for the lease, whose holder writes
 * it. A log exists only while callers use it: until then this does nothing but look for one now and then. See
 * docs/internals/change-log.md.
 */

import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { DirgraphError, messageOf } from '../../common/errors.js';
import { unlessAborted } from '../../common/on-abort.js';
import type { Change, EntryChange } from '../../directory/source.js';
import type { LogExchange, LogPosition, LogReply, LogState } from '../../store/change-log-store.js';
import { MAX_RECENT_DELETES } from './change-detector.js';
import type { ChangeRecord } from './change-record.js';
import { isFeedDown, isLasting, LogWriter, TermEnded, type WriterParts } from './log-writer.js';

export interface ChangeLogParts extends WriterParts {
  /** Equal for the replicas of one directory, and in each of their runs. */
  readonly directoryKey: string;
  readonly watch: ((listener: (change: Change) => void) => () => void) | undefined;
  /** Why the settings allow no log, if they do not. */
  readonly refusal: string | undefined;
  readonly log: Logger;
}

export interface LogPage {
  /** Undefined if the log no longer has all the records after the position. */
  readonly records: readonly (ChangeRecord & { readonly position: LogPosition })[] | undefined;
  readonly state: LogState;
}

const HEARTBEAT_MS = 1000;
/** With no log, only one heartbeat in this many looks for one. */
const IDLE_HEARTBEATS = 5;
const WAIT_INTERVAL_MS = 50;
/** A leader whose feed has been down for this long lets another replica try. */
const MAX_FEED_DOWN_MS = 3000;
/** Longer than it takes to replace a leader that has died. */
const MAX_RECENT_AGE_MS = 30_000;
const RETRY_DELAY_MS = 1000;
const MAX_BACK_OFF_MS = 60_000;
const LASTING_RETRY_DELAY_MS = 10_000;
/** The time that a change gets to reach this replica's server, if the leader follows another. */
const REPLICATION_DELAY_MS = 5000;

export class ChangeLog {
  private state: LogState | undefined;
  private writer: LogWriter | undefined;
  /** Why this replica's last term ended, and when it may lead again, by `performance.now()`. */
  private failure: { readonly error: unknown; readonly retryAt: number } | undefined;
  /** What the feed has reported lately, which a leader that dies may not have logged. */
  private recent: { readonly change: EntryChange; readonly at: number }[] = [];
  private readonly listeners = new Set<() => void>();
  /** The reads that have begun since the listeners were last called. Subscribers at one position share them. */
  private readonly reads = new Map<string, Promise<LogPage>>();
  /** Spaces out the terms that never bring the log up to date, as when Redis evicts the baseline while it is built. */
  private backOff = { delayMs: 0, until: 0 };
  private feedUpAt = performance.now();
  private heartbeats = 0;
  private isClosed = false;
  private unwatch: (() => void) | undefined;
  private readonly unlisten: () => void;
  private readonly timer: NodeJS.Timeout | undefined;

  constructor(readonly parts: ChangeLogParts) {
    this.unlisten = parts.store.listen(() => (this.state ? this.notify() : void this.keepUp()));
    if (parts.refusal !== undefined || !parts.watch) return;
    this.timer = setInterval(() => this.heartbeat(), HEARTBEAT_MS).unref();
    this.heartbeat();
  }

  /** Starts the log if there is none, and waits until it has begun or, with `isCurrent`, until it is up to date. */
  async open({
    signal,
    isCurrent,
  }: {
    signal: AbortSignal | undefined;
    isCurrent: boolean;
  }): Promise<LogState> {
    const drained = this.writer?.drained();
    if (drained) await unlessAborted(drained, signal);
    for (;;) {
      const state = await this.exchangeForCaller();
      if (state.status === 'current' || (state.status === 'behind' && !isCurrent)) return state;
      const error = this.failure?.error ?? this.writer?.failure;
      if (error instanceof Error) throw error;
      if (isFeedDown(this.parts.feed)) {
        throw new DirgraphError(
          'DIRECTORY_UNAVAILABLE',
          "The directory's change feed is down, so the latest changes are not known. Try again with the same cursor.",
        );
      }
      await delay(WAIT_INTERVAL_MS);
      signal?.throwIfAborted();
    }
  }

  read(epoch: string, after: LogPosition, count: number): Promise<LogPage> {
    const key = `${epoch} ${after.time} ${after.number} ${count}`;
    let page = this.reads.get(key);
    if (!page) {
      const started = this.readNow(epoch, after, count).finally(() => {
        if (this.reads.get(key) === started) this.reads.delete(key);
      });
      this.reads.set(key, (page = started));
    }
    return page;
  }

  /** Calls the listener when there may be more to read, and keeps the log up, until the returned function is called. */
  listen(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Releases the lease, so that another replica can take over at once. */
  async close(): Promise<void> {
    this.isClosed = true;
    clearInterval(this.timer);
    this.unlisten();
    const wasLeader = this.state?.isLeader;
    this.onState(undefined);
    if (wasLeader) await this.keepUp();
  }

  private async readNow(epoch: string, after: LogPosition, count: number): Promise<LogPage> {
    const { records, ...state } = await this.exchangeForCaller({ after, count });
    if (state.epoch !== epoch || !records) return { records: undefined, state };
    // An entry that is read from a server which lacks the change would pass for its result, and never be sent again.
    const until = this.followsAnotherServer(state) ? state.now - REPLICATION_DELAY_MS : Infinity;
    return {
      state,
      records: records
        .filter(({ position }) => position.time <= until)
        .map(({ position, text }) => ({ ...(JSON.parse(text) as ChangeRecord), position })),
    };
  }

  private followsAnotherServer({ serverUrl }: LogState): boolean {
    return serverUrl !== '' && serverUrl !== this.parts.feed?.status().url;
  }

  private async exchangeForCaller(read?: LogExchange['read']): Promise<LogReply> {
    const { refusal } = this.parts;
    if (refusal !== undefined) throw new DirgraphError('FORBIDDEN', refusal);
    if (this.failure && performance.now() > this.failure.retryAt) this.failure = undefined;
    // The store has logged why it failed.
    const reply = await this.exchange({ isWanted: true, read }).catch(() => undefined);
    if (reply) return reply;
    throw new DirgraphError(
      'DIRECTORY_UNAVAILABLE',
      'The change log is in Redis, which is not available. Try again with the same cursor.',
    );
  }

  private async exchange(request: Omit<LogExchange, 'leads' | 'serverUrl'>): Promise<LogReply | undefined> {
    const { store, feed } = this.parts;
    const reply = await store.exchange({
      ...request,
      leads: this.mayLead(),
      serverUrl: feed?.status().url ?? '',
    });
    if (!this.isClosed) this.onState(reply && ({ ...reply, records: undefined } as LogState));
    return reply;
  }

  private mayLead(): boolean {
    const { store, feed } = this.parts;
    const now = performance.now();
    if (!isFeedDown(feed)) this.feedUpAt = now;
    return !this.isClosed && !this.failure && (!store.isShared || now - this.feedUpAt < MAX_FEED_DOWN_MS);
  }

  private heartbeat(): void {
    const now = performance.now();
    this.recent = this.recent.filter(({ at }) => now - at < MAX_RECENT_AGE_MS);
    // After a lasting failure only a caller makes this replica try again, as each try reads the whole directory.
    if (this.failure && !isLasting(this.failure.error) && now > this.failure.retryAt)
      this.failure = undefined;
    if (this.heartbeats++ % IDLE_HEARTBEATS === 0 || this.state || this.listeners.size > 0)
      void this.keepUp();
    // Subscribers must learn of records that were held back, and of a failure.
    if (this.state && (this.state.status !== 'current' || this.followsAnotherServer(this.state)))
      this.notify();
  }

  private async keepUp(): Promise<void> {
    await this.exchange({ isWanted: this.listeners.size > 0 && !this.isClosed }).catch(() => undefined);
  }

  private onState(state: LogState | undefined): void {
    const before = this.state;
    this.state = state;
    if (!state?.isLeader || state.epoch !== this.writer?.epoch || state.term !== this.writer.term) {
      this.writer?.stop();
      this.writer = undefined;
    }
    if (!state) {
      this.unwatch?.();
      this.unwatch = undefined;
      this.recent = [];
      return;
    }
    this.unwatch ??= this.parts.watch?.((change) => this.onChange(change));
    if (state.status === 'current') this.backOff = { delayMs: 0, until: 0 };
    if (state.isLeader && !this.writer && this.mayLead() && performance.now() >= this.backOff.until)
      this.lead(state);
    if (state.epoch !== before?.epoch || state.last.number !== before.last.number) this.notify();
  }

  private onChange(change: Change): void {
    this.writer?.add(change);
    if (change.kind === 'reset' || !this.parts.store.isShared) return;
    if (this.recent.length >= MAX_RECENT_DELETES) this.recent = this.recent.slice(MAX_RECENT_DELETES / 10);
    this.recent.push({ change, at: performance.now() });
  }

  private lead(state: LogState): void {
    const writer = new LogWriter(this.parts, state, (write) => this.exchange({ isWanted: false, write }));
    this.writer = writer;
    const delayMs = Math.min(this.backOff.delayMs * 2 || WAIT_INTERVAL_MS, MAX_BACK_OFF_MS);
    this.backOff = { delayMs, until: performance.now() + delayMs };
    writer.run(this.recent.map(({ change }) => change)).catch((error: unknown) => {
      if (this.writer !== writer) return;
      writer.stop();
      this.writer = undefined;
      if (error instanceof TermEnded) return;
      this.parts.log.warn(`The change log cannot be kept up to date. ${messageOf(error)}`);
      this.failure = {
        error: error instanceof DirgraphError ? error : unexpectedFailure(),
        retryAt: performance.now() + (isLasting(error) ? LASTING_RETRY_DELAY_MS : RETRY_DELAY_MS),
      };
      void this.keepUp();
    });
  }

  private notify(): void {
    this.reads.clear();
    for (const listener of this.listeners) listener();
  }
}

/** What a caller gets for an error that was not written for them, such as one from Redis. */
function unexpectedFailure(): DirgraphError {
  return new DirgraphError(
    'DIRECTORY_UNAVAILABLE',
    "The change log is not up to date: the gateway's log says why. Try again with the same cursor.",
  );
}
