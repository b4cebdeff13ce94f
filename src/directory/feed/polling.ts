/**
 * The change feed for a server that pushes no changes: it searches regularly for entries with a recent
 * `modifyTimestamp`. Times are the server's, whose clock may differ from ours.
 */

import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { quote } from '../../common/errors.js';
import { type Filter, or } from '../../ldap/filter.js';
import { decode } from '../../ldap/syntaxes.js';
import { DN_ONLY, attributeListFor, type AttributeList } from '../attribute-list.js';
import { isOutage, isLimitExceeded, RESULT } from '../../ldap-client/result-codes.js';
import { separateNamingContexts } from './databases.js';
import { toFeedError, FeedRefused, type FeedEntry, type FeedSession } from './feed-session.js';

const MAX_PER_POLL = 2000;
/** The size limit of the searches that only serve to find the server's current time. */
const SAMPLE = 20;
/** Timestamps have a resolution of one second. This long after one is first seen, its second has certainly passed. */
const SECOND = 1000;
/**
 * How far each poll reaches back into the previous one. A change gets its timestamp before it is committed, and a
 * replicated change long before.
 */
const OVERLAP = 10_000;
/** How far the server's clock may be behind ours, until a timestamp shows its time: the span of all time zones. */
const MAX_SKEW = 26 * 3_600_000;
/** The server's clock is assumed to run at least this fast, relative to ours. */
const SLOWEST_CLOCK = 0.99;

/** The wait between slow, idle polls is this many times their duration, which limits their load on the server. */
const LEISURE = 20;
/** A poll that takes this long has probably scanned the directory, for lack of an index. */
const SLOW = 50;

const MODIFIED = ['modifyTimestamp'];
/** RFC 4512, section 3.4, lets a server leave modifyTimestamp out until the first modify, as OpenDJ does. */
const MODIFIED_OR_CREATED = ['modifyTimestamp', 'createTimestamp'];

/** The result of one search for the entries with a timestamp at or after `since`. */
interface Listing {
  readonly since: number;
  readonly found: readonly FeedEntry[];
  /** A limit cut the search short, so more entries match. */
  readonly cut: boolean;
}

export async function pollTimestamps(session: FeedSession): Promise<never> {
  const nested = await Promise.all(session.roots.map((root) => separateNamingContexts(session, root)));
  const roots = new Map([...session.roots, ...nested.flat()].map((root) => [root.key, root]));
  return pollSubtrees(session, [...roots.values()], session.options.upToDate);
}

/** `onUpToDate` is called at the start and after each poll. */
export async function pollSubtrees(
  session: FeedSession,
  roots: readonly Dn[],
  upToDate: () => void,
): Promise<never> {
  session.polls = true;
  const pollers = roots.map((root) => new Poller(session, root));
  await Promise.all(pollers.map((poller) => poller.start()));
  const { pollInterval, warnOnce } = session.options;
  for (;;) {
    upToDate();
    const cost = pollers.reduce((sum, poller) => sum + poller.cost, 0);
    if (cost > 0) {
      const attributes = new Set(pollers.flatMap((poller) => poller.attributes));
      warnOnce(
        `Each poll for changes keeps the directory busy, so polls may be spaced out beyond cache.pollInterval. Index ${[...attributes].join(' and ')} for equality.`,
      );
    }
    await session.pollTimer.wait(Math.max(pollInterval, cost * LEISURE));
    await Promise.all(pollers.map((poller) => poller.poll()));
  }
}

/** Polls one subtree. */
class Poller {
  /** The timestamps that a poll searches by. Each needs an index, so createTimestamp is used only where needed. */
  attributes = MODIFIED;
  /** The attributes that show whether an entry has changed: its timestamps, id and CSN. */
  private readonly stamps: AttributeList;
  /**
   * The version of each entry that the last poll listed. Polls overlap, and this keeps a change from being reported
   * twice.
   */
  private versions = new Map<string, string>();
  private contextCsns: readonly string[] = [];
  /** The time from which the next poll searches, by the server's clock. */
  private floor = Date.now() - MAX_SKEW;
  /** The newest timestamp that was seen (`time`), and when that was by `performance.now()` (`at`). */
  private clock: { time: number; at: number } | undefined;

  /** How long the server took for each of the last three polls that found few entries or none. */
  private idleCosts = [0, 0, 0];

