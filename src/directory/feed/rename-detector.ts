/**
 * Detects renames that the feed reported as modifies.
 *
 * Most feeds report a rename as a change under the new DN. If the entry is not in `DnByIdIndex`, that looks just like
 * a modify. Treating it as one is harmless, unless the cache holds the old DN in one of two ways:
 * - As a link value. A cached group has `member: uid=ann`, Ann was never read, and she is renamed. The server
 *   rewrites the group without reporting it.
 * - In something that this feed has not tracked, because an index overflowed or another replica read it.
 *
 * This class finds both cases. It invalidates the old DN if it finds that, and otherwise resets the cache. See
 * docs/internals/change-feed.md.
 */

import { LRUCache } from 'lru-cache';
import { chunks } from '../../common/lists.js';
import type { Dn } from '../../ldap/dn.js';
import type { Value } from '../../ldap/entry.js';
import { equal, or } from '../../ldap/filter.js';
import type { Subschema } from '../../ldap/subschema.js';
import { decode } from '../../ldap/syntaxes.js';
import { DN_ONLY, attributeListFor } from '../attribute-list.js';
import { QUIET_PERIOD_MS } from '../quiet-period.js';
import type { Change, KnownDns } from '../source.js';
import { isOutage, RESULT } from '../../ldap-client/result-codes.js';
import { toFeedError, type FeedSearch, type FeedEntry, type FeedSession } from './feed-session.js';
import type { DnByIdIndex } from './dn-by-id-index.js';

