/**
 * The recent changes that this replica knows of, in the order in which it learned of them.
 *
 * An invalidation deletes nothing. It is appended here, which raises the version. Every cache record carries the
 * version at which its read BEGAN, and is valid only if no later change could have affected it. For example, a read of
 * uid=ada begins at version 7, a change to her entry becomes version 8, and then the old value arrives. Its record has
 * version 7, so it is invalid, whereas deleting the key at version 8 would have come too early.
 *
 * The log is bounded, so a record from before its oldest change is invalid too. Versions are local to a process:
 * `JournalFollower` translates them to and from positions in the shared journal. docs/internals/cache.md shows each
 * race.
 */

import { LRUCache } from 'lru-cache';
import { detachString } from '../../common/detach-string.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { sizeOfDn, sizeOfEntry } from '../size-estimate.js';
import { ChangedGroups, type GroupMembers } from './changed-groups.js';
import { ChangedSubtrees } from './changed-subtrees.js';
import { DnBuckets } from './dn-buckets.js';
import type { Flush } from './message.js';
import { QuietPeriod } from './quiet-period.js';

/** An entry was added, modified or moved to this DN. */
export interface EntryUpdate {
  readonly kind: 'added' | 'modified';
  readonly dn: Dn;
  /** The entry after the change, without its bulky attributes. Undefined if no filter can be evaluated against it. */
  readonly entry: Entry | undefined;
  /** The entry may be a group. Another update follows when its members have been read. */
  readonly awaitsMembers?: boolean;
}

/** The entry at this DN was deleted, moved away or moved here, with all that lies beneath it. */
interface SubtreeChange {
  readonly kind: 'subtree';
  readonly dn: Dn;
}

export type LoggedEvent = EntryUpdate | SubtreeChange | Flush;

/**
 * A kind of change, to any entry. A value depends on a whole category where nothing narrower can be worked out.
 * - `membership`: a group may have gained or lost members.
 * - `unlistedMembership`: the same, for a group whose members cannot be listed, so that `groups` lacks it.
 * - `manager`: someone's `manager` may have changed.
 * - `children`: an entry may have gained or lost a child.
 * - `unmatchable`: a flush, or an update with no entry, which any list in scope may have been affected by.
 */
export type ChangeCategory = 'membership' | 'unlistedMembership' | 'manager' | 'children' | 'unmatchable';

const MAX_DNS = 100_000;
const MAX_FLUSHES = 32;
const MAX_EVENTS = 20_000;
const MAX_EVENT_BYTES = 32 * 1024 * 1024;

export class InvalidationLog {
  /** A reset does not empty these three, as the server may still be rewriting links for the changes in them. */
  readonly subtrees = new ChangedSubtrees();
  readonly groups = new ChangedGroups();
  readonly quietPeriod = new QuietPeriod();
  readonly buckets = new DnBuckets();
  private currentVersion = 0;
  /** Every record with a lower version is invalid. A reset raises it, and so does forgetting a DN or a flush. */
  private minValidVersion = 0;
  /**
   * The version of each DN's last change, by loose key. Entries are validated without `events`, so they stay valid
   * much further back than lists.
   */
  private readonly versionByDn = new LRUCache<string, number>({
    maxSize: MAX_DNS,
    sizeCalculation: () => 1,
    dispose: (version, _key, reason) => {
      if (reason === 'evict') this.minValidVersion = Math.max(this.minValidVersion, version);
    },
  });
  private readonly versionByCategory = new Map<ChangeCategory, number>();
  private flushes: (Flush & { readonly version: number })[] = [];
  /** One item for each version, ending with the current one. Undefined for a change that affects no list. */
  private events: (LoggedEvent | undefined)[] = [];
  private eventBytes = 0;

  get version(): number {
    return this.currentVersion;
  }

  /** Every event after this version is still in the log. */
  get oldestEventVersion(): number {
    return this.currentVersion - this.events.length;
  }

  /** Invalidates everything that was read before now. */
  reset(): void {
    this.forgetEvents();
    this.minValidVersion = this.currentVersion;
    this.versionByDn.clear();
    this.flushes = [];
  }

  /** Records that some changed entries could not be read. That invalidates every list, and every back link. */
  recordUnreadable(): void {
    this.forgetEvents();
    this.groups.forget(this.currentVersion);
    this.recordCategories(['membership', 'manager']);
  }

