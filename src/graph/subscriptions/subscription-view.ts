/** A change as one view's subscribers see it. For example, an entry that stops matching their filter is reported as deleted. */

import type { Change } from '../../directory/source.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { ALWAYS } from '../../ldap/filter.js';
import type { Graph } from '../graph.js';
import { entryMatcher } from '../conditions/entry-matcher.js';
import type { SearchBase } from '../paging/result-source.js';
import type { EntryLister } from './entry-lister.js';
import { type EntryTable, KnownEntries, type KnownEntry, toKnownEntry } from './known-entries.js';
import type { Turns } from './turns.js';
import type { ViewAccess, ViewDefinition } from './view-definition.js';

/** An event without its entry, which each subscriber reads with their own permissions. */
export type ViewEvent =
  | { readonly kind: 'reset' }
  | {
      readonly kind: 'added' | 'modified' | 'moved' | 'deleted';
      readonly dn: Dn;
      readonly previousDn?: Dn | undefined;
      /** Set on a move that also stands for the moves of visible entries beneath it. */
      readonly movesSubtree?: boolean;
    };

/** One of the view's subscribers, who has just been authenticated. */
export interface SubscriberContext {
  readonly graph: Graph;
  readonly signal: AbortSignal;
  isVisibleByDn(dn: Dn): boolean | undefined;
  access(): ViewAccess;
}

export interface ViewServices {
  readonly table: EntryTable;
  readonly lister: EntryLister;
  readonly turns: Turns;
  /** Whether `hide.under` lists any subtree. */
  readonly hidesSubtrees: boolean;
}

/** Comparing the old and new places of more entries than this takes a turn of its own. */
const MAX_QUICK_MOVE = 100;

/**
 * Tracks the entries that are visible in a view (in scope, matching the filter, and allowed by the access rules), and
 * translates each change in the directory into the events that its subscribers should get. It translates one change
 * at a time, and one that fails leaves it as it was.
 */
export class SubscriptionView {
  /** The entries known to be visible. The rules cannot be evaluated on an entry once it is deleted. */
  private known: KnownEntries;
  /** Whether `known` has every visible entry, and not only those that there has been an event for. */
  private isComplete = false;
  private seesAll = false;

  constructor(
    readonly definition: ViewDefinition,
    private readonly services: ViewServices,
    /** Aborted when the view has no subscriber left. */
    private readonly signal: AbortSignal,
  ) {
    this.known = new KnownEntries(services.table);
  }

  /** False if the change takes no entry from this view, and alters none in it. */
  mayHold(change: Change): boolean {
    if (change.kind === 'reset') return true;
    if (change.kind === 'added' || change.kind === 'modified') return this.known.has(change.dn);
    const top = change.kind === 'moved' ? change.previousDn : change.dn;
    if (!top || this.known.has(top) || this.known.mayHaveDescendants(top)) return true;
    return !this.isComplete && this.definition.filter === ALWAYS;
  }

  async translate(subscriber: SubscriberContext, change: Change): Promise<ViewEvent[]> {
    switch (change.kind) {
      case 'reset':
        await this.loadKnownEntries(subscriber);
        return [change];
      case 'deleted':
        return this.onDeleted(subscriber, change.dn);
      case 'moved':
        return this.onMoved(subscriber, change.dn, change.previousDn);
      case 'added':
      case 'modified':
        return this.onWritten(subscriber, change.kind, change.dn);
    }
  }

  async loadIfVisible(graph: Graph, dn: Dn): Promise<Entry | null> {
    const entry = this.definition.isInScope(dn) ? await graph.entry(dn) : null;
    return entry && (await entryMatcher(graph, this.definition.filter)(entry)) ? entry : null;
  }

  /** Whether a delete at this DN is reported even if the view does not know the entry. */
  isReportedByDn(subscriber: SubscriberContext, dn: Dn): boolean {
    return !this.isComplete && this.visibilityByDn(subscriber, dn) === true;
  }

  /** Frees the view's entries. No translation may be under way. */
  close(): void {
    this.discard(this.known);
  }

  /** Lists the entries that are visible now, unless the whole directory is. */
  private async loadKnownEntries(subscriber: SubscriberContext): Promise<void> {
    const { searchBases } = this.definition;
    const seesAll =
      !this.services.hidesSubtrees &&
      subscriber.graph.model.baseDns.every(
        (dn) =>
          this.visibilityByDn(subscriber, dn) === true &&
          searchBases.some(({ base, scope }) => scope === 'sub' && base.equals(dn)),
      );
    const listed = seesAll ? undefined : await this.listVisible(subscriber, searchBases);
    this.discard(this.known);
    this.seesAll = seesAll;
    this.isComplete = listed !== undefined;
    this.known = listed ?? new KnownEntries(this.services.table);
  }

  private async onWritten(
    subscriber: SubscriberContext,
    kind: 'added' | 'modified',
    dn: Dn,
  ): Promise<ViewEvent[]> {
    const entry = await this.loadIfVisible(subscriber.graph, dn);
    if (!entry) return this.known.has(dn) ? this.removeEntry(subscriber, dn) : [];
    const isNew = kind === 'added' || (this.isComplete && !this.known.has(dn));
    if (isNew && kind === 'modified') {
      // Syncrepl reports a rename as a modify, and a feed that never saw the old DN cannot detect it. Match by id.
      const former = this.known.findById(toKnownEntry(subscriber.graph.model, entry).id);
      if (former && !former.dn.equals(dn)) return this.onMoved(subscriber, dn, former.dn);
    }
    this.trackEntry(subscriber, entry);
    return [{ kind: isNew ? 'added' : 'modified', dn }];
  }

