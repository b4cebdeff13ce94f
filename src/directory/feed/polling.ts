/**
 * The change feed for a server that pushes no changes: it searches regularly for entries with a recent
 * `modifyTimestamp`. Times are the server's, whose clock may differ from ours.
 */

import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { quote } from '../../common/errors.js';
import { type Filter, or } from '../../ldap/filter.js';
import { decode } from '../../ldap/syntaxes.js';
import { SECOND_MS } from '../../ldap/times.js';
import { DN_ONLY, attributeListFor, type AttributeList } from '../attribute-list.js';
import { isOutage, isLimitExceeded, RESULT } from '../../ldap-client/result-codes.js';
import { findSeparateNamingContexts } from './databases.js';
import { CannotResume, toFeedError, FeedRefused, type FeedEntry, type FeedSession } from './feed-session.js';

const MAX_PER_POLL = 2000;
/** The size limit of the searches that only serve to find the server's current time. */
const SAMPLE_SIZE = 20;
/**
 * How far each poll reaches back into the previous one. A change gets its timestamp before it is committed, and a
 * replicated change long before.
 */
const OVERLAP_MS = 10_000;
/** How far the server's clock may be behind ours, until a timestamp shows its time: the span of all time zones. */
const MAX_SKEW_MS = 26 * 3_600_000;
/** The server's clock is assumed to run at least this fast, relative to ours. */
const MIN_CLOCK_RATE = 0.99;

/** The wait between slow, idle polls is this many times their duration, which limits their load on the server. */
const SLOW_POLL_SPACING = 20;
/** A poll that takes this long has probably scanned the directory, for lack of an index. */
const SLOW_POLL_MS = 50;

const MODIFIED = ['modifyTimestamp'];
/** RFC 4512, section 3.4, lets a server leave modifyTimestamp out until the first modify, as OpenDJ does. */
const MODIFIED_OR_CREATED = ['modifyTimestamp', 'createTimestamp'];

/** The result of one search for the entries with a timestamp at or after `since`. */
interface Listing {
  readonly since: number;
  readonly found: readonly FeedEntry[];
  /** A limit cut the search short, so more entries match. */
  readonly truncated: boolean;
}

export async function pollTimestamps(session: FeedSession): Promise<never> {
  const nested = await Promise.all(session.roots.map((root) => findSeparateNamingContexts(session, root)));
  const roots = new Map([...session.roots, ...nested.flat()].map((root) => [root.key, root]));
  return pollSubtrees(session, [...roots.values()], session.options.onUpToDate);
}

/** `onUpToDate` is called at the start and after each poll. */
export async function pollSubtrees(
  session: FeedSession,
  roots: readonly Dn[],
  onUpToDate: () => void,
): Promise<never> {
  session.hasPolledSubtree = true;
  const pollers = roots.map((root) => new Poller(session, root));
  await Promise.all(pollers.map((poller) => poller.start()));
  await Promise.all(pollers.map((poller) => poller.resume()));
  const { pollInterval, warnOnce } = session.options;
  for (;;) {
    for (const poller of pollers) poller.savePosition();
    onUpToDate();
    const idleCostMs = pollers.reduce((sum, poller) => sum + poller.idleCostMs, 0);
    if (idleCostMs > 0) {
      const attributes = new Set(pollers.flatMap((poller) => poller.attributes));
      warnOnce(
        `Each poll for changes keeps the directory busy, so polls may be spaced out beyond cache.pollInterval. Index ${[...attributes].join(' and ')} for equality.`,
      );
    }
    await session.pollTimer.wait(Math.max(pollInterval, idleCostMs * SLOW_POLL_SPACING));
    await Promise.all(pollers.map((poller) => poller.poll()));
  }
}