  recordFlush(flush: Flush): void {
    this.append(flush, ['unmatchable']);
    this.buckets.recordAny(this.currentVersion);
    this.flushes.push({ ...flush, version: this.currentVersion });
    if (this.flushes.length > MAX_FLUSHES) {
      this.minValidVersion = Math.max(this.minValidVersion, this.flushes.shift()?.version ?? 0);
    }
  }

  /** Invalidates the entries at these DNs, but no list. */
  recordEntries(dns: readonly Dn[], categories: readonly ChangeCategory[]): void {
    this.append(undefined, categories);
    for (const { loose } of dns) {
      this.versionByDn.set(detachString(loose.key), this.currentVersion);
      this.buckets.recordEntry(loose.key, this.currentVersion);
    }
  }

  /** Records an update for lists to be checked against. `members` are the entry's, if they were read with it. */
  recordUpdate(update: EntryUpdate, categories: readonly ChangeCategory[], members?: GroupMembers): void {
    this.append(update, update.entry ? categories : [...categories, 'unmatchable']);
    this.buckets.recordUpdate(this.currentVersion, !!members || !!update.awaitsMembers || !update.entry);
    if (members) this.groups.set(members, this.currentVersion);
  }

  /** Any subtree may have held groups, or members of groups. */
  recordSubtree(dn: Dn): void {
    this.append({ kind: 'subtree', dn }, ['membership']);
    this.subtrees.add(dn.loose.key, this.currentVersion);
    this.buckets.recordSubtree(dn.loose.key, this.currentVersion);
  }

  entryChangedSince(version: number, dn: Dn): boolean {
    const { loose } = dn;
    return (
      version < this.minValidVersion ||
      version < (this.versionByDn.peek(loose.key) ?? 0) ||
      this.subtrees.includeSince(version, loose.key) ||
      (this.flushes.length > 0 && this.flushedSince(version, loose))
    );
  }

  categoryChangedSince(version: number, category: ChangeCategory): boolean {
    return version < (this.versionByCategory.get(category) ?? 0);
  }

  /** Whether `affects` is true of any event after `version`. Also true if some of those events have been forgotten. */
  someEventSince(version: number, affects: (event: LoggedEvent, version: number) => boolean): boolean {
    const { oldestEventVersion } = this;
    if (version < oldestEventVersion) return true;
    for (let index = version - oldestEventVersion; index < this.events.length; index++) {
      const event = this.events[index];
      if (event && affects(event, oldestEventVersion + index + 1)) return true;
    }
    return false;
  }

  /** `someEventSince`, newest first. A value is mostly looked at because of a recent change, which then ends the search. */
  someRecentEventSince(version: number, affects: (event: LoggedEvent) => boolean): boolean {
    const { oldestEventVersion } = this;
    if (version < oldestEventVersion) return true;
    for (let index = this.events.length - 1; index >= version - oldestEventVersion; index--) {
      const event = this.events[index];
      if (event && affects(event)) return true;
    }
    return false;
  }

  private flushedSince(version: number, dn: Dn): boolean {
    return this.flushes.some((flush) => version < flush.version && dn.isWithin(flush.dn.loose, flush.scope));
  }

  private forgetEvents(): void {
    this.buckets.recordAny(++this.currentVersion);
    this.events = [];
    this.eventBytes = 0;
  }

  private append(event: LoggedEvent | undefined, categories: readonly ChangeCategory[]): void {
    this.currentVersion++;
    this.recordCategories(categories);
    this.events.push(event);
    this.eventBytes += sizeOf(event);
    if (this.events.length <= MAX_EVENTS && this.eventBytes <= MAX_EVENT_BYTES) return;
    for (const oldest of this.events.splice(0, Math.ceil(this.events.length / 8))) {
      this.eventBytes -= sizeOf(oldest);
    }
  }

  private recordCategories(categories: readonly ChangeCategory[]): void {
    for (const category of categories) this.versionByCategory.set(category, this.currentVersion);
    // A cached `memberOf` is validated by the bucket of group updates, and this category may come with no update.
    if (categories.includes('unlistedMembership')) this.buckets.recordUpdate(this.currentVersion, true);
  }
}

function sizeOf(event: LoggedEvent | undefined): number {
  if (event === undefined) return 0;
  return sizeOfDn(event.dn) + ('entry' in event && event.entry ? sizeOfEntry(event.entry) : 0);
}
