/**
 * Detects renames that the feed reported as modifies.
 *
 * Most feeds report a rename as a change under the new DN. If the entry is not in `DnByIdIndex`, that looks just like
 * a modify. Treating it as one is harmless, unless the cache holds the old DN in one of two ways:
 * - As a link value. A cached group has `member: uid=ann`, Ann was never read, and she is renamed. The server
 *   rewrites the group without reporting it.
 * - In something that this feed has not tracked, because an index overflowed or another replica read it.
 *
 * This class finds both cases, and resets the cache. See docs/internals/change-feed.md.
 */

import { LRUCache } from 'lru-cache';
import { chunks } from '../../common/lists.js';
import type { Dn } from '../../ldap/dn.js';
import type { Value } from '../../ldap/entry.js';
import { equal, or } from '../../ldap/filter.js';
import { decode } from '../../ldap/syntaxes.js';
import { DN_ONLY, attributeListFor } from '../attribute-list.js';
import { QUIET_PERIOD_MS } from '../quiet-period.js';
import { resetsCache } from '../resets-cache.js';
import type { Change } from '../source.js';
import { isOutage, RESULT } from '../../ldap-client/result-codes.js';
import { toFeedError, type FeedSearch, type FeedEntry, type FeedSession } from './feed-session.js';
import type { DnByIdIndex } from './dn-by-id-index.js';

const LINKS_PER_BATCH = 100;
const ROUND_INTERVAL_MS = 350;

/** A link value that has been read, and whose target entry's id is not known. */
interface UnresolvedLink {
  /**
   * The entries that hold the value: one for each attribute, because a server rewrites links only in the attributes
   * that it is configured for.
   */
  readonly sources: { readonly attribute: string; readonly name: string }[];
  /** When its target was first found not to exist, by `performance.now()`. */
  missingSince?: number;
}

export class RenameDetector {
  /** By link value. */
  private readonly unresolvedLinks = new Map<string, UnresolvedLink>();
  /**
   * The link values that need no check: the id of the entry at that DN is known, or the link is dangling or leads
   * outside the watched subtrees. If an entry arrives at such a DN later, the feed reports it.
   */
  private readonly resolvedLinks: LRUCache<string, true>;
  /** Whether the cache may hold DNs that are neither in `dnById` nor in `unresolvedLinks`. */
  private hasUntrackedDns = false;
  private possibleRenameAt = -Infinity;
  private wake: (() => void) | undefined;

  constructor(
    private readonly dnById: DnByIdIndex,
    private readonly max: number,
    private readonly resetCache: () => void,
  ) {
    this.resolvedLinks = new LRUCache({ maxSize: max, sizeCalculation: () => 1 });
  }

  /** Call it for each entry that is read from the server. */
  noteEntry(id: string, dn: Dn, seenByServiceAccount: boolean): void {
    if (!this.dnById.note(id, dn, seenByServiceAccount)) this.resetCache();
    this.markResolved(dn.text);
  }

  /** Call it for the values of each link attribute that is read from the server. */
  noteLinks(source: Dn, attribute: string, values: readonly Value[]): void {
    for (const value of values) {
      if (typeof value !== 'string' || this.resolvedLinks.has(value)) continue;
      const sources = this.unresolvedLinks.get(value)?.sources;
      if (sources?.some((each) => each.attribute === attribute)) continue;
      if (sources) sources.push({ attribute, name: source.text });
      else if (this.unresolvedLinks.size >= this.max) this.hasUntrackedDns = true;
      else this.unresolvedLinks.set(value, { sources: [{ attribute, name: source.text }] });
    }
  }

  /** Call it when an unknown entry may just have been renamed or deleted. */
  onPossibleRename(): void {
    this.possibleRenameAt = performance.now();
    const { overflowed } = this.dnById;
    if (overflowed || this.hasUntrackedDns) this.resetCache();
    // Clearing the index limits this to one reset for each time that it overflows.
    if (overflowed) this.clear();
    this.wake?.();
  }

  /**
   * Another replica's feed has stopped. What it read may still be cached, with DNs that this one has not tracked. It
   * may also have stopped before it checked a possible rename at or after `since`.
   */
  onPeerStopped(since: number): void {
    this.hasUntrackedDns = true;
    if (this.possibleRenameAt > since - QUIET_PERIOD_MS) this.resetCache();
  }

  /** Call it for each change that the feed emits. Once the cache is reset, no link that was read earlier matters. */
  onChange(change: Change): void {
    if (!resetsCache(change)) return;
    this.unresolvedLinks.clear();
    this.hasUntrackedDns = false;
    this.possibleRenameAt = -Infinity;
    // Moving a subtree brings entries to new DNs, and the feed reports none but the top.
    if (change.kind === 'moved' && change.entry?.texts('hassubordinates')[0] !== 'FALSE')
      this.resolvedLinks.clear();
  }

