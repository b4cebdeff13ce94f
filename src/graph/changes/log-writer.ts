/** One replica's term as the change log's leader: it loads or builds the baseline, and then appends each change. */

import { DirgraphError, hasCode } from '../../common/errors.js';
import { onAbort } from '../../common/on-abort.js';
import type { Change, EntryChange, Feed } from '../../directory/source.js';
import type {
  ChangeLogStore,
  LogReply,
  LogState,
  LogStatus,
  LogWrite,
} from '../../store/change-log-store.js';
import { ChangeDetector, type DetectorParts, MAX_RECENT_DELETES } from './change-detector.js';
import type { ChangeRecord } from './change-record.js';

export interface WriterParts extends DetectorParts {
  readonly store: ChangeLogStore;
  /** Undefined for LDIF, whose `watch` misses nothing. */
  readonly feed: Feed | undefined;
  /** `cache.pollInterval`. */
  readonly pollInterval: number;
}

/** The log is no longer as this writer left it: another replica has led, or Redis has lost it. */
export class TermEnded extends Error {}

/** A longer queue is replaced by a comparison. */
const MAX_QUEUED_CHANGES = 50_000;
const CHANGES_PER_STEP = 500;
const UPDATES_PER_WRITE = 500;
const CHARACTERS_PER_WRITE = 1_000_000;
/** No feed reports a late rewrite of a link, or a change of what the service account may read. */
const COMPARISON_INTERVAL_MS = 3_600_000;
/** The wait between two comparisons, as a multiple of their duration: if they are routine, and if resets cause them. */
const ROUTINE_SPACING = 20;
const RESET_SPACING = 2;
const MAX_RETRY_DELAY_MS = 30_000;
/** A feed that resumes with nothing to report does not say that it is back. */
const FEED_CHECK_INTERVAL_MS = 100;

/** Whether the feed is expected back. One that the server refuses is replaced by routine comparisons. */
export function isFeedDown(feed: Feed | undefined): boolean {
  const status = feed?.status();
  return status?.state === 'down' && !status.refused;
}

/** Whether to try again would only repeat the error, until the operator has acted. */
export function isLasting(error: unknown): boolean {
  return hasCode(error, 'LIMIT_EXCEEDED') || hasCode(error, 'SIZE_LIMIT_EXCEEDED');
}

export class LogWriter {
  readonly epoch: string;
  readonly term: number;
  /** Why the writer is behind, until it has caught up. */
  failure: DirgraphError | undefined;
  private readonly controller = new AbortController();
  private readonly detector: ChangeDetector;
  private revision: number;
  private status: LogStatus;
  private queue: Change[] = [];
  /** Called when the changes that have been reported so far are in the log. */
  private readonly drainListeners: (() => void)[] = [];
  private isApplying = false;
  private isComparisonDue = false;
  private lastComparison = { endedAt: 0, durationMs: 0 };
  private retry = { at: 0, delayMs: 0 };
  private wake: (() => void) | undefined;

  constructor(
    private readonly parts: WriterParts,
    { epoch, term, revision, status }: LogState,
    private readonly send: (write: LogWrite) => Promise<LogReply | undefined>,
  ) {
    this.epoch = epoch;
    this.term = term;
    this.revision = revision;
    this.status = status;
    this.detector = new ChangeDetector(parts, this.controller.signal);
    onAbort(this.controller.signal, () => {
      this.wake?.();
      this.notifyDrained();
    });
  }

  /** Runs until it fails or is stopped. `recent` has the changes that were reported shortly before this call. */
  async run(recent: readonly EntryChange[]): Promise<never> {
    if (this.status === 'building') await this.build();
    else await this.takeOver(recent);
    for (;;) {
      this.controller.signal.throwIfAborted();
      await this.step().catch((error: unknown) => this.recover(error));
      await this.store();
      this.isApplying = false;
      if (this.queue.length < CHANGES_PER_STEP) this.notifyDrained();
      if (this.queue.length === 0) await this.waitForWork();
    }
  }

  add(change: Change): void {
    if (this.queue.length >= MAX_QUEUED_CHANGES) this.queue = [{ kind: 'reset' }];
    this.queue.push(change);
    this.wake?.();
  }

  /** Waits for the changes in hand to be appended, so that a caller usually finds their own write in the log. */
  drained(): Promise<void> | undefined {
    if (!this.isApplying && this.queue.length === 0) return undefined;
    return new Promise((resolve) => this.drainListeners.push(resolve));
  }

  stop(): void {
    this.controller.abort(new TermEnded());
  }

  private async build(): Promise<void> {
    await this.write({ status: 'building', clearsBaseline: true, records: [], baseline: [] });
    await this.timeComparison(() => this.detector.build(() => this.store('building')));
  }

