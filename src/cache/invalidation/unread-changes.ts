/**
 * The changes that did not say all that the cache needs to know: a write comes without its entry, a group without its
 * members, and a moved subtree without its descendants. `ChangeReader` reads what is missing, once, when a cached value
 * that depends on it is next requested. Until then such a value is neither served nor dropped.
 */

import type { Dn } from '../../ldap/dn.js';
import type { EntryUpdate, InvalidationLog } from './invalidation-log.js';

/** What a cached value must know of each change in order to be validated: its entry, or a group's members too. */
export type ChangeDetail = 'entry' | 'members';

export interface UnreadChange {
  readonly kind: EntryUpdate['kind'];
  readonly dn: Dn;
  readonly missing: (typeof MISSING)[number];
}

/** Each includes those before it. */
const MISSING = ['members', 'entry', 'subtree'] as const;
/** Reading more entries than this would cost more than reading the lists again. */
const MAX_UNREAD_CHANGES = 5000;

export class UnreadChanges {
  /** Every change up to this version has been read. */
  private readVersion = 0;
  /** For each detail, the version of the last change that came without it. */
  private readonly lastVersion: Record<ChangeDetail, number> = { entry: 0, members: 0 };
  private readonly byDn = new Map<string, UnreadChange>();

  constructor(private readonly invalidationLog: InvalidationLog) {}

  /** Call it just after the change was recorded in the log. */
  add(change: UnreadChange): void {
    const { version } = this.invalidationLog;
    const earlier = this.byDn.get(change.dn.key) ?? change;
    this.byDn.set(change.dn.key, {
      dn: change.dn,
      kind: earlier.kind === 'added' ? 'added' : change.kind,
      missing:
        MISSING.indexOf(earlier.missing) > MISSING.indexOf(change.missing) ? earlier.missing : change.missing,
    });
    this.invalidationLog.buckets.recordUpdate(version, true);
    this.lastVersion.members = version;
    if (change.missing !== 'members') this.lastVersion.entry = version;
    if (this.byDn.size > MAX_UNREAD_CHANGES) this.giveUp();
  }

  /** Whether a change after `version` is still without this detail. */
  anySince(version: number, detail: ChangeDetail | undefined): boolean {
    return detail !== undefined && this.lastVersion[detail] > Math.max(version, this.readVersion);
  }

  /** The version up to which a value of this version can be validated now, if it needs this detail. */
  knownVersion(version: number, detail: ChangeDetail | undefined): number {
    return this.anySince(version, detail)
      ? Math.max(version, this.readVersion)
      : this.invalidationLog.version;
  }

  isRead(version: number): boolean {
    return version <= this.readVersion || this.byDn.size === 0;
  }

  list(): UnreadChange[] {
    return [...this.byDn.values()];
  }

  /** `changes` is what `list` gave at `version`. An entry that has changed again since then stays unread. */
  markRead(changes: readonly UnreadChange[], version: number): void {
    for (const change of changes)
      if (this.byDn.get(change.dn.key) === change) this.byDn.delete(change.dn.key);
    this.readVersion = Math.max(this.readVersion, version);
  }

  /** Invalidates everything that an unread change could have affected, so that none need be read. */
  giveUp(): void {
    this.invalidationLog.recordUnreadable();
    this.markRead(this.list(), this.invalidationLog.version);
  }
}
