/** Finds changes by their timestamps, on a server that has no feed for us. */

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
/** How many stamps are read at a time just to learn where the present is. */
const SAMPLE = 20;
/** A timestamp names a whole second, which is surely over this long after it was first seen. */
const SECOND = 1000;
/** A change is stamped before it is committed, and a replicated one long before. So polls overlap. */
const OVERLAP = 10_000;
/** Until a timestamp shows the server's time, its clock may be behind ours by any time zone. */
const MAX_SKEW = 26 * 3_600_000;
/** The server's clock is taken to run no slower than this, against ours. */
const SLOWEST_CLOCK = 0.99;

/** Polls that find nothing get at most one part in this many of the server's time. */
const LEISURE = 20;
/** A poll this slow has probably scanned the directory. */
const SLOW = 50;

const MODIFIED = ['modifyTimestamp'];
/** RFC 4512, section 3.4, lets a server leave modifyTimestamp out until the first modify, as OpenDJ does. */
const MODIFIED_OR_CREATED = ['modifyTimestamp', 'createTimestamp'];

interface Listing {
  readonly since: number;
  readonly found: readonly FeedEntry[];
  /** There were more. */
  readonly cut: boolean;
}

export async function pollTimestamps(session: FeedSession): Promise<never> {
  const nested = await Promise.all(session.roots.map((root) => separateNamingContexts(session, root)));
  const roots = new Map([...session.roots, ...nested.flat()].map((root) => [root.key, root]));
  return pollSubtrees(session, [...roots.values()], session.options.upToDate);
}

/** `upToDate` is called at the start and after each poll. */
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

class Poller {
  /** The timestamps that a poll searches by. Each needs an index, so createTimestamp is used only where needed. */
  attributes = MODIFIED;
  private readonly stamps: AttributeList;
  /** The version of each entry that the last poll listed. */
  private versions = new Map<string, string>();
  private contextCsns: readonly string[] = [];
  /** Where the next listing begins, in the server's time. */
  private floor = Date.now() - MAX_SKEW;
  /** The server's clock has reached `time`, as we learned `at` that moment of our own. */
  private clock: { time: number; at: number } | undefined;

  /** The server's time for each of the last polls that found next to nothing. */
  private idleCosts = [0, 0, 0];

  constructor(
    private readonly session: FeedSession,
    private readonly root: Dn,
  ) {
    const { subschema, vendor } = session.options.serverInfo;
    const csn = subschema.attribute('entryCSN') || vendor.name === 'openldap' ? ['entryCSN'] : [];
    this.stamps = attributeListFor(['modifyTimestamp', 'createTimestamp', vendor.idAttribute, ...csn]);
  }

  /** What an idle poll costs the server, if that is worth a thought. One slow poll may be chance. */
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
    // Only a stamp from the second that is passing can be given again.
    if (fresh.some(({ entry }) => !csnOf(entry))) await this.session.pause(SECOND);
    // The second that was skipped last may not be over yet.
    else if (overflowed) await this.session.pause(Math.min(SECOND, Math.max(0, since - Date.now())));
    if (overflowed || fresh.length > 0) return;
    const stamp = modified ?? created;
    if (stamp !== undefined) return this.checkOrdering(stamp);
    this.session.options.warnOnce(
      `${quote(this.root.text)} shows this account no modifyTimestamp. Polling sees changes only where it may read and search that; elsewhere only the TTLs apply.`,
    );
  }

  /** A server that refuses unindexed searches may have an index for modifyTimestamp alone. */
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

  /** A server with no `>=` may take it for Undefined (RFC 4511, section 4.5.1.7), and so never find a change. */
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
    // Where two changes in one second look alike, one report after that second covers both.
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
    // The latest change left no entry behind, so it was a delete.
    const explained = new Set([
      ...before.contextCsns,
      ...before.versions.values(),
      ...this.versions.values(),
    ]);
    if (this.contextCsns.some((csn) => !explained.has(csn))) this.session.options.missed();
  }

  /** Lists the stamps of recent changes. Where they are more than `max`, it skips the oldest. */
  private async list(max: number): Promise<{ fresh: FeedEntry[]; since: number; overflowed: boolean }> {
    const began = performance.now();
    let listing = await this.listSince(wholeSecond(this.floor), max);
    const overflowed = listing.cut;
    if (overflowed) listing = await this.skipAhead(listing);
    const { found, since } = listing;
    const fresh = found.filter((seen) => this.versions.get(keyOf(seen)) !== versionOf(seen.entry));
    this.versions = new Map(found.map((seen) => [keyOf(seen), versionOf(seen.entry)]));
    // An entry may be stamped in the future, by an import or by a replica with a wrong clock.
    const listedAt = Math.min(this.serverTime(), Date.now()) - (performance.now() - began);
    this.floor = Math.max(since, listedAt - OVERLAP);
    return { fresh, since, overflowed };
  }

  /**
   * Finds the earliest second since which only a few entries are stamped. Any later one might still lie ahead
   * of the server's clock. A bulk load is passed in one step, and a long history by halving.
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

  /** A slow network is not the server's work, so a round trip is taken off. */
  private async weigh(milliseconds: number): Promise<void> {
    const began = performance.now();
    if (milliseconds >= SLOW) await this.session.ping();
    this.idleCosts = [...this.idleCosts.slice(1), milliseconds - (performance.now() - began)];
  }

  /** At least this. */
  private serverTime(): number {
    return this.clock ? this.clock.time + (performance.now() - this.clock.at) * SLOWEST_CLOCK : 0;
  }

  /** Undefined if the entry is gone, or the server refuses so many attributes. The change is reported without it. */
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

/** The first second since which fewer than a sample of these entries are stamped. */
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