  constructor(
    private readonly session: FeedSession,
    private readonly root: Dn,
  ) {
    const { subschema, vendor } = session.options.serverInfo;
    const csn = subschema.attribute('entryCSN') || vendor.name === 'openldap' ? ['entryCSN'] : [];
    this.stamps = attributeListFor(['modifyTimestamp', 'createTimestamp', vendor.idAttribute, ...csn]);
  }

  /**
   * The server's time for an idle poll, or 0 if it is negligible. It takes the minimum, as one slow poll may be
   * chance.
   */
  get cost(): number {
    const least = Math.min(...this.idleCosts);
    return least < SLOW ? 0 : least;
  }

  async start(): Promise<void> {
    this.contextCsns = await this.session.valuesOf(this.root.wire, 'contextCSN');
    const [[modified], [created]] = await Promise.all([
      this.session.valuesOf(this.root.wire, 'modifyTimestamp'),
      this.session.valuesOf(this.root.wire, 'createTimestamp'),
    ]);
    const { modifyTimestampOnAdd } = this.session.options.serverInfo.vendor;
    if (!modifyTimestampOnAdd || (created && !modified)) this.attributes = MODIFIED_OR_CREATED;
    const { fresh, since, overflowed } = await this.firstList();
    // Without a CSN, a second change in the same second has the same version and would be missed. So wait for that
    // second to pass before going live.
    if (fresh.some(({ entry }) => !csnOf(entry))) await this.session.pause(SECOND);
    // The last second that `skipAhead` skipped may not be over yet.
    else if (overflowed) await this.session.pause(Math.min(SECOND, Math.max(0, since - Date.now())));
    if (overflowed || fresh.length > 0) return;
    const stamp = modified ?? created;
    if (stamp !== undefined) return this.checkOrdering(stamp);
    this.session.options.warnOnce(
      `${quote(this.root.text)} shows this account no modifyTimestamp. Polling sees changes only where it may read and search that; elsewhere only the TTLs apply.`,
    );
  }