  clear(): void {
    this.dnById.clear();
    this.resolvedLinks.clear();
  }

  /**
   * Checks the unresolved links after each possible rename, in rounds until the quiet period has passed. Each link is
   * resolved only once, so a stream of modifies soon causes no searches.
   */
  async run(session: FeedSession): Promise<never> {
    for (;;) {
      await new Promise<void>((resolve) => (this.wake = resolve));
      for (let again = true; again;) {
        // A read that was in progress during the rename may still return the old DN.
        again = performance.now() < this.possibleRenameAt + QUIET_PERIOD_MS;
        const { possibleRenameAt } = this;
        for (const values of chunks([...this.unresolvedLinks.keys()], LINKS_PER_BATCH)) {
          if (await this.resolveLinks(session, values)) again = true;
        }
        await session.pause(ROUND_INTERVAL_MS);
        again ||= this.possibleRenameAt > possibleRenameAt;
      }
    }
  }

  /**
   * Looks up the ids of these links' targets, and checks the links whose target does not exist. Returns true if some
   * are still unresolved.
   */
  private async resolveLinks(session: FeedSession, values: readonly string[]): Promise<boolean> {
    const { subschema } = session.options.serverInfo;
    const targets = new Map<string, Dn>();
    for (const value of values) {
      const link = this.unresolvedLinks.get(value);
      if (!link || link.missingSince !== undefined) continue;
      const kind = subschema.attribute(link.sources[0]?.attribute ?? '')?.kind ?? 'dn';
      const dn = subschema.tryDn(String(decode(kind, value)));
      if (dn && session.roots.some((root) => dn.isWithin(root))) targets.set(value, dn);
      else this.markResolved(value);
    }
    const found = await this.findExisting(session, [...targets.values()]);
    for (const [value, { key }] of targets) if (found.has(key)) this.markResolved(value);
    await Promise.all(values.map((value) => this.checkMissingTarget(session, value)));
    return values.some((value) => this.unresolvedLinks.has(value));
  }

  /** Records the ids of the entries at these DNs, and returns the DN keys of those that exist. */
  private async findExisting(session: FeedSession, dns: readonly Dn[]): Promise<Set<string>> {
    const { idAttribute, dnAttribute } = session.options.serverInfo.vendor;
    const attributeList = attributeListFor([idAttribute]);
    const found = new Set<string>();
    const note = ({ id, entry }: FeedEntry): void => {
      found.add(entry.dn.key);
      if (id !== undefined) this.noteEntry(id, entry.dn, true);
    };
    if (dnAttribute && dns.length > 1) {
      const filter = or(dns.map((dn) => equal(dnAttribute, dn.wire)));
      for (const base of session.roots) await trySearch(session, { base, filter, attributeList }, note);
    }
    const rest = dns.filter(({ key }) => !found.has(key));
    await Promise.all(rest.map((base) => trySearch(session, { base, scope: 'base', attributeList }, note)));
    return found;
  }

  /**
   * Checks a link whose target does not exist. If an entry that held the value has lost it, the server has rewritten
   * the link, and the cache is reset. If all still hold it after the quiet period, it is just a dangling link.
   */
  private async checkMissingTarget(session: FeedSession, value: string): Promise<void> {
    const link = this.unresolvedLinks.get(value);
    if (!link) return;
    const checkedAt = performance.now();
    link.missingSince ??= checkedAt;
    for (const { attribute, name } of link.sources) {
      const base = session.options.serverInfo.subschema.dn(name);
      const request = {
        base,
        scope: 'base',
        filter: equal(attribute, value),
        attributeList: DN_ONLY,
      } as const;
      const matches: FeedEntry[] = [];
      const succeeded = await trySearch(session, request, (feedEntry) => matches.push(feedEntry));
      if (this.unresolvedLinks.get(value) !== link) return;
      if (succeeded && matches.length === 0) {
        this.markResolved(value);
        this.resetCache();
        return;
      }
    }
    if (checkedAt - link.missingSince >= QUIET_PERIOD_MS) this.markResolved(value);
  }

  private markResolved(name: string): void {
    this.unresolvedLinks.delete(name);
    this.resolvedLinks.set(name, true);
  }
}

/**
 * Runs a search, and returns whether it succeeded: false for a referral, a refusal or a missing base. An outage
 * throws.
 */
async function trySearch(
  session: FeedSession,
  request: FeedSearch,
  onEntry: (feedEntry: FeedEntry) => void,
): Promise<boolean> {
  const result = await session.search(request, onEntry);
  if (isOutage(result)) throw toFeedError(result, request.base);
  return result.code === RESULT.success;
}