/** Polls one subtree. */
class Poller {
  /** The timestamps that a poll searches by. Each needs an index, so createTimestamp is used only where needed. */
  attributes = MODIFIED;
  /** The attributes that show whether an entry has changed: its timestamps, id and CSN. */
  private readonly versionAttributes: AttributeList;
  /**
   * The version of each entry that the last poll listed. Polls overlap, and this keeps a change from being reported
   * twice.
   */
  private versions = new Map<string, string>();
  private contextCsns: readonly string[] = [];
  /** The time from which the next poll searches, by the server's clock. */
  private nextSince = Date.now() - MAX_SKEW_MS;
  /** The newest timestamp that was seen (`time`), and when that was by `performance.now()` (`at`). */
  private newestTimestamp: { time: number; at: number } | undefined;

  /** How long the server took for each of the last three polls that found few entries or none. */
  private idleDurationsMs = [0, 0, 0];

  constructor(
    private readonly session: FeedSession,
    private readonly root: Dn,
  ) {
    const { subschema, vendor } = session.options.serverInfo;
    const csn = subschema.attribute('entryCSN') || vendor.versionAttribute === 'entryCSN' ? ['entryCSN'] : [];
    this.versionAttributes = attributeListFor([
      'modifyTimestamp',
      'createTimestamp',
      vendor.idAttribute,
      ...csn,
    ]);
  }

  /**
   * The server's time for an idle poll, or 0 if it is negligible. It takes the minimum, as one slow poll may be
   * chance.
   */
  get idleCostMs(): number {
    const least = Math.min(...this.idleDurationsMs);
    return least < SLOW_POLL_MS ? 0 : least;
  }

  async start(): Promise<void> {
    this.contextCsns = await this.session.readValues(this.root.wire, 'contextCSN');
    const [[modified], [created]] = await Promise.all([
      this.session.readValues(this.root.wire, 'modifyTimestamp'),
      this.session.readValues(this.root.wire, 'createTimestamp'),
    ]);
    const { modifyTimestampOnAdd } = this.session.options.serverInfo.vendor;
    if (!modifyTimestampOnAdd || (created && !modified)) this.attributes = MODIFIED_OR_CREATED;
    const { changed, since, overflowed } = await this.firstList();
    // Without a CSN, a second change in the same second has the same version and would be missed. So wait for that
    // second to pass before going live.
    if (changed.some(({ entry }) => !csnOf(entry))) await this.session.pause(SECOND_MS);
    // The last second that `skipAhead` skipped may not be over yet.
    else if (overflowed) await this.session.pause(Math.min(SECOND_MS, Math.max(0, since - Date.now())));
    if (overflowed || changed.length > 0) return;
    const timestamp = modified ?? created;
    if (timestamp !== undefined) return this.checkOrdering(timestamp);
    this.session.options.warnOnce(
      `${quote(this.root.text)} shows this account no modifyTimestamp. Polling sees changes only where it may read and search that; elsewhere only the TTLs apply.`,
    );
  }

  /**
   * Timestamps do not show deletes, so polling can resume only if `contextCSN` shows that nothing at all has changed.
   * Call it after `start`, which takes the changes before it for reported.
   */
  async resume(): Promise<void> {
    const saved = this.session.savedPosition(this.positionName);
    if (saved === undefined) return;
    const current = await this.session.readValues(this.root.wire, 'contextCSN');
    if (current.join(' ') !== saved) throw new CannotResume('polling cannot find what was deleted');
  }

  savePosition(): void {
    if (this.contextCsns.length > 0)
      this.session.options.positions.set(this.positionName, this.contextCsns.join(' '));
  }

  private get positionName(): string {
    return `contextCSN ${this.root.key}`;
  }

  /**
   * The first listing. If the server refuses it, tries again without createTimestamp: a server that refuses unindexed
   * searches may have an index for modifyTimestamp alone.
   */
  private async firstList(): ReturnType<Poller['list']> {
    try {
      return await this.list(SAMPLE_SIZE);
    } catch (error) {
      if (!(error instanceof FeedRefused) || this.attributes === MODIFIED) throw error;
      this.attributes = MODIFIED;
      const listed = await this.list(SAMPLE_SIZE);
      this.session.options.warnOnce(
        `The directory refuses a search by createTimestamp (${error.message}), so a new entry may show only at the TTL. Index createTimestamp for ordering.`,
      );
      return listed;
    }
  }

