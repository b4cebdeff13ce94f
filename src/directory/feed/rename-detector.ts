/**
 * Most feeds report the rename of an entry that they never saw just as they would a modify. Taking it for one
 * is harmless unless a cached answer holds the old DN: as a link that the server has since rewritten, or
 * because it was read without this feed knowing. This finds those cases, and has everything dropped.
 */

import { LRUCache } from 'lru-cache';
import { chunks } from '../../common/lists.js';
import type { Dn } from '../../ldap/dn.js';
import type { Value } from '../../ldap/entry.js';
import { equal, or } from '../../ldap/filter.js';
import { decode } from '../../ldap/syntaxes.js';
import { DN_ONLY, attributeListFor } from '../attribute-list.js';
import type { Change } from '../source.js';
import { isOutage, RESULT } from '../../ldap-client/result-codes.js';
import { toFeedError, type FeedSearch, type FeedEntry, type FeedSession } from './feed-session.js';
import type { DnByIdIndex } from './dn-by-id-index.js';

const NAMES_PER_ROUND_TRIP = 100;
/** OpenLDAP's refint overlay rewrites links a moment after the rename. */
const SETTLING_TIME = 1000;
const BETWEEN_ROUNDS = 350;

/** A link value that has been read, to an entry whose id is not known. */
interface Lead {
  /** One holder for each attribute, as a server rewrites only the attributes that it is told to. */
  readonly holders: { readonly attribute: string; readonly name: string }[];
  /** When it was first found to name no entry. */
  missingSince?: number;
}

export class RenameDetector {
  private readonly leads = new Map<string, Lead>();
  /** Names at which any entry is known by its id: one that comes there later is reported by the feed. */
  private readonly settled: LRUCache<string, true>;
  /** Answers may be cached whose names are neither in `dnById` nor among the leads. */
  private hasUntrackedDns = false;
  private suspectedAt = -Infinity;
  private wake: (() => void) | undefined;

  constructor(
    private readonly dnById: DnByIdIndex,
    private readonly max: number,
    private readonly dropEverything: () => void,
  ) {
    this.settled = new LRUCache({ maxSize: max, sizeCalculation: () => 1 });
  }

  noteEntry(id: string, dn: Dn, own: boolean): void {
    if (!this.dnById.note(id, dn, own)) this.dropEverything();
    this.settle(dn.text);
  }

  noteLinks(holder: Dn, attribute: string, values: readonly Value[]): void {
    for (const value of values) {
      if (typeof value !== 'string' || this.settled.has(value)) continue;
      const holders = this.leads.get(value)?.holders;
      if (holders?.some((each) => each.attribute === attribute)) continue;
      if (holders) holders.push({ attribute, name: holder.text });
      else if (this.leads.size >= this.max) this.hasUntrackedDns = true;
      else this.leads.set(value, { holders: [{ attribute, name: holder.text }] });
    }
  }

  /** An entry that is not known may just have left its name. */
  onPossibleRename(): void {
    this.suspectedAt = performance.now();
    const { overflowed } = this.dnById;
    if (overflowed || this.hasUntrackedDns) this.dropEverything();
    // Starting afresh makes it one drop for each time that the room runs out.
    if (overflowed) this.clear();
    this.wake?.();
  }

  /** Another feed's reads are cached, and it may have left unexamined what was suspected after `since`. */
  onPeerStopped(since: number): void {
    this.hasUntrackedDns = true;
    if (this.suspectedAt > since - SETTLING_TIME) this.dropEverything();
  }

  /** Hears what the feed reports. After all but an add or a modify, no earlier answer is cached. */
  onChange(change: Change): void {
    if (change.kind === 'added' || change.kind === 'modified') return;
    this.leads.clear();
    this.hasUntrackedDns = false;
    this.suspectedAt = -Infinity;
    // A subtree brings entries to new names with no word of them.
    if (change.kind === 'moved' && change.entry?.texts('hassubordinates')[0] !== 'FALSE')
      this.settled.clear();
  }

