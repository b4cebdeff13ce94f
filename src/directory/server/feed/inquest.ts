/**
 * Most feeds report the rename of an entry that they never saw just as they would a modify. Taking it for one
 * is harmless unless a cached answer holds the old DN: as a link that the server has since rewritten, or
 * because it was read without this feed knowing. This finds those cases, and has everything dropped.
 */

import { LRUCache } from 'lru-cache';
import { chunks } from '../../../common/lists.js';
import type { Dn } from '../../../ldap/dn.js';
import type { Value } from '../../../ldap/entry.js';
import { equal, or } from '../../../ldap/filter.js';
import { decode } from '../../../ldap/syntaxes.js';
import { DN_ONLY, select } from '../../selection.js';
import type { Change } from '../../source.js';
import { isOutage, RESULT } from '../result-codes.js';
import { failureOf, type Look, type Seen, type Watch } from './watch.js';
import type { Whereabouts } from './whereabouts.js';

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

export class Inquest {
  private readonly leads = new Map<string, Lead>();
  /** Names at which any entry is known by its id: one that comes there later is reported by the feed. */
  private readonly settled: LRUCache<string, true>;
  /** Answers may be cached whose names are neither in `whereabouts` nor among the leads. */
  private blind = false;
  private suspectedAt = -Infinity;
  private wake: (() => void) | undefined;

  constructor(
    private readonly whereabouts: Whereabouts,
    private readonly most: number,
    private readonly dropEverything: () => void,
  ) {
    this.settled = new LRUCache({ maxSize: most, sizeCalculation: () => 1 });
  }

  noteEntry(id: string, dn: Dn, own: boolean): void {
    if (!this.whereabouts.note(id, dn, own)) this.dropEverything();
    this.settle(dn.text);
  }

  noteLinks(holder: Dn, attribute: string, values: readonly Value[]): void {
    for (const value of values) {
      if (typeof value !== 'string' || this.settled.has(value)) continue;
      const holders = this.leads.get(value)?.holders;
      if (holders?.some((each) => each.attribute === attribute)) continue;
      if (holders) holders.push({ attribute, name: holder.text });
      else if (this.leads.size >= this.most) this.blind = true;
      else this.leads.set(value, { holders: [{ attribute, name: holder.text }] });
    }
  }

  /** An entry that is not known may just have left its name. */
  suspect(): void {
    this.suspectedAt = performance.now();
    const { overflowed } = this.whereabouts;
    if (overflowed || this.blind) this.dropEverything();
    // Starting afresh makes it one drop for each time that the room runs out.
    if (overflowed) this.clear();
    this.wake?.();
  }

  /** Another feed's reads are cached, and it may have left unexamined what was suspected after `since`. */
  inherit(since: number): void {
    this.blind = true;
    if (this.suspectedAt > since - SETTLING_TIME) this.dropEverything();
  }

  /** Hears what the feed reports. After all but an add or a modify, no earlier answer is cached. */
  heed(change: Change): void {
    if (change.kind === 'added' || change.kind === 'modified') return;
    this.leads.clear();
    this.blind = false;
    this.suspectedAt = -Infinity;
    // A subtree brings entries to new names with no word of them.
    if (change.kind === 'moved' && change.entry?.texts('hassubordinates')[0] !== 'FALSE')
      this.settled.clear();
  }

  clear(): void {
    this.whereabouts.clear();
    this.settled.clear();
  }

  /** Follows up the leads after each suspicion. Each is settled once, so a stream of modifies soon costs nothing. */
  async run(watch: Watch): Promise<never> {
    for (;;) {
      await new Promise<void>((resolve) => (this.wake = resolve));
      for (let again = true; again;) {
        // A read that was under way may yet bring the old DN.
        again = performance.now() < this.suspectedAt + SETTLING_TIME;
        const { suspectedAt } = this;
        for (const values of chunks([...this.leads.keys()], NAMES_PER_ROUND_TRIP)) {
          if (await this.followUp(watch, values)) again = true;
        }
        await watch.pause(BETWEEN_ROUNDS);
        again ||= this.suspectedAt > suspectedAt;
      }
    }
  }

  /** Learns the ids behind these link values, and checks those with no entry. True if some are still open. */
  private async followUp(watch: Watch, values: readonly string[]): Promise<boolean> {
    const { subschema } = watch.options.description;
    const targets = new Map<string, Dn>();
    for (const value of values) {
      const lead = this.leads.get(value);
      if (!lead || lead.missingSince !== undefined) continue;
      const kind = subschema.attribute(lead.holders[0]?.attribute ?? '')?.kind ?? 'dn';
      const dn = subschema.tryDn(String(decode(kind, value)));
      if (dn && watch.roots.some((root) => dn.isWithin(root))) targets.set(value, dn);
      else this.settle(value);
    }
    const found = await this.locate(watch, [...targets.values()]);
    for (const [value, { key }] of targets) if (found.has(key)) this.settle(value);
    await Promise.all(values.map((value) => this.checkHolders(watch, value)));
    return values.some((value) => this.leads.has(value));
  }

  /** The keys of those that exist. */
  private async locate(watch: Watch, dns: readonly Dn[]): Promise<Set<string>> {
    const { idAttribute, dnAttribute } = watch.options.description.vendor;
    const selection = select([idAttribute]);
    const found = new Set<string>();
    const note = ({ id, entry }: Seen): void => {
      found.add(entry.dn.key);
      if (id !== undefined) this.noteEntry(id, entry.dn, true);
    };
    if (dnAttribute && dns.length > 1) {
      const filter = or(dns.map((dn) => equal(dnAttribute, dn.wire)));
      for (const base of watch.roots) await ask(watch, { base, filter, selection }, note);
    }
    const rest = dns.filter(({ key }) => !found.has(key));
    await Promise.all(rest.map((base) => ask(watch, { base, scope: 'base', selection }, note)));
    return found;
  }

  /** A link to no entry is either dangling, which is as it was read, or has been rewritten. */
  private async checkHolders(watch: Watch, value: string): Promise<void> {
    const lead = this.leads.get(value);
    if (!lead) return;
    const askedAt = performance.now();
    lead.missingSince ??= askedAt;
    for (const { attribute, name } of lead.holders) {
      const base = watch.options.description.subschema.dn(name);
      const look = { base, scope: 'base', filter: equal(attribute, value), selection: DN_ONLY } as const;
      const holding: Seen[] = [];
      const answered = await ask(watch, look, (seen) => holding.push(seen));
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
async function ask(watch: Watch, look: Look, onEntry: (seen: Seen) => void): Promise<boolean> {
  const result = await watch.search(look, onEntry);
  if (isOutage(result)) throw failureOf(result, look.base);
  return result.code === RESULT.success;
}