  /**
   * Checks that `>=` finds the root by its own timestamp. A server without `>=` may evaluate it to Undefined (RFC
   * 4511, section 4.5.1.7), and would then never return a change.
   */
  private async checkOrdering(rootTimestamp: string): Promise<void> {
    const filter = changedSince(rootTimestamp, MODIFIED_OR_CREATED);
    const found: FeedEntry[] = [];
    const request = { base: this.root, scope: 'base', filter, attributeList: DN_ONLY } as const;
    const result = await this.session.search(request, (feedEntry) => found.push(feedEntry));
    if (result.code === RESULT.success && found.length === 0)
      throw new FeedRefused(`a search with >= does not find ${quote(this.root.text)} by its own timestamp`);
  }

  async poll(): Promise<void> {
    const before = { versions: this.versions, contextCsns: this.contextCsns };
    if (before.contextCsns.length > 0)
      this.contextCsns = await this.session.readValues(this.root.wire, 'contextCSN');
    const startedAt = performance.now();
    const { changed, since, overflowed } = await this.list(MAX_PER_POLL);
    if (!overflowed && this.versions.size <= SAMPLE_SIZE)
      await this.recordIdleDuration(performance.now() - startedAt);
    // Without a CSN, two changes in one second have the same version. Reporting after that second covers both.
    if (overflowed || changed.some(({ entry }) => !csnOf(entry))) await this.session.pause(SECOND_MS);
    if (overflowed) {
      this.session.options.onMissedChanges();
      return;
    }

    changed.sort((a, b) => (versionOf(a.entry) < versionOf(b.entry) ? -1 : 1));
    const entries = await Promise.all(changed.map(({ entry }) => this.read(entry.dn)));
    changed.forEach((feedEntry, index) => {
      const added =
        timeOf(feedEntry.entry, 'createtimestamp') >= since && !before.versions.has(keyOf(feedEntry));
      this.session.options.onRawChange({
        kind: added ? 'added' : 'changed',
        id: feedEntry.id,
        dn: feedEntry.entry.dn,
        entry: entries[index],
      });
    });
    // contextCSN is the CSN of the latest change. If no entry carries it, that change was a delete.
    const knownCsns = new Set([
      ...before.contextCsns,
      ...before.versions.values(),
      ...this.versions.values(),
    ]);
    if (this.contextCsns.some((csn) => !knownCsns.has(csn))) this.session.options.onMissedChanges();
  }

  /**
   * Lists the recently changed entries. `changed` are those whose version is new since the last listing. If more than
   * `max` match, it skips the oldest and sets `overflowed`.
   */
  private async list(max: number): Promise<{ changed: FeedEntry[]; since: number; overflowed: boolean }> {
    const startedAt = performance.now();
    let listing = await this.listSince(wholeSecond(this.nextSince), max);
    const overflowed = listing.truncated;
    if (overflowed) listing = await this.skipAhead(listing);
    const { found, since } = listing;
    const changed = found.filter(
      (feedEntry) => this.versions.get(keyOf(feedEntry)) !== versionOf(feedEntry.entry),
    );
    this.versions = new Map(found.map((feedEntry) => [keyOf(feedEntry), versionOf(feedEntry.entry)]));
    // The estimate is capped at our own time, because an import or a server with a wrong clock can give an entry a
    // timestamp in the future.
    const listedAt = Math.min(this.minServerTime(), Date.now()) - (performance.now() - startedAt);
    this.nextSince = Math.max(since, listedAt - OVERLAP_MS);
    return { changed, since, overflowed };
  }