  clear(): void {
    this.dnById.clear();
    this.settled.clear();
  }

  /** Follows up the leads after each suspicion. Each is settled once, so a stream of modifies soon costs nothing. */
  async run(session: FeedSession): Promise<never> {
    for (;;) {
      await new Promise<void>((resolve) => (this.wake = resolve));
      for (let again = true; again;) {
        // A read that was under way may yet bring the old DN.
        again = performance.now() < this.suspectedAt + SETTLING_TIME;
        const { suspectedAt } = this;
        for (const values of chunks([...this.leads.keys()], NAMES_PER_ROUND_TRIP)) {
          if (await this.followUp(session, values)) again = true;
        }
        await session.pause(BETWEEN_ROUNDS);
        again ||= this.suspectedAt > suspectedAt;
      }
    }
  }

  /** Learns the ids behind these link values, and checks those with no entry. True if some are still open. */
  private async followUp(session: FeedSession, values: readonly string[]): Promise<boolean> {
    const { subschema } = session.options.serverInfo;
    const targets = new Map<string, Dn>();
    for (const value of values) {
      const lead = this.leads.get(value);
      if (!lead || lead.missingSince !== undefined) continue;
      const kind = subschema.attribute(lead.holders[0]?.attribute ?? '')?.kind ?? 'dn';
      const dn = subschema.tryDn(String(decode(kind, value)));
      if (dn && session.roots.some((root) => dn.isWithin(root))) targets.set(value, dn);
      else this.settle(value);
    }
    const found = await this.locate(session, [...targets.values()]);
    for (const [value, { key }] of targets) if (found.has(key)) this.settle(value);
    await Promise.all(values.map((value) => this.checkHolders(session, value)));
    return values.some((value) => this.leads.has(value));
  }

  /** The keys of those that exist. */
  private async locate(session: FeedSession, dns: readonly Dn[]): Promise<Set<string>> {
    const { idAttribute, dnAttribute } = session.options.serverInfo.vendor;
    const attributeList = attributeListFor([idAttribute]);
    const found = new Set<string>();
    const note = ({ id, entry }: FeedEntry): void => {
      found.add(entry.dn.key);
      if (id !== undefined) this.noteEntry(id, entry.dn, true);
    };
    if (dnAttribute && dns.length > 1) {
      const filter = or(dns.map((dn) => equal(dnAttribute, dn.wire)));
      for (const base of session.roots) await ask(session, { base, filter, attributeList }, note);
    }
    const rest = dns.filter(({ key }) => !found.has(key));
    await Promise.all(rest.map((base) => ask(session, { base, scope: 'base', attributeList }, note)));
    return found;
  }

  /** A link to no entry is either dangling, which is as it was read, or has been rewritten. */
  private async checkHolders(session: FeedSession, value: string): Promise<void> {
    const lead = this.leads.get(value);
    if (!lead) return;
    const askedAt = performance.now();
    lead.missingSince ??= askedAt;
    for (const { attribute, name } of lead.holders) {
      const base = session.options.serverInfo.subschema.dn(name);
      const look = { base, scope: 'base', filter: equal(attribute, value), attributeList: DN_ONLY } as const;
      const holding: FeedEntry[] = [];
      const answered = await ask(session, look, (seen) => holding.push(seen));
      if (this.leads.get(value) !== lead) return;
      if (answered && holding.length === 0) {
        this.settle(value);
        this.dropEverything();
        return;
      }
    }
    if (askedAt - lead.missingSince >= SETTLING_TIME) this.settle(value);
  }

  private settle(name: string): void {
    this.leads.delete(name);
    this.settled.set(name, true);
  }
}

/** False where the server refers, refuses or has no such entry. */
async function ask(
  session: FeedSession,
  look: FeedSearch,
  onEntry: (seen: FeedEntry) => void,
): Promise<boolean> {
  const result = await session.search(look, onEntry);
  if (isOutage(result)) throw toFeedError(result, look.base);
  return result.code === RESULT.success;
}
