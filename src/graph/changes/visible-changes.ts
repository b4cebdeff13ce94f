/** The records of the change log as one caller sees them. For example, an entry that became hidden is reported as deleted. */

import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Change } from '../../directory/source.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { applyCondition } from '../conditions/apply-condition.js';
import { entryId, loadEntryById } from '../entry-id.js';
import type { Graph } from '../graph.js';
import { deferred } from '../stream.js';
import type { ChangeQuery } from './change-query.js';
import { type ChangeRecord, type EntryImage, entryWith } from './change-record.js';
import type { EntryStates } from './entry-state.js';

/** A caller's rights now, as they apply to the log. */
export interface ChangeAccess {
  readonly callerKey: string;
  /** Differs whenever the caller may see other entries or attributes. */
  readonly rightsKey: string;
  /** Whether the caller reads as the service account. If not, only the server can say what they see. */
  readonly isServiceAccount: boolean;
  /** Applies the hide rules and the grants. One result for each entry, null if it is not visible. */
  authorize(entries: readonly Entry[]): MaybePromise<readonly (Entry | null)[]>;
  /** Whether only a `manager` grant could let the caller see this entry. */
  needsManagerGrant(entry: Entry): boolean;
  /** Whether the caller's right to see this entry may depend on a rule's `exceptMembersOf`. */
  dependsOnMembership(entry: Entry): boolean;
  /** The directory as the caller sees it, beneath the cache. This replica's feed may be behind the log. */
  openFreshGraph(): Graph;
}

export interface VisibleChange {
  readonly kind: Change['kind'];
  readonly entryId?: string;
  readonly dn?: Dn;
  readonly previousDn?: Dn | undefined;
  readonly entry?: Entry;
}

/** A record, with its images as the caller may see them. An image that is hidden or out of scope is null. */
interface AuthorizedRecord {
  readonly record: ChangeRecord;
  readonly before: Entry | null;
  readonly after: Entry | null;
}

export class VisibleChanges {
  constructor(
    private readonly query: ChangeQuery,
    private readonly access: ChangeAccess,
    private readonly log: { readonly states: EntryStates; readonly model: Graph['model'] },
  ) {}

  /** One result for each record, undefined if the caller gets no event for it. */
  async of(records: readonly ChangeRecord[]): Promise<(VisibleChange | undefined)[]> {
    const [before, after] = await Promise.all([
      this.authorize(records.map((record) => record.before)),
      this.authorize(records.map((record) => record.after)),
    ]);
    const authorized = records.map((record, at) => ({
      record,
      before: before[at] ?? null,
      after: after[at] ?? null,
    }));
    const entries = await this.loadEntries(authorized);
    const matching = await this.findMatching([...entries.values()]);
    return authorized.map((each) => {
      const entry = entries.get(each.record.id);
      return this.toChange(each, entry, entry !== undefined && matching.has(entry.dn.key));
    });
  }

  /** `entry` is as it is now, if the caller may read it. */
  private toChange(
    authorized: AuthorizedRecord,
    entry: Entry | undefined,
    matches: boolean,
  ): VisibleChange | undefined {
    const { record, before, after } = authorized;
    const { isServiceAccount } = this.access;
    if (this.mayMoveTeam(authorized)) return { kind: 'reset' };
    const isMove = before !== null && after !== null && !before.dn.equals(after.dn);
    // The server may have hidden the entry from a caller who binds as themselves, and can no longer be asked.
    if (!isServiceAccount && before && (!after || (isMove && !matches))) return { kind: 'reset' };
    // A deleted entry is in no group, so `exceptMembersOf` can no longer say whether it was hidden.
    if (before && !after && this.access.dependsOnMembership(entryWith(before.dn, record.before?.values)))
      return { kind: 'reset' };
    const deleted = before && ({ kind: 'deleted', entryId: record.id, dn: before.dn } as const);
    if (!after) return deleted ?? undefined;
    // Whatever has taken the entry away since has a record of its own.
    if (!entry) return undefined;
    if (!matches) {
      if (!deleted || !this.mayHaveMatched(record, before, after)) return undefined;
      return isServiceAccount ? deleted : { ...deleted, dn: entry.dn };
    }
    return {
      kind: !before ? 'added' : isMove ? 'moved' : 'modified',
      entryId: record.id,
      dn: isServiceAccount ? after.dn : entry.dn,
      previousDn: isMove && isServiceAccount ? before.dn : undefined,
      entry,
    };
  }