  /**
   * Finds the earliest second from which a listing fits in `SAMPLE_SIZE`. It must be the earliest, as a later one
   * might be ahead of the server's clock. It alternates two steps: skipping past the last sample, which passes a bulk
   * load at once, and bisection, which passes a long history.
   */
  private async skipAhead(first: Listing): Promise<Listing> {
    let low = secondAfterSample(first);
    let fitting: Listing | undefined;
    for (let bisect = false; !fitting || low < fitting.since; bisect = !bisect) {
      const high = fitting?.since ?? Math.max(low, Date.now());
      const listing = await this.listSince(bisect ? wholeSecond((low + high) / 2) : low, SAMPLE_SIZE);
      if (listing.truncated) low = secondAfterSample(listing);
      else fitting = listing;
    }
    return fitting;
  }

  private async listSince(since: number, sizeLimit: number): Promise<Listing> {
    const value = new Date(since).toISOString().replace(/[-:T]|\.\d+/g, '');
    const filter = changedSince(value, this.attributes);
    const found: FeedEntry[] = [];
    const request = { base: this.root, filter, attributeList: this.versionAttributes, sizeLimit };
    const result = await this.session.search(request, (feedEntry) => found.push(feedEntry));
    const newest = Math.max(0, ...found.map(timestampOf));
    if (newest > this.minServerTime()) this.newestTimestamp = { time: newest, at: performance.now() };
    const truncated = result.code !== RESULT.success;
    if (truncated && (!isLimitExceeded(result) || newest < since)) throw toFeedError(result, this.root);
    return { since, found, truncated };
  }

  /** Records the duration of an idle poll, less one round trip, since a slow network is no load on the server. */
  private async recordIdleDuration(milliseconds: number): Promise<void> {
    const startedAt = performance.now();
    if (milliseconds >= SLOW_POLL_MS) await this.session.ping();
    this.idleDurationsMs = [...this.idleDurationsMs.slice(1), milliseconds - (performance.now() - startedAt)];
  }

  /** A lower bound on the server's current time. It is 0 until a timestamp has been seen. */
  private minServerTime(): number {
    return this.newestTimestamp
      ? this.newestTimestamp.time + (performance.now() - this.newestTimestamp.at) * MIN_CLOCK_RATE
      : 0;
  }

  /**
   * Reads a changed entry. Undefined if it is gone, or if the server refuses a request for so many attributes; the
   * change is then reported without the entry.
   */
  private async read(base: Dn): Promise<Entry | undefined> {
    let entry: Entry | undefined;
    const request = { base, scope: 'base', attributeList: this.session.attributeList } as const;
    const result = await this.session.search(request, ({ completeEntry }) => (entry = completeEntry));
    if (isOutage(result)) throw toFeedError(result, base);
    return result.code === RESULT.success ? entry : undefined;
  }
}

function changedSince(value: string, attributes: readonly string[]): Filter {
  return or(attributes.map((attribute) => ({ kind: 'gte', attribute, value })));
}

function wholeSecond(time: number): number {
  return Math.floor(time / SECOND_MS) * SECOND_MS;
}

/** The first whole second from which fewer than `SAMPLE_SIZE` of the listed entries have a timestamp. */
function secondAfterSample({ since, found }: Listing): number {
  const newestFirst = found.map(timestampOf).sort((a, b) => b - a);
  return wholeSecond(Math.max(since, newestFirst.slice(0, SAMPLE_SIZE).at(-1) ?? 0)) + SECOND_MS;
}

function timestampOf({ entry }: FeedEntry): number {
  return timeOf(entry, 'modifytimestamp') || timeOf(entry, 'createtimestamp');
}

function keyOf({ id, entry }: FeedEntry): string {
  return id ?? entry.dn.key;
}

function csnOf(entry: Entry): string | undefined {
  return entry.texts('entrycsn')[0];
}

function versionOf(entry: Entry): string {
  return csnOf(entry) ?? entry.texts('modifytimestamp')[0] ?? entry.texts('createtimestamp').join();
}

function timeOf(entry: Entry, key: string): number {
  return Date.parse(String(decode('time', entry.values(key)[0] ?? ''))) || 0;
}