  private async takeOver(recent: readonly EntryChange[]): Promise<void> {
    const { detector, parts } = this;
    this.isComparisonDue = true;
    await this.store();
    await parts.store.readBaseline(
      (id, text) => detector.restore(id, parts.states.decode(text)),
      this.controller.signal,
    );
    for (const text of recent.length > 0 ? await parts.store.readLastRecords(MAX_RECENT_DELETES) : []) {
      const { id, after } = JSON.parse(text) as ChangeRecord;
      if (!after) detector.restoreDelete(id);
    }
    await detector.apply(recent, 'replayed');
    await this.store();
  }

  private async step(): Promise<void> {
    const { detector } = this;
    const changes = this.queue.splice(0, CHANGES_PER_STEP);
    this.isApplying = changes.length > 0;
    const resets = changes.filter((change) => change.kind === 'reset').filter(({ broken }) => !broken);
    if (resets.some(({ limitedTo }) => !limitedTo?.length)) this.isComparisonDue = true;
    await detector.apply(
      changes.filter((change) => change.kind !== 'reset'),
      this.parts.feed?.status().mode === 'polling' ? 'polled' : 'reported',
    );
    if (resets.length > 0) await detector.compareAround(resets.flatMap(({ limitedTo = [] }) => limitedTo));
    await detector.runDueLinkChecks();
    if (performance.now() < this.nextComparisonAt()) return;
    await this.store();
    await this.timeComparison(() => detector.compareAll());
    this.isComparisonDue = false;
    this.failure = undefined;
    this.retry = { at: 0, delayMs: 0 };
  }

  /** The changes of a step that failed are lost, so a comparison must find them. */
  private recover(error: unknown): void {
    if (!(error instanceof DirgraphError) || isLasting(error)) throw error;
    this.failure = error;
    this.isComparisonDue = true;
    const delayMs = Math.min(this.retry.delayMs * 2 || FEED_CHECK_INTERVAL_MS, MAX_RETRY_DELAY_MS);
    this.retry = { at: performance.now() + delayMs, delayMs };
  }

  private async timeComparison(work: () => Promise<void>): Promise<void> {
    const startedAt = performance.now();
    await work();
    this.lastComparison = { endedAt: performance.now(), durationMs: performance.now() - startedAt };
  }

  private nextComparisonAt(): number {
    const { feed, pollInterval } = this.parts;
    const { endedAt, durationMs } = this.lastComparison;
    if (isFeedDown(feed)) return Infinity;
    if (this.isComparisonDue) return Math.max(endedAt + durationMs * RESET_SPACING, this.retry.at);
    const interval = feed && !feed.reportsDeletes() ? pollInterval : COMPARISON_INTERVAL_MS;
    return endedAt + Math.max(interval, durationMs * ROUTINE_SPACING);
  }

  private async waitForWork(): Promise<void> {
    const now = performance.now();
    // While it is current, it still looks now and then, as the feed may have turned to polling.
    const feedCheckAt = now + (this.status === 'current' ? this.parts.pollInterval : FEED_CHECK_INTERVAL_MS);
    const dueAt = Math.min(this.nextComparisonAt(), this.detector.linkChecks.nextDueAt, feedCheckAt);
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.wake = resolve;
      timer = setTimeout(resolve, Math.max(1, dueAt - now)).unref();
    });
    clearTimeout(timer);
  }

  /** Stores the detector's updates, and the status that holds once they are stored. */
  private async store(given?: LogStatus): Promise<void> {
    const { states, store, feed } = this.parts;
    const status = given ?? (this.isComparisonDue || isFeedDown(feed) ? 'behind' : 'current');
    const updates = this.detector.updates.splice(0);
    for (let next = 0; next < updates.length || status !== this.status;) {
      const records: string[] = [];
      const baseline: [string, string][] = [];
      let characters = 0;
      for (const { id, state, record } of updates.slice(next, next + UPDATES_PER_WRITE)) {
        if (record) records.push(JSON.stringify(record));
        if (store.isShared) baseline.push([id, state ? states.encode(state) : '']);
        next++;
        characters += (baseline.at(-1)?.[1].length ?? 0) + (records.at(-1)?.length ?? 0);
        if (characters > CHARACTERS_PER_WRITE) break;
      }
      const isLast = next === updates.length;
      await this.write({ status: isLast ? status : this.status, clearsBaseline: false, records, baseline });
    }
  }

  private async write(write: Omit<LogWrite, 'epoch' | 'revision'>): Promise<void> {
    this.controller.signal.throwIfAborted();
    // If Redis gave no answer, the write may have been made or not. The next term finds out from the stored baseline.
    const reply = await this.send({ ...write, epoch: this.epoch, revision: this.revision }).catch(
      () => undefined,
    );
    if (!reply?.isWritten) throw new TermEnded();
    this.revision = reply.revision;
    this.status = reply.status;
  }

  private notifyDrained(): void {
    for (const listener of this.drainListeners.splice(0)) listener();
  }
}
