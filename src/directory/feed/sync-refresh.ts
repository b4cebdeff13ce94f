/**
 * The refresh stage of a content sync that resumes (RFC 4533, section 3.3.2). The server sends each entry that has
 * changed since the cookie. It tells of deletes in one of two ways: it lists the ids of the deleted entries, as slapd
 * does from `syncprov-sessionlog`, or else the ids of all the entries that are still present.
 */

import type { Dn } from '../../ldap/dn.js';
import { decode } from '../../ldap/syntaxes.js';
import { CannotResume, type FeedEntry, type FeedSession } from './feed-session.js';
import type { SyncInfo, SyncState } from './sync-messages.js';

/** The invalidation log and the journal hold only so many changes, so beyond this a reset is no worse. */
const MAX_MISSED_CHANGES = 4000;

export class SyncRefresh {
  /** Rejects with `CannotResume`, if that turns out to be so. */
  readonly failed: Promise<never>;
  private reject!: (error: CannotResume) => void;
  private hasFailed = false;
  private readonly changed = new Map<string, FeedEntry>();
  private readonly deletedIds = new Set<string>();
  /** The entries that were known before the refresh began, and that the server has not mentioned yet. */
  private readonly unmentionedIds = new Map<string, { seenByServiceAccount: boolean }>();
  private hadPresentPhase = false;

  /** `bases` are those of all the subtrees that are followed. Entries in one beneath `base` are not this refresh's. */
  constructor(
    private readonly session: FeedSession,
    private readonly subtree: { base: Dn; bases: readonly Dn[]; cookie: Buffer },
  ) {
    this.failed = new Promise((_resolve, reject) => (this.reject = reject));
    for (const [id, , seenByServiceAccount] of session.options.dnById.list())
      this.unmentionedIds.set(id, { seenByServiceAccount });
  }

  onEntry(feedEntry: FeedEntry, state: SyncState | undefined): void {
    if (!state) {
      this.fail('it sent an entry with no sync state');
      return;
    }
    this.unmentionedIds.delete(state.id);
    if (state.kind === 'deleted') this.deletedIds.add(state.id);
    else if (state.kind !== 'present' && !this.hasFailed) this.changed.set(state.id, feedEntry);
    this.checkSize();
  }

  onInfo({ kind, ids = [] }: SyncInfo): void {
    this.hadPresentPhase ||= kind === 'presentPhaseDone';
    for (const id of ids) {
      this.unmentionedIds.delete(id);
      if (kind === 'deleted') this.deletedIds.add(id);
    }
  }

  /** Reports the missed changes, once the refresh stage is over. Returns false if the feed cannot resume after all. */
  report(): boolean {
    const { dnById, onRawChange, onUnknownDeletes, onPossibleRename } = this.session.options;
    if (this.hadPresentPhase) this.addAbsentIds();
    this.checkSize();
    if (this.hasFailed) return false;
    const deletes = [...this.deletedIds].flatMap((id) => {
      const dn = this.changed.has(id) ? undefined : this.dnOf(id);
      return dn ? { id, dn } : [];
    });
    // Deletes come first, as a new entry may have taken a deleted one's DN. Children go before their parents, and
    // arrive after them.
    for (const { id, dn } of deletes.sort((a, b) => b.dn.rdns.length - a.dn.rdns.length))
      onRawChange({ kind: 'deleted', id, dn });
    const changes = [...this.changed].sort(([, a], [, b]) => a.entry.dn.rdns.length - b.entry.dn.rdns.length);
    for (const [id, feedEntry] of changes) {
      const kind = dnById.dnOf(id) === undefined && this.isNew(feedEntry) ? 'added' : 'changed';
      onRawChange({ kind, id, dn: feedEntry.entry.dn, entry: feedEntry.completeEntry });
    }
    // What looks new may have been added just before the cookie, and renamed since.
    if (changes.length > 0) onPossibleRename();
    if (this.hadPresentPhase || deletes.length < this.deletedIds.size) onUnknownDeletes();
    return true;
  }

  private addAbsentIds(): void {
    const { base, bases } = this.subtree;
    const innerBases = bases.filter((each) => each.isWithin(base, 'children'));
    for (const [id, { seenByServiceAccount }] of this.unmentionedIds) {
      const dn = this.dnOf(id);
      if (!dn?.isWithin(base) || innerBases.some((each) => dn.isWithin(each))) continue;
      if (seenByServiceAccount) this.deletedIds.add(id);
      else this.fail('callers have read entries that the service account cannot see');
    }
  }

  private dnOf(id: string): Dn | null {
    const { dnById, serverInfo } = this.session.options;
    const text = dnById.dnOf(id);
    return text === undefined ? null : serverInfo.subschema.tryDn(text);
  }

  /**
   * Whether the entry was added after the cookie. The refresh stage calls every entry added, so this goes by the time in
   * slapd's cookie. With another server's, an entry counts as new if it has never been modified.
   */
  private isNew({ entry }: FeedEntry): boolean {
    const timeOf = (value: string | undefined): number => Date.parse(String(decode('time', value ?? '')));
    const cookieTimes = [...this.subtree.cookie.toString().matchAll(/(\d{14})\.\d+Z#/g)];
    const since = cookieTimes.map(([, time]) => timeOf(`${time ?? ''}Z`));
    const created = timeOf(entry.texts('createtimestamp')[0]);
    return created >= (since.length > 0 ? Math.max(...since) : timeOf(entry.texts('modifytimestamp')[0]));
  }

  private checkSize(): void {
    if (this.changed.size + this.deletedIds.size > MAX_MISSED_CHANGES)
      this.fail(`more than ${MAX_MISSED_CHANGES} entries have changed`);
  }

  private fail(reason: string): void {
    this.hasFailed = true;
    this.reject(new CannotResume(reason));
  }
}
