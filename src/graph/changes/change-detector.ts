/**
 * Finds where the directory differs from the baseline, updates the baseline, and makes a record of each difference. The
 * feed only says where to look, so a change that is reported twice, or that a comparison has found already, gives one
 * record. A method that fails leaves the baseline and the updates in agreement.
 */

import { LRUCache } from 'lru-cache';
import { chunks } from '../../common/lists.js';
import type { EntryChange } from '../../directory/source.js';
import type { Dn } from '../../ldap/dn.js';
import { hashOfDn } from '../../ldap/dn-hash.js';
import { ALWAYS, equal, type Filter, or } from '../../ldap/filter.js';
import { entryIdFromFeed } from '../entry-id.js';
import { Baseline } from './baseline.js';
import type { AccessValues, ChangeRecord, EntryImage } from './change-record.js';
import { EntryLoader, type LoadedEntry, type LoaderParts } from './entry-loader.js';
import { type EntryState, isSameState } from './entry-state.js';
import { LinkChecks } from './link-checks.js';

export interface DetectorParts extends LoaderParts {
  /** `changes.maxEntries`. */
  readonly maxEntries: number;
}

/** One change to the baseline, and its record. They are stored together. */
export interface BaselineUpdate {
  readonly id: string;
  readonly state: EntryState | undefined;
  readonly record?: ChangeRecord;
}

/**
 * - `reported`: by a feed that reports each change.
 * - `polled`: one report may stand for several changes.
 * - `replayed`: reported before this replica became the leader, and so perhaps in the log already.
 */
export type ReportKind = 'reported' | 'polled' | 'replayed';

/** As many as a new leader may replay. */
export const MAX_RECENT_DELETES = 10_000;
const ENTRIES_PER_READ = 500;

export class ChangeDetector {
  /** What has yet to be stored, in order. */
  readonly updates: BaselineUpdate[] = [];
  readonly linkChecks = new LinkChecks();
  private readonly baseline: Baseline;
  private readonly loader: EntryLoader;
  /** The ids of the entries whose deletes were logged last. A late report must not bring one back. */
  private readonly recentDeletes = new LRUCache<string, true>({ max: MAX_RECENT_DELETES });
  /** The `hashOfDn` of each DN that an entry has linked to. It is filled only if a rule is for managers. */
  private readonly linkTargets = new Set<number>();
  /** Subtrees whose top entry has left `from`, or has come to `to` from outside. No feed reports the entries beneath. */
  private readonly movedSubtrees: { from?: Dn | undefined; to?: Dn | undefined }[] = [];

  constructor(
    private readonly parts: DetectorParts,
    signal: AbortSignal,
  ) {
    this.baseline = new Baseline(parts.maxEntries);
    this.loader = new EntryLoader(parts, signal);
  }

  /** Reads the whole directory into the baseline, with no records. `onProgress` should store the updates. */
  async build(onProgress: () => Promise<void>): Promise<void> {
    await this.loader.scan(this.parts.model.baseDns, ALWAYS, (entries) => {
      for (const { id, state } of entries) {
        this.restore(id, state);
        this.updates.push({ id, state });
      }
      return onProgress();
    });
    this.checkDanglingLinks();
  }

  /** Adds an entry of the baseline that an earlier leader stored. */
  restore(id: string, state: EntryState): void {
    this.baseline.set(id, state);
    if (this.parts.states.hasManagerRules) for (const link of state.main.links) this.linkTargets.add(link);
  }

  restoreDelete(id: string): void {
    this.recentDeletes.set(id, true);
  }

  /** The changes must all have been reported before this call. */
  async apply(changes: readonly EntryChange[], origin: ReportKind): Promise<void> {
    const readIds = new Set<string>();
    for (const change of changes) {
      const formerDn = change.kind === 'deleted' ? change.dn : change.previousDn;
      if (formerDn) this.linkChecks.current().targets.add(hashOfDn(formerDn));
      if (change.kind === 'deleted') await this.applyDelete(change);
      else await this.applyWrite(change, origin, readIds);
      if (this.movedSubtrees.length > 0) await this.compareMovedSubtrees();
    }
  }