  /**
   * The first listing. If the server refuses it, tries again without createTimestamp: a server that refuses unindexed
   * searches may have an index for modifyTimestamp alone.
   */
  private async firstList(): ReturnType<Poller['list']> {
    try {
      return await this.list(SAMPLE);
    } catch (error) {
      if (!(error instanceof FeedRefused) || this.attributes === MODIFIED) throw error;
      this.attributes = MODIFIED;
      const listed = await this.list(SAMPLE);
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
  private async checkOrdering(ownStamp: string): Promise<void> {
    const filter = stampedSince(ownStamp, MODIFIED_OR_CREATED);
    const found: FeedEntry[] = [];
    const look = { base: this.root, scope: 'base', filter, attributeList: DN_ONLY } as const;
    const result = await this.session.search(look, (seen) => found.push(seen));
    if (result.code === RESULT.success && found.length === 0)
      throw new FeedRefused(`a search with >= does not find ${quote(this.root.text)} by its own timestamp`);
  }

  async poll(): Promise<void> {
    const before = { versions: this.versions, contextCsns: this.contextCsns };
    if (before.contextCsns.length > 0)
      this.contextCsns = await this.session.valuesOf(this.root.wire, 'contextCSN');
    const began = performance.now();
    const { fresh, since, overflowed } = await this.list(MAX_PER_POLL);
    if (!overflowed && this.versions.size <= SAMPLE) await this.weigh(performance.now() - began);
    // Without a CSN, two changes in one second have the same version. Reporting after that second covers both.
    if (overflowed || fresh.some(({ entry }) => !csnOf(entry))) await this.session.pause(SECOND);
    if (overflowed) {
      this.session.options.missed();
      return;
    }

    fresh.sort((a, b) => (versionOf(a.entry) < versionOf(b.entry) ? -1 : 1));
    const entries = await Promise.all(fresh.map(({ entry }) => this.read(entry.dn)));
    fresh.forEach((seen, index) => {
      const added = timeOf(seen.entry, 'createtimestamp') >= since && !before.versions.has(keyOf(seen));
      this.session.options.tell({
        kind: added ? 'added' : 'changed',
        id: seen.id,
        dn: seen.entry.dn,
        entry: entries[index],
      });
    });
    // contextCSN is the CSN of the latest change. If no entry carries it, that change was a delete.
    const explained = new Set([
      ...before.contextCsns,
      ...before.versions.values(),
      ...this.versions.values(),
    ]);
    if (this.contextCsns.some((csn) => !explained.has(csn))) this.session.options.missed();
  }

  /**
   * Lists the recently changed entries. `changed` are those whose version is new since the last listing. If more than
   * `max` match, it skips the oldest and sets `overflowed`.
   */
  private async list(max: number): Promise<{ fresh: FeedEntry[]; since: number; overflowed: boolean }> {
    const began = performance.now();
    let listing = await this.listSince(wholeSecond(this.floor), max);
    const overflowed = listing.cut;
    if (overflowed) listing = await this.skipAhead(listing);
    const { found, since } = listing;
    const fresh = found.filter((seen) => this.versions.get(keyOf(seen)) !== versionOf(seen.entry));
    this.versions = new Map(found.map((seen) => [keyOf(seen), versionOf(seen.entry)]));
    // The estimate is capped at our own time, because an import or a server with a wrong clock can give an entry a
    // timestamp in the future.
    const listedAt = Math.min(this.serverTime(), Date.now()) - (performance.now() - began);
    this.floor = Math.max(since, listedAt - OVERLAP);
    return { fresh, since, overflowed };
  }

  /**
   * Finds the earliest second from which a listing fits in `SAMPLE_SIZE`. It must be the earliest, as a later one
   * might be ahead of the server's clock. It alternates two steps: skipping past the last sample, which passes a bulk
   * load at once, and bisection, which passes a long history.
   */
  private async skipAhead(first: Listing): Promise<Listing> {
    let low = pastSample(first);
    let fitting: Listing | undefined;
    for (let halve = false; !fitting || low < fitting.since; halve = !halve) {
      const high = fitting?.since ?? Math.max(low, Date.now());
      const listing = await this.listSince(halve ? wholeSecond((low + high) / 2) : low, SAMPLE);
      if (listing.cut) low = pastSample(listing);
      else fitting = listing;
    }
    return fitting;
  }

  private async listSince(since: number, sizeLimit: number): Promise<Listing> {
    const value = new Date(since).toISOString().replace(/[-:T]|\.\d+/g, '');
    const filter = stampedSince(value, this.attributes);
    const found: FeedEntry[] = [];
    const look = { base: this.root, filter, attributeList: this.stamps, sizeLimit };
    const result = await this.session.search(look, (seen) => found.push(seen));
    const newest = Math.max(0, ...found.map(stampOf));
    if (newest > this.serverTime()) this.clock = { time: newest, at: performance.now() };
    const cut = result.code !== RESULT.success;
    if (cut && (!isLimitExceeded(result) || newest < since)) throw toFeedError(result, this.root);
    return { since, found, cut };
  }

  /** Records the duration of an idle poll, less one round trip, since a slow network is no load on the server. */
  private async weigh(milliseconds: number): Promise<void> {
    const began = performance.now();
    if (milliseconds >= SLOW) await this.session.ping();
    this.idleCosts = [...this.idleCosts.slice(1), milliseconds - (performance.now() - began)];
  }

  /** A lower bound on the server's current time. It is 0 until a timestamp has been seen. */
  private serverTime(): number {
    return this.clock ? this.clock.time + (performance.now() - this.clock.at) * SLOWEST_CLOCK : 0;
  }

  /**
   * Reads a changed entry. Undefined if it is gone, or if the server refuses a request for so many attributes; the
   * change is then reported without the entry.
   */
  private async read(base: Dn): Promise<Entry | undefined> {
    let entry: Entry | undefined;
    const look = { base, scope: 'base', attributeList: this.session.attributeList } as const;
    const result = await this.session.search(look, ({ whole }) => (entry = whole));
    if (isOutage(result)) throw toFeedError(result, base);
    return result.code === RESULT.success ? entry : undefined;
  }
}

function stampedSince(value: string, attributes: readonly string[]): Filter {
  return or(attributes.map((attribute) => ({ kind: 'gte', attribute, value })));
}

function wholeSecond(time: number): number {
  return Math.floor(time / SECOND) * SECOND;
}

/** The first whole second from which fewer than `SAMPLE_SIZE` of the listed entries have a timestamp. */
function pastSample({ since, found }: Listing): number {
  const newestFirst = found.map(stampOf).sort((a, b) => b - a);
  return wholeSecond(Math.max(since, newestFirst.slice(0, SAMPLE).at(-1) ?? 0)) + SECOND;
}

function stampOf({ entry }: FeedEntry): number {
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
