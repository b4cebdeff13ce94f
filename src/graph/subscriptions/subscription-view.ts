/** A change as one subscriber sees it. For example, an entry that stops matching their filter is reported as deleted. */

import { mapAll } from '../../common/maybe-promise.js';
import { attributeListFor } from '../../directory/attribute-list.js';
import type { Change } from '../../directory/source.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { hasCode } from '../../common/errors.js';
import { ALWAYS, type Filter } from '../../ldap/filter.js';
import type { Graph } from '../graph.js';
import { entryId } from '../entry-id.js';
import type { SearchBase } from '../paging/result-source.js';
import { entryMatcher } from '../conditions/entry-matcher.js';

export interface SubscriptionChange {
  readonly kind: Change['kind'];
  readonly dn?: Dn;
  readonly previousDn?: Dn | undefined;
  readonly entry?: Entry;
}

/** The subscriber's graph and permissions at the time of one event. */
export interface SubscriberContext {
  readonly graph: Graph;
  isVisibleByDn(dn: Dn): boolean | undefined;
}

interface KnownEntry {
  readonly dn: Dn;
  readonly id: string;
}

/** The most entries that a subscription lists when it starts. */
const MAX_LISTED_ENTRIES = 50_000;

/**
 * Tracks the entries that are visible to a subscriber (in scope, matching the filter, and allowed by the access rules),
 * and translates each change in the directory into the events that this subscriber should get.
 */
export class SubscriptionView {
  /** The entries known to be visible, by DN key. The rules cannot be evaluated on an entry once it is deleted. */
  private known = new Map<string, KnownEntry>();
  /** Whether `known` has every visible entry, and not only those that the subscriber has had an event for. */
  private isComplete = false;
  private seesAll = false;

  constructor(
    private readonly searchBases: readonly SearchBase[],
    private readonly filter: Filter,
    private readonly hidesSubtrees: boolean,
  ) {}

  /** False only for a change that cannot affect this subscription, whatever the subscriber's permissions. */
  concerns(change: Change): boolean {
    if (change.kind === 'reset') return true;
    const { kind, dn, previousDn } = change;
    if (kind === 'added' || kind === 'modified') return this.isInScope(dn);
    if (kind === 'moved' && !previousDn) return true;
    return [dn, previousDn ?? dn].some((top) => this.searchBasesUnder(top).length > 0);
  }

  /** Lists the entries that are visible now, unless the whole directory is. */
  async loadKnownEntries(subscriber: SubscriberContext): Promise<void> {
    this.seesAll =
      !this.hidesSubtrees &&
      subscriber.graph.model.baseDns.every(
        (dn) =>
          this.visibilityByDn(subscriber, dn) === true &&
          this.searchBases.some(({ base, scope }) => scope === 'sub' && base.equals(dn)),
      );
    const listed = this.seesAll ? undefined : await this.listVisible(subscriber.graph, this.searchBases);
    this.isComplete = listed !== undefined;
    this.known = new Map(listed?.map((each) => [each.dn.key, each]));
  }