  /** Compares the whole directory with the baseline. */
  async compareAll(): Promise<void> {
    const { baseDns } = this.parts.model;
    await this.compare(baseDns, ALWAYS, this.baseline.idsUnder(baseDns));
    await this.compareMovedSubtrees();
    this.checkDanglingLinks();
  }

  /** For a reset that is limited to these DNs: something is gone from there, or a group there has other members. */
  async compareAround(dns: readonly Dn[]): Promise<void> {
    const { model, states } = this.parts;
    for (const dn of dns) {
      this.linkChecks.current().targets.add(hashOfDn(dn));
      this.movedSubtrees.push({ from: dn });
    }
    await this.recheck(dns.flatMap((dn) => this.baseline.idAt(dn) ?? []));
    // The members of a group outside the base DNs are not in the baseline.
    const outside = dns.filter((dn) => !model.baseDns.some((base) => dn.isWithin(base)));
    const terms = outside.flatMap((dn) => states.memberOfTypes.map(({ name }) => equal(name, dn.wire)));
    if (terms.length > 0) await this.compare(model.baseDns, or(terms), []);
    await this.compareMovedSubtrees();
  }

  async runDueLinkChecks(): Promise<void> {
    for (let check; (check = this.linkChecks.takeDue());)
      await this.recheck(this.baseline.idsAround(check), true);
    await this.compareMovedSubtrees();
  }

  /** A scan may have read a link just before the server rewrote it, after a move that the baseline has already. */
  private checkDanglingLinks(): void {
    for (const link of this.baseline.danglingLinks()) this.linkChecks.current().targets.add(link);
  }

  private async applyDelete({ id: feedId, dn }: EntryChange): Promise<void> {
    const id = feedId === undefined ? undefined : entryIdFromFeed(this.parts.model, feedId);
    if (id !== undefined && this.baseline.get(id)) {
      this.put(id, undefined);
      return;
    }
    const occupant = this.baseline.idAt(dn);
    if (occupant !== undefined) await this.recheck([occupant]);
  }

  /** `readIds` has the entries that were read after the change was reported. */
  private async applyWrite(change: EntryChange, origin: ReportKind, readIds: Set<string>): Promise<void> {
    const { model, states } = this.parts;
    const { kind, dn, previousDn, entry } = change;
    const reported = entry && this.loader.toLoaded(entry);
    const known = reported && this.baseline.get(reported.id);
    if (kind === 'moved' && (previousDn || !known)) this.movedSubtrees.push({ from: previousDn, to: dn });
    if (!reported) return this.applyUnread(change);
    const { id, state } = reported;
    if (readIds.has(id)) return;

    const order = known ? compareVersions(state.version, known.version) : 1;
    const wasDeleted = this.recentDeletes.has(id);
    // A comparison follows the replay, and finds whatever this skips wrongly.
    if (origin === 'replayed' && (order <= 0 || wasDeleted)) return;
    const { members, memberOf } = known ?? state;
    // The version of an entry stays the same when its parent moves, and when the server rewrites its links.
    const differs = known !== undefined && !isSameState(known, { ...state, members, memberOf });
    const mayBeOutdated = wasDeleted || order < 0 || (order === 0 && (differs || known?.dn.text !== dn.text));
    const isComplete = states.feedHasAccessValues && !model.classes.is(entry, 'Group');
    // A second write within one timestamp may have changed an attribute that is not compared, such as a photo.
    const options = { isExact: origin !== 'polled', isForced: !states.hasExactVersions && order === 0 };
    if (isComplete && !mayBeOutdated) {
      this.put(id, { ...state, members, memberOf }, options);
      return;
    }

    const [current] = await this.loader.load([{ id, dn }]);
    readIds.add(id);
    if (current) this.put(id, current, options);
    // It has been deleted since, and a caller may have read it meanwhile. The delete is reported later.
    else if (!known && !wasDeleted) this.put(id, state);
  }

  /** For a change that came without its entry. */
  private async applyUnread({ dn, previousDn }: EntryChange): Promise<void> {
    const [found] = await this.loader.loadAt([dn]);
    const formerIds = [dn, previousDn].flatMap((each) => (each && this.baseline.idAt(each)) ?? []);
    await this.recheck(formerIds.filter((id) => id !== found?.id));
    if (found) this.put(found.id, found.state);
  }

