/**
 * The recent changes that this replica knows of, in the order in which it learned of them.
 *
 * An invalidation deletes nothing. It is appended here, which raises the version by one. Every cache record carries
 * the version at which its read BEGAN, and is valid only if no later change could have affected it. For example, a
 * read of uid=ada begins at version 7, a change to her entry becomes version 8, and then the old value arrives. Its
 * record has version 7, so it is invalid, whereas deleting the key at version 8 would have come too early.
 *
 * The log is bounded, so a record from before its oldest change is invalid too. Versions are local to a process:
 * `JournalFollower` translates them to and from positions in the shared journal. docs/internals/cache.md shows each
 * race.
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
  /** The entry after the change, without its bulky attributes. Undefined if its new values are unknown. */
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
  /** Every record with a lower version is invalid. A reset raises it, and so does forgetting a DN or a flush. */
  private minValidVersion = 0;
  /**
   * The version of each DN's last change, by loose key. Entries need only this to be validated, so they stay valid
   * much further back than lists, which need `events`.
   */
  private readonly versionByDn = new LRUCache<string, number>({
    maxSize: MAX_DNS,
    sizeCalculation: () => 1,
    dispose: (version, _key, reason) => {
      if (reason === 'evict') this.minValidVersion = Math.max(this.minValidVersion, version);
    },
  });
  /** For each link attribute, such as `member`: the last version at which it may have changed on any entry. */
  private readonly versionByLink = new Map<string, number>();
  private readonly quietUntilByLink = new Map<string, number>();
  private flushes: (Flush & { readonly version: number })[] = [];
  /** One item for each version, ending with the current one. Undefined for a change that affects no list. */
  private events: (EntryUpdate | Flush | undefined)[] = [];
  private eventBytes = 0;

  get version(): number {
    return this.currentVersion;
  }

  /** Invalidates everything that was read before now. */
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

  /**
   * Records that the entries at `dns` changed. `links` are the link attributes that may have changed with them.
   * Without `update`, no list is affected.
   */
  recordChange(dns: readonly Dn[], links: readonly string[], update: EntryUpdate | undefined): void {
    this.append(update);
    for (const dn of dns) this.versionByDn.set(detachString(dn.loose.key), this.currentVersion);
    for (const link of links) this.versionByLink.set(link, this.currentVersion);
  }

  /**
   * Starts the quiet period for these link attributes, or `ANY_LINK`: the server may be rewriting what depends on
   * them.
   */
  startQuietPeriod(links: readonly string[]): void {
    for (const link of links) this.quietUntilByLink.set(link, Date.now() + QUIET_PERIOD_MS);
  }

  /**
   * When the quiet period of these links ends, by `Date.now()`. A value that depends on them, and is read before
   * then, expires then.
   */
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

  /** Every event after this version is still in the log. */
  get oldestEventVersion(): number {
    return this.currentVersion - this.events.length;
  }

  /** Whether `affects` is true of any event after `version`. Also true if some of those events have been forgotten. */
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