  async translate(subscriber: SubscriberContext, change: Change): Promise<SubscriptionChange[]> {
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

  private async onWritten(
    subscriber: SubscriberContext,
    kind: 'added' | 'modified',
    dn: Dn,
  ): Promise<SubscriptionChange[]> {
    const entry = await this.loadIfVisible(subscriber.graph, dn);
    if (!entry) return this.known.has(dn.key) ? this.removeEntry(subscriber, dn) : [];
    const isNew = kind === 'added' || (this.isComplete && !this.known.has(dn.key));
    if (isNew && kind === 'modified') {
      // Syncrepl reports a rename as a modify, and a feed that never saw the old DN cannot detect it. Match by id.
      const id = entryId(subscriber.graph.model, entry);
      const former = [...this.known.values()].find((each) => each.id === id);
      if (former) return this.onMoved(subscriber, dn, former.dn);
    }
    this.trackEntry(subscriber, entry);
    return [{ kind: isNew ? 'added' : 'modified', dn: entry.dn, entry }];
  }

  private onDeleted(subscriber: SubscriberContext, top: Dn): SubscriptionChange[] {
    const descendants = this.knownUnder(top).filter(({ dn }) => !dn.equals(top));
    return [...descendants.map(({ dn }) => dn), top].flatMap((dn) => this.removeEntry(subscriber, dn));
  }

  private async onMoved(
    subscriber: SubscriberContext,
    top: Dn,
    from: Dn | undefined,
  ): Promise<SubscriptionChange[]> {
    const { graph } = subscriber;
    // Only the spelling of the DN has changed.
    if (from?.equals(top)) return this.onWritten(subscriber, 'modified', top);
    if (!this.isComplete) {
      const wasVisible = from ? this.wasVisible(subscriber, from) : this.seesAll;
      const entry = await this.loadIfVisible(graph, top);
      if (!entry) return from ? this.onDeleted(subscriber, from) : [];
      for (const { dn } of from ? this.knownUnder(from) : []) this.known.delete(dn.key);
      this.trackEntry(subscriber, entry);
      return [
        {
          kind: wasVisible ? 'moved' : 'added',
          dn: entry.dn,
          previousDn: wasVisible ? from : undefined,
          entry,
        },
      ];
    }

    // If the previous DN is unknown, only listing the whole scope again shows which entries have left.
    const now = await this.listVisible(graph, from ? this.searchBasesUnder(top) : this.searchBases);
    if (!now) return this.translate(subscriber, { kind: 'reset' });
    const ids = new Set(now.map(({ id }) => id));
    const arrived = now
      .filter(({ dn }) => dn.isWithin(top) && !this.known.has(dn.key))
      .sort((a, b) => a.dn.key.length - b.dn.key.length);
    const before = from ? this.knownUnder(from) : [...this.known.values()];
    const previousDnById = new Map(before.map(({ id, dn }) => [id, dn]));
    const entries = await graph.entries(arrived.map(({ dn }) => dn));

    const events: SubscriptionChange[] = [];
    let isSubtreeMove = false;
    for (const [index, each] of arrived.entries()) {
      const { dn, id } = each;
      const entry = entries[index];
      const former = (dn.equals(top) ? from : undefined) ?? previousDnById.get(id);
      const previousDn = former && this.wasVisible(subscriber, former) ? former : undefined;
      if (!entry) continue;
      if (former) this.known.delete(former.key);
      this.known.set(dn.key, each);
      // One event for the move of a subtree's top entry covers all the entries that moved with it.
      if (!(isSubtreeMove && previousDn))
        events.push({ kind: previousDn ? 'moved' : 'added', dn, previousDn, entry });
      isSubtreeMove ||= dn.equals(top) && previousDn !== undefined;
    }
    const left = before.filter(({ id, dn }) => !ids.has(id) && this.known.has(dn.key));
    return [...left.flatMap(({ dn }) => this.removeEntry(subscriber, dn)), ...events];
  }

  private removeEntry(subscriber: SubscriberContext, dn: Dn): SubscriptionChange[] {
    const wasVisible = this.wasVisible(subscriber, dn);
    this.known.delete(dn.key);
    return wasVisible ? [{ kind: 'deleted', dn }] : [];
  }

  private wasVisible(subscriber: SubscriberContext, dn: Dn): boolean {
    const visibilityByDn = this.visibilityByDn(subscriber, dn);
    return (
      visibilityByDn !== false && (this.known.has(dn.key) || (!this.isComplete && visibilityByDn === true))
    );
  }

  /** Whether an entry at this DN is visible. Undefined if that depends on its attributes. */
  private visibilityByDn(subscriber: SubscriberContext, dn: Dn): boolean | undefined {
    const isVisible = this.isInScope(dn) && subscriber.isVisibleByDn(dn);
    return isVisible && this.filter !== ALWAYS ? undefined : isVisible;
  }

  private trackEntry(subscriber: SubscriberContext, entry: Entry): void {
    const { dn } = entry;
    if (!this.isComplete && this.visibilityByDn(subscriber, dn) === true) return;
    this.known.set(dn.key, { dn, id: entryId(subscriber.graph.model, entry) });
  }

  private async loadIfVisible(graph: Graph, dn: Dn): Promise<Entry | null> {
    const entry = this.isInScope(dn) ? await graph.entry(dn) : null;
    return entry && (await entryMatcher(graph, this.filter)(entry)) ? entry : null;
  }

  /** Lists the visible entries. Undefined if that exceeds a limit of the gateway or the server. */
  private async listVisible(
    graph: Graph,
    searchBases: readonly SearchBase[],
  ): Promise<KnownEntry[] | undefined> {
    const { model, limits, directory } = graph;
    const attributeList = attributeListFor(model.attributesFor.id.map((type) => type.name));
    const search = {
      filter: this.filter,
      attributeList,
      limit: Math.min(MAX_LISTED_ENTRIES, limits.scan),
      scan: true,
    };
    try {
      const parts = await mapAll(searchBases, (searchBase) => directory.search({ ...searchBase, ...search }));
      if (parts.some((part) => part.more)) return undefined;
      return parts.flatMap((part) =>
        part.entries.map((entry) => ({ dn: entry.dn, id: entryId(model, entry) })),
      );
    } catch (error) {
      if (hasCode(error, 'SIZE_LIMIT_EXCEEDED') || hasCode(error, 'LIMIT_EXCEEDED')) return undefined;
      throw error;
    }
  }

  private isInScope(dn: Dn): boolean {
    return this.searchBases.some(({ base, scope }) => dn.isWithin(base, scope));
  }

  private knownUnder(top: Dn): KnownEntry[] {
    return [...this.known.values()].filter(({ dn }) => dn.isWithin(top));
  }

  /** The part of the subscription's scope that is at or beneath this DN. */
  private searchBasesUnder(top: Dn): SearchBase[] {
    return this.searchBases.flatMap((searchBase): SearchBase[] => {
      const { base, scope } = searchBase;
      if (base.isWithin(top)) return [searchBase];
      return top.isWithin(base, scope) ? [{ base: top, scope: scope === 'one' ? 'base' : 'sub' }] : [];
    });
  }
}
