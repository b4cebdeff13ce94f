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
import { QUIET_PERIOD_MS } from '../../directory/quiet-period.js';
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

/** Stands for every link in `startQuietPeriod`. */
export const ANY_LINK = '*';

export class InvalidationLog {
  private currentVersion = 0;
  /** Nothing read before this is believed. */
  private minValidVersion = 0;
  /** When each DN last changed. This is all that entries need, so it reaches much further back than the events. */
  private readonly versionByDn = new LRUCache<string, number>({
    maxSize: MAX_DNS,
    sizeCalculation: () => 1,
    dispose: (version, _key, reason) => {
      if (reason === 'evict') this.minValidVersion = Math.max(this.minValidVersion, version);
    },
  });
  private readonly versionByLink = new Map<string, number>();
  private readonly quietUntilByLink = new Map<string, number>();
  private flushes: (Flush & { readonly version: number })[] = [];
  /** One for each tick of the clock, up to the present. */
  private events: (EntryUpdate | Flush | undefined)[] = [];
  private eventBytes = 0;

  get version(): number {
    return this.currentVersion;
  }

  /** Nothing read before now is believed. */
  reset(): void {
    this.minValidVersion = ++this.currentVersion;
    this.versionByDn.clear();
    this.flushes = [];
    this.events = [];
    this.eventBytes = 0;
  }

  flush(flush: Flush): void {
    this.append(flush);
    this.flushes.push({ ...flush, version: this.currentVersion });
    if (this.flushes.length > MAX_FLUSHES) {
      this.minValidVersion = Math.max(this.minValidVersion, this.flushes.shift()?.version ?? 0);
    }
  }

  /** `links` are the kinds of link that may have changed with it. Without `update`, no list is affected. */
  recordChange(dns: readonly Dn[], links: readonly string[], update: EntryUpdate | undefined): void {
    this.append(update);
    for (const dn of dns) this.versionByDn.set(detachString(dn.loose.key), this.currentVersion);
    for (const link of links) this.versionByLink.set(link, this.currentVersion);
  }

  /** The server may be rewriting what depends on these links, or `ANY_LINK`. */
  startQuietPeriod(links: readonly string[]): void {
    for (const link of links) this.quietUntilByLink.set(link, Date.now() + QUIET_PERIOD_MS);
  }

  /** An answer that depends on these links, and is read before this time, is kept only until then. */
  quietUntil(links: readonly string[]): number {
    let time = this.quietUntilByLink.get(ANY_LINK) ?? 0;
    for (const link of links) time = Math.max(time, this.quietUntilByLink.get(link) ?? 0);
    return time;
  }

  entryChangedSince(version: number, dn: Dn): boolean {
    return (
      version < this.minValidVersion ||
      version < (this.versionByDn.peek(dn.loose.key) ?? 0) ||
      this.flushes.some((flush) => version < flush.version && dn.loose.isWithin(flush.dn.loose, flush.scope))
    );
  }

  linksChangedSince(version: number, links: readonly string[]): boolean {
    return links.some((link) => version < (this.versionByLink.get(link) ?? 0));
  }

  /** The events after this clock are all still known. */
  get oldestEventVersion(): number {
    return this.currentVersion - this.events.length;
  }

  /** Whether `affects` is true of any event after `version`, or might be of one that has been forgotten. */
  someEventSince(
    version: number,
    affects: (event: EntryUpdate | Flush, version: number) => boolean,
  ): boolean {
    const { oldestEventVersion } = this;
    if (version < oldestEventVersion) return true;
    for (let index = version - oldestEventVersion; index < this.events.length; index++) {
      const event = this.events[index];
      if (event && affects(event, oldestEventVersion + index + 1)) return true;
    }
    return false;
  }

  private append(event: EntryUpdate | Flush | undefined): void {
    this.currentVersion++;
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