  private async compareMovedSubtrees(): Promise<void> {
    for (let moved; (moved = this.movedSubtrees.shift());) {
      const { from, to } = moved;
      if (from && !this.baseline.hasChildren(from)) continue;
      await this.compare(to ? [to] : [], ALWAYS, from ? this.baseline.idsUnder([from]) : []);
    }
  }

  /** Compares what a search finds with the baseline. Those of `expectedIds` that it does not find are looked for. */
  private async compare(bases: readonly Dn[], filter: Filter, expectedIds: readonly string[]): Promise<void> {
    const missing = new Set(expectedIds);
    const different: LoadedEntry[] = [];
    let newCount = 0;
    await this.loader.scan(bases, filter, (entries) => {
      for (const loaded of entries) {
        const known = this.baseline.get(loaded.id);
        missing.delete(loaded.id);
        if (!known) this.baseline.checkRoomFor(++newCount - missing.size);
        if (!known || !isSameState(known, loaded.state)) different.push(loaded);
      }
    });
    // Deletes come first, as another entry may have taken a deleted one's DN. Parents come before their children.
    await this.recheck([...missing]);
    different.sort((a, b) => a.state.dn.key.length - b.state.dn.key.length);
    for (const { id, state } of different) this.put(id, state);
  }

  /** Reads these entries again. A paged search can miss an entry that moves, so only this finds that one is deleted. */
  private async recheck(ids: readonly string[], isExact = false): Promise<void> {
    const wanted = ids.flatMap((id) => {
      const known = this.baseline.get(id);
      return known ? { id, dn: known.dn } : [];
    });
    // Children go before their parents.
    wanted.sort((a, b) => b.dn.key.length - a.dn.key.length);
    for (const batch of chunks(wanted, ENTRIES_PER_READ)) {
      const loaded = await this.loader.load(batch);
      batch.forEach(({ id }, index) => {
        if (loaded[index] !== undefined) this.put(id, loaded[index] ?? undefined, { isExact });
      });
    }
  }

  /**
   * Logs an entry's new state, or with none its delete. `isExact`: the entry has had no other state in between.
   * `isForced`: it has changed even if the states are equal.
   */
  private put(id: string, after: EntryState | undefined, { isExact = false, isForced = false } = {}): void {
    const before = this.baseline.get(id);
    if (before && after && !isForced && isSameState(before, after)) return;
    if (after) {
      this.restore(id, after);
      this.recentDeletes.delete(id);
    } else {
      this.baseline.set(id, undefined);
      this.recentDeletes.set(id, true);
    }
    const record: ChangeRecord = {
      id,
      before: before && imageOf(before),
      after: after && imageOf(after),
      changed: before && after && isExact ? this.parts.states.changedKeys(before, after) : undefined,
      mayBeManager: (before && this.linkTargets.has(hashOfDn(before.dn))) || undefined,
    };
    this.updates.push({ id, state: after, record });
    this.expectSideEffects(before, after);
  }

  private expectSideEffects(before: EntryState | undefined, after: EntryState | undefined): void {
    if (before && before.dn.text !== after?.dn.text) {
      this.linkChecks.current().targets.add(hashOfDn(before.dn));
      if (this.baseline.hasChildren(before.dn)) this.movedSubtrees.push({ from: before.dn, to: after?.dn });
    }
    const [was = [], is = []] = [before?.members.links, after?.members.links];
    if (this.parts.states.memberOfTypes.length === 0 || was.length + is.length === 0) return;
    // 389 DS lists nested groups in memberOf, so a group that joins another changes all its members.
    const isInSameGroups = before?.memberOf.checksums === after?.memberOf.checksums;
    const [wasSet, isSet] = [new Set(was), new Set(is)];
    for (const member of [...was, ...is]) {
      if (!isInSameGroups || wasSet.has(member) !== isSet.has(member))
        this.linkChecks.current().dns.add(member);
    }
  }
}

function imageOf({ dn, accessValues }: EntryState): EntryImage {
  return {
    dn: dn.text,
    values: accessValues === '' ? undefined : (JSON.parse(accessValues) as AccessValues),
  };
}

/** CSNs and timestamps sort as text, and a longer USN is a later one. */
function compareVersions(a: string, b: string): number {
  return a.length - b.length || Number(a > b) - Number(a < b);
}