const LINKS_PER_BATCH = 100;
const ROUND_INTERVAL_MS = 350;
/** The longest time from a replica's last change until the others have its known DNs. */
const MAX_HANDOVER_MS = 15_000;
/** With more entries that may have been renamed, a rewritten link resets the whole cache. */
const MAX_POSSIBLE_NEW_DNS = 500;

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
  /** The DNs that entries may just have been renamed to, oldest first, each with its time by `performance.now()`. */
  private possibleNewDns: { readonly dn: Dn; readonly at: number }[] = [];
  /** Entries that have moved from an unknown DN, and may have children. */
  private readonly movedEntries: Dn[] = [];
  /** There has been a possible rename since the last checks ended. */
  isChecking = false;
  private wake: (() => void) | undefined;

  constructor(
    private readonly dnById: DnByIdIndex,
    private readonly max: number,
    /** With no argument it invalidates everything. */
    private readonly resetCache: (limitedTo?: readonly Dn[]) => void,
  ) {
    this.resolvedLinks = new LRUCache({ maxSize: max, sizeCalculation: () => 1 });
  }

  /** Call it for each entry that is read from the server. */
  noteEntry(id: string, dn: Dn, seenByServiceAccount: boolean): void {
    if (!this.dnById.note(id, dn, seenByServiceAccount)) this.resetCache();
    this.markResolved(dn.text);
  }

  /** Call it for the values of each link attribute that is read from the server. */
  noteLinks(source: Pick<Dn, 'text'>, attribute: string, values: readonly Value[]): void {
    for (const value of values) {
      if (typeof value !== 'string' || this.resolvedLinks.has(value)) continue;
      const sources = this.unresolvedLinks.get(value)?.sources;
      if (sources?.some((each) => each.attribute === attribute)) continue;
      if (sources) sources.push({ attribute, name: source.text });
      else if (this.unresolvedLinks.size >= this.max) this.hasUntrackedDns = true;
      else this.unresolvedLinks.set(value, { sources: [{ attribute, name: source.text }] });
    }
  }

  /** Call it when an unknown entry may just have been renamed to `dn`, or deleted. */
  onPossibleRename(dn?: Dn): void {
    this.possibleRenameAt = performance.now();
    if (dn && this.possibleNewDns.push({ dn, at: this.possibleRenameAt }) > MAX_POSSIBLE_NEW_DNS + 1)
      this.possibleNewDns.shift();
    const { overflowed } = this.dnById;
    if (overflowed || this.hasUntrackedDns) this.resetCache();
    // Clearing the index limits this to one reset for each time that it overflows.
    if (overflowed) this.clear();
    this.isChecking = true;
    this.wake?.();
  }

  /** Call it when an entry has moved from an unknown DN, and it is not known whether it has children. */
  onPossibleSubtreeMove(dn: Dn): void {
    this.movedEntries.push(dn);
    this.onPossibleRename();
  }

  /**
   * Another replica's feed has stopped. What it read may still be cached, with DNs that this one has not tracked. It
   * may also have stopped before it checked a possible rename at or after `since`.
   */
  onPeerStopped(since: number): void {
    this.hasUntrackedDns = true;
    if (this.possibleRenameAt > since - QUIET_PERIOD_MS) this.resetCache();
  }

  knownDns(): KnownDns {
    const links = [...this.unresolvedLinks].flatMap(([value, { sources }]) =>
      sources.map(({ attribute, name }) => [value, attribute, name] as const),
    );
    const isComplete = !this.hasUntrackedDns && !this.dnById.overflowed && this.movedEntries.length === 0;
    return { entries: this.dnById.list(), links, isComplete, isCheckingRename: this.isChecking };
  }

  /**
   * Tracks what another replica has read. Returns false if that replica knew some entry at another DN, as after a rename
   * that only one of the two has seen.
   */
  adopt({ entries, links, isComplete, isCheckingRename }: KnownDns): boolean {
    if (!this.dnById.merge(entries)) return false;
    for (const [, dn] of entries) this.markResolved(dn);
    for (const [value, attribute, name] of links) this.noteLinks({ text: name }, attribute, [value]);
    this.hasUntrackedDns ||= !isComplete;
    if (isCheckingRename || performance.now() < this.possibleRenameAt + MAX_HANDOVER_MS)
      this.onPossibleRename();
    return true;
  }

  /** Call it for each change that the feed emits. It forgets the links that the change has invalidated. */
  onChange(change: Change): void {
    if (change.kind === 'reset') {
      if (!change.broken && !change.limitedTo) this.forgetLinks();
      return;
    }
    const oldDn = change.kind === 'deleted' ? change.dn : change.previousDn;
    if (oldDn) this.unresolvedLinks.delete(oldDn.text);
    if (change.kind !== 'moved' || change.entry?.texts('hassubordinates')[0] === 'FALSE') return;
    // Moving a subtree brings entries to new DNs, and the feed reports none but the top.
    this.resolvedLinks.clear();
    if (!oldDn) return;
    for (const value of this.unresolvedLinks.keys())
      if (value.endsWith(`,${oldDn.text}`)) this.unresolvedLinks.delete(value);
  }

  /** Call it once the cache is reset, as no link that was read earlier matters then. */
  forgetLinks(): void {
    this.unresolvedLinks.clear();
    this.movedEntries.length = 0;
    this.hasUntrackedDns = false;
    this.possibleRenameAt = -Infinity;
  }

  clear(): void {
    this.dnById.clear();
    this.resolvedLinks.clear();
  }

  /** Frees the known DNs, as a subscription may keep a closed feed in memory. A late handover says that it lacks them. */
  close(): void {
    this.clear();
    this.forgetLinks();
    this.hasUntrackedDns = true;
  }

  /**
   * Checks the unresolved links after each possible rename, in rounds until the quiet period has passed. Each link is
   * resolved only once, so a stream of modifies soon causes no searches.
   */
  async run(session: FeedSession): Promise<never> {
    for (;;) {
      if (!this.isChecking) await new Promise<void>((resolve) => (this.wake = resolve));
      for (let again = true; again;) {
        // A read that was in progress during the rename may still return the old DN.
        again = performance.now() < this.possibleRenameAt + QUIET_PERIOD_MS;
        const { possibleRenameAt } = this;
        const beganAt = performance.now();
        let hasMissingTarget = false;
        await this.checkMovedEntries(session);
        for (const values of chunks([...this.unresolvedLinks.keys()], LINKS_PER_BATCH)) {
          if (await this.resolveLinks(session, values)) hasMissingTarget = true;
        }
        if (hasMissingTarget) again = true;
        else this.possibleNewDns = this.possibleNewDns.filter(({ at }) => at > beganAt - QUIET_PERIOD_MS);
        await session.pause(ROUND_INTERVAL_MS);
        again ||= this.possibleRenameAt > possibleRenameAt;
      }
      this.isChecking = false;
    }
  }

  /** Resets the cache if an entry that moved has children, which may be cached under their old DNs. */
  private async checkMovedEntries(session: FeedSession): Promise<void> {
    for (let base; (base = this.movedEntries[0]);) {
      const children: FeedEntry[] = [];
      const request = { base, scope: 'one', attributeList: DN_ONLY, sizeLimit: 1 } as const;
      const succeeded = await trySearch(session, request, (child) => children.push(child));
      if (this.movedEntries[0] === base) this.movedEntries.shift();
      if (!succeeded || children.length > 0) this.resetCache();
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
      const dn = targetOf(value, link, subschema);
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
   * Checks a link whose target does not exist. If an entry that held the value has lost it or is gone, the server may
   * have rewritten the link. Whatever holds it is then invalidated, and so is whatever asked for links to its new DN
   * before they were there. If all still hold it after the quiet period, it is just a dangling link.
   */
  private async checkMissingTarget(session: FeedSession, value: string): Promise<void> {
    const link = this.unresolvedLinks.get(value);
    if (!link) return;
    const checkedAt = performance.now();
    link.missingSince ??= checkedAt;
    const { subschema } = session.options.serverInfo;
    for (const { attribute, name } of link.sources) {
      const base = subschema.dn(name);
      const request = {
        base,
        scope: 'base',
        filter: equal(attribute, value),
        attributeList: DN_ONLY,
      } as const;
      const matches: FeedEntry[] = [];
      await trySearch(session, request, (feedEntry) => matches.push(feedEntry));
      if (this.unresolvedLinks.get(value) !== link) return;
      if (matches.length === 0) {
        const target = targetOf(value, link, subschema);
        this.markResolved(value);
        const newDns = this.possibleNewDns.map(({ dn }) => dn);
        this.resetCache(newDns.length > MAX_POSSIBLE_NEW_DNS ? undefined : [target ?? [], newDns].flat());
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

function targetOf(value: string, { sources }: UnresolvedLink, subschema: Subschema): Dn | null {
  const kind = subschema.attribute(sources[0]?.attribute ?? '')?.kind ?? 'dn';
  return subschema.tryDn(String(decode(kind, value)));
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