  /**
   * Whether the change may have taken other entries into or out of the caller's team, or broken the chain of managers by
   * which their earlier records are authorized.
   */
  private mayMoveTeam({ record, before, after }: AuthorizedRecord): boolean {
    if (!record.mayBeManager) return false;
    const managerOf = (image: EntryImage | undefined): string => JSON.stringify(image?.values?.manager ?? []);
    const isInPlace =
      record.before?.dn === record.after?.dn && managerOf(record.before) === managerOf(record.after);
    return !isInPlace && [before, after].some((image) => image && this.access.needsManagerGrant(image));
  }

  /** Whether an entry that does not meet the condition may have met it before the change. The log has no old values. */
  private mayHaveMatched({ changed }: ChangeRecord, before: Entry, after: Entry): boolean {
    const { accessKeys, comparedKeys } = this.log.states;
    const mayDiffer = ({ key }: AttributeType): boolean => {
      if (before.joined(key) !== after.joined(key) || before.has(key) !== after.has(key)) return true;
      // An attribute that a rule tests has its real values in both images, unless the caller may not read it.
      if (changed && accessKeys.has(key)) return false;
      return before.has(key) && (!changed || changed.includes(key) || !comparedKeys.has(key));
    };
    return this.query.tested?.some(mayDiffer) ?? true;
  }

  /**
   * Each image gets a stand-in value for the attributes that the condition tests and no rule does. Those that are left
   * afterwards are the ones that the caller may read, so a change to another gives no event.
   */
  private async authorize(images: readonly (EntryImage | undefined)[]): Promise<(Entry | null)[]> {
    const { states, model } = this.log;
    const standIns = (this.query.tested ?? []).flatMap(({ key }) =>
      states.accessKeys.has(key) ? [] : [key],
    );
    const standInValues = Object.fromEntries(standIns.map((key) => [key, ['']]));
    const entries = images.map((image) => {
      const dn = image && model.subschema.dn(image.dn);
      return dn && this.isInScope(dn) ? entryWith(dn, { ...standInValues, ...image.values }) : undefined;
    });
    const results = (await this.access.authorize(entries.filter((entry) => entry !== undefined))).values();
    return entries.map((entry) => (entry && results.next().value) ?? null);
  }

  /** By id: the entries that were visible after their change, and still are. */
  private async loadEntries(authorized: readonly AuthorizedRecord[]): Promise<Map<string, Entry>> {
    const wanted = [
      ...new Map(authorized.flatMap(({ record, after }) => (after ? [[record.id, after.dn]] : []))),
    ];
    const entries = new Map<string, Entry>();
    if (wanted.length === 0) return entries;
    const graph = this.access.openFreshGraph();
    const found = await graph.entries(wanted.map(([, dn]) => dn));
    await Promise.all(
      wanted.map(async ([id], at) => {
        const atDn = found[at];
        const entry = atDn && entryId(graph.model, atDn) === id ? atDn : await loadEntryById(graph, id);
        if (entry && this.isInScope(entry.dn)) entries.set(id, entry);
      }),
    );
    return entries;
  }

  /** The DN keys of the entries that meet the condition. */
  private async findMatching(entries: readonly Entry[]): Promise<Set<string>> {
    if (entries.length === 0) return new Set();
    const candidates = deferred(() => entries);
    const source = applyCondition(this.access.openFreshGraph(), candidates, this.query.condition);
    return new Set((await source.firstPage(entries.length)).entries.map(({ dn }) => dn.key));
  }

  private isInScope(dn: Dn): boolean {
    return this.query.searchBases.some(({ base, scope }) => dn.isWithin(base, scope));
  }
}