  private onDeleted(subscriber: SubscriberContext, top: Dn): ViewEvent[] {
    const descendants = this.known.list(top).filter(({ dn }) => !dn.equals(top));
    return [...descendants.map(({ dn }) => dn), top].flatMap((dn) => this.removeEntry(subscriber, dn));
  }

  private async onMoved(subscriber: SubscriberContext, top: Dn, from: Dn | undefined): Promise<ViewEvent[]> {
    // Only the spelling of the DN has changed.
    if (from?.equals(top)) return this.onWritten(subscriber, 'modified', top);
    if (!this.isComplete) {
      const wasVisible = from ? this.wasVisible(subscriber, from) : this.seesAll;
      const entry = await this.loadIfVisible(subscriber.graph, top);
      if (!entry) return from ? this.onDeleted(subscriber, from) : [];
      for (const { dn } of from ? this.known.list(from) : []) this.known.delete(dn);
      this.trackEntry(subscriber, entry);
      return [{ kind: wasVisible ? 'moved' : 'added', dn: top, previousDn: wasVisible ? from : undefined }];
    }

    // If the previous DN is unknown, only listing the whole scope again shows which entries have left.
    const { definition } = this;
    const now = await this.listVisible(
      subscriber,
      from ? definition.searchBasesUnder(top) : definition.searchBases,
    );
    if (!now) return this.translate(subscriber, { kind: 'reset' });
    const compare = (): ViewEvent[] => this.applyMove(subscriber, { top, from, now: now.list() });
    const isQuick = from && !this.known.mayHaveDescendants(from) && now.size <= MAX_QUICK_MOVE;
    const events = isQuick ? compare() : await this.services.turns.run(compare);
    this.discard(now);
    return events;
  }

  /** `now` has the visible entries under `top`, or all of them if `from` is unknown. */
  private applyMove(
    subscriber: SubscriberContext,
    { top, from, now }: { top: Dn; from: Dn | undefined; now: readonly KnownEntry[] },
  ): ViewEvent[] {
    const ids = new Set(now.map(({ id }) => id));
    const arrived = now
      .filter(({ dn }) => dn.isWithin(top) && !this.known.has(dn))
      .sort((a, b) => a.dn.key.length - b.dn.key.length);
    const before = this.known.list(from);
    const previousDnById = new Map(before.map(({ id, dn }) => [id, dn]));

    const events: ViewEvent[] = [];
    let isSubtreeMove = false;
    for (const each of arrived) {
      const { dn, id } = each;
      const former = (dn.equals(top) ? from : undefined) ?? previousDnById.get(id);
      const previousDn = former && this.wasVisible(subscriber, former) ? former : undefined;
      if (former) this.known.delete(former);
      this.known.add(each);
      // One event for the move of a subtree's top entry covers all the entries that moved with it.
      if (isSubtreeMove && previousDn) continue;
      const isTopMoved = dn.equals(top) && previousDn !== undefined;
      const movesSubtree = isTopMoved && arrived.length > 1;
      events.push({ kind: previousDn ? 'moved' : 'added', dn, previousDn, movesSubtree });
      isSubtreeMove ||= isTopMoved;
    }
    const left = before.filter(({ id, dn }) => !ids.has(id) && this.known.has(dn));
    return [...left.flatMap(({ dn }) => this.removeEntry(subscriber, dn)), ...events];
  }

  private removeEntry(subscriber: SubscriberContext, dn: Dn): ViewEvent[] {
    const wasVisible = this.wasVisible(subscriber, dn);
    this.known.delete(dn);
    return wasVisible ? [{ kind: 'deleted', dn }] : [];
  }

  private wasVisible(subscriber: SubscriberContext, dn: Dn): boolean {
    return this.known.has(dn)
      ? this.visibilityByDn(subscriber, dn) !== false
      : this.isReportedByDn(subscriber, dn);
  }

  /** Whether an entry at this DN is visible. Undefined if that depends on its attributes. */
  private visibilityByDn(subscriber: SubscriberContext, dn: Dn): boolean | undefined {
    const isVisible = this.definition.isInScope(dn) && subscriber.isVisibleByDn(dn);
    return isVisible && this.definition.filter !== ALWAYS ? undefined : isVisible;
  }

  private trackEntry(subscriber: SubscriberContext, entry: Entry): void {
    if (!this.isReportedByDn(subscriber, entry.dn))
      this.known.add(toKnownEntry(subscriber.graph.model, entry));
  }

  private listVisible(
    subscriber: SubscriberContext,
    searchBases: readonly SearchBase[],
  ): Promise<KnownEntries | undefined> {
    const { definition, signal } = this;
    return this.services.lister.list({ definition, access: subscriber.access(), signal }, searchBases);
  }

  /** Clearing a long list takes a millisecond or more, and every view may drop its list at once. */
  private discard(entries: KnownEntries): void {
    if (entries.size > 0) void this.services.turns.run(() => entries.clear());
  }
}
