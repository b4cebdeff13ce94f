/**
 * The recent changes that this replica knows of, in the order in which it learned of them.
 *
 * An invalidation deletes nothing. It is written here and moves the clock on by one. Every answer
 * carries the clock at which its read BEGAN, and is believed only if nothing since then could have
 * affected it. That one rule covers what deleting cannot: a slow read that lands after the change, a
 * replica that fills Redis before it has heard, a search that only some other replica has cached, and
 * a Redis that missed the change. When the history no longer reaches back to an answer, it is a miss.
 *
 * Between replicas, a position in the shared journal stands for the clock: see `Replica`.
 */

import { LRUCache } from 'lru-cache';
import { detachString } from '../../common/detach-string.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { sizeOfDn, sizeOfEntry } from '../size-estimate.js';
import type { Flush } from './message.js';

/** An entry was added or modified. */
export interface EntryUpdate {
  readonly kind: 'added' | 'modified';
  readonly dn: Dn;
  /** As it is now, less its bulky attributes. Absent: anything may have changed. */
  readonly entry: Entry | undefined;
}

const MAX_DNS = 100_000;
const MAX_FLUSHES = 32;
const MAX_EVENTS = 10_000;
const MAX_EVENT_BYTES = 32 * 1024 * 1024;

/**
 * OpenLDAP's refint overlay and 389's plugins rewrite links just after the change that they follow, and do not
 * always tell. For this long, what is read may be about to change.
 */
const SETTLING_TIME = 1000;
export const EVERYTHING = '*';

export class InvalidationLog {
  private ticks = 0;
  /** Nothing read before this is believed. */
  private floor = 0;
  /** When each DN last changed. This is all that entries need, so it reaches much further back than the events. */
  private readonly changedAt = new LRUCache<string, number>({
    maxSize: MAX_DNS,
    sizeCalculation: () => 1,
    dispose: (clock, _key, reason) => {
      if (reason === 'evict') this.floor = Math.max(this.floor, clock);
    },
  });
  private readonly linksChangedAt = new Map<string, number>();
  private readonly settlingUntil = new Map<string, number>();
  private flushes: (Flush & { readonly clock: number })[] = [];
  /** One for each tick of the clock, up to the present. */
  private events: (EntryUpdate | Flush | undefined)[] = [];
  private eventBytes = 0;

  get clock(): number {
    return this.ticks;
  }

  /** Nothing read before now is believed. */
  reset(): void {
    this.floor = ++this.ticks;
    this.changedAt.clear();
    this.flushes = [];
    this.events = [];
    this.eventBytes = 0;
  }

  flush(flush: Flush): void {
    this.record(flush);
    this.flushes.push({ ...flush, clock: this.ticks });
    if (this.flushes.length > MAX_FLUSHES) {
      this.floor = Math.max(this.floor, this.flushes.shift()?.clock ?? 0);
    }
  }

  /** `links` are the kinds of link that may have changed with it. Without `touch`, no list is affected. */
  change(dns: readonly Dn[], links: readonly string[], touch: EntryUpdate | undefined): void {
    this.record(touch);
    for (const dn of dns) this.changedAt.set(detachString(dn.loose.key), this.ticks);
    for (const link of links) this.linksChangedAt.set(link, this.ticks);
  }

  /** The server may be rewriting what depends on these links, or `EVERYTHING`. */
  unsettle(links: readonly string[]): void {
    for (const link of links) this.settlingUntil.set(link, Date.now() + SETTLING_TIME);
  }

  /** An answer that depends on these links, and is read before this time, is kept only until then. */
  settledAt(links: readonly string[]): number {
    let time = this.settlingUntil.get(EVERYTHING) ?? 0;
    for (const link of links) time = Math.max(time, this.settlingUntil.get(link) ?? 0);
    return time;
  }

  entryChangedSince(clock: number, dn: Dn): boolean {
    return (
      clock < this.floor ||
      clock < (this.changedAt.peek(dn.loose.key) ?? 0) ||
      this.flushes.some((flush) => clock < flush.clock && dn.loose.isWithin(flush.dn.loose, flush.scope))
    );
  }

  linksChangedSince(clock: number, links: readonly string[]): boolean {
    return links.some((link) => clock < (this.linksChangedAt.get(link) ?? 0));
  }

  /** The events after this clock are all still known. */
  get oldest(): number {
    return this.ticks - this.events.length;
  }

  /** Whether `affects` is true of any event after `clock`, or might be of one that has been forgotten. */
  someSince(clock: number, affects: (event: EntryUpdate | Flush, clock: number) => boolean): boolean {
    const { oldest } = this;
    if (clock < oldest) return true;
    for (let index = clock - oldest; index < this.events.length; index++) {
      const event = this.events[index];
      if (event && affects(event, oldest + index + 1)) return true;
    }
    return false;
  }

  private record(event: EntryUpdate | Flush | undefined): void {
    this.ticks++;
    this.events.push(event);
    this.eventBytes += sizeOf(event);
    while (this.events.length > MAX_EVENTS || this.eventBytes > MAX_EVENT_BYTES) {
      this.eventBytes -= sizeOf(this.events.shift());
    }
  }
}

function sizeOf(event: EntryUpdate | Flush | undefined): number {
  if (event === undefined) return 0;
  return sizeOfDn(event.dn) + (event.kind !== 'flush' && event.entry ? sizeOfEntry(event.entry) : 0);
}
