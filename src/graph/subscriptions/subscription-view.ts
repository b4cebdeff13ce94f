/** What a change in the directory means to one subscriber, who may see only part of it. */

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

/** The subscriber as they stand at one event. */
export interface SubscriberContext {
  readonly graph: Graph;
  isVisibleByDn(dn: Dn): boolean | undefined;
}

interface Known {
  readonly dn: Dn;
  readonly id: string;
}

/** The longest list that a subscription starts with. */
const MAX_LISTED = 50_000;

/** The entries in a subscriber's sight: in scope, matching the filter, and theirs to see. */
export class SubscriptionView {
  /** By DN. An entry that is gone can no longer be judged, so it is remembered that it was in sight. */
  private known = new Map<string, Known>();
  /** Whether `known` is all that is in sight, and not only what the subscriber has been told of. */
  private whole = false;
  private seesAll = false;

  constructor(
    private readonly searchBases: readonly SearchBase[],
    private readonly filter: Filter,
    private readonly hidesSubtrees: boolean,
  ) {}

  /** False only of a change that can mean nothing here, whoever is looking. */
  concerns(change: Change): boolean {
    if (change.kind === 'reset') return true;
    const { kind, dn, previousDn } = change;
    if (kind === 'added' || kind === 'modified') return this.covers(dn);
    if (kind === 'moved' && !previousDn) return true;
    return [dn, previousDn ?? dn].some((top) => this.regionsUnder(top).length > 0);
  }

  /** Learns what is in sight now, unless that is the whole directory. */
  async loadSnapshot(viewer: SubscriberContext): Promise<void> {
    this.seesAll =
      !this.hidesSubtrees &&
      viewer.graph.model.baseDns.every(
        (dn) =>
          this.byName(viewer, dn) === true &&
          this.searchBases.some(({ base, scope }) => scope === 'sub' && base.equals(dn)),
      );
    const listed = this.seesAll ? undefined : await this.list(viewer.graph, this.searchBases);
    this.whole = listed !== undefined;
    this.known = new Map(listed?.map((each) => [each.dn.key, each]));
  }

  async judge(viewer: SubscriberContext, change: Change): Promise<SubscriptionChange[]> {
    switch (change.kind) {
      case 'reset':
        await this.loadSnapshot(viewer);
        return [change];
      case 'deleted':
        return this.deleted(viewer, change.dn);
      case 'moved':
        return this.moved(viewer, change.dn, change.previousDn);
      case 'added':
      case 'modified':
        return this.written(viewer, change.kind, change.dn);
    }
  }

  private async written(
    viewer: SubscriberContext,
    kind: 'added' | 'modified',
    dn: Dn,
  ): Promise<SubscriptionChange[]> {
    const entry = await this.find(viewer.graph, dn);
    if (!entry) return this.known.has(dn.key) ? this.leave(viewer, dn) : [];
    const isNew = kind === 'added' || (this.whole && !this.known.has(dn.key));
    if (isNew && kind === 'modified') {
      // Content sync reports a rename as a modify, and a feed that never met the entry cannot know better.
      const id = entryId(viewer.graph.model, entry);
      const former = [...this.known.values()].find((each) => each.id === id);
      if (former) return this.moved(viewer, dn, former.dn);
    }
    this.remember(viewer, entry);
    return [{ kind: isNew ? 'added' : 'modified', dn: entry.dn, entry }];
  }

  private deleted(viewer: SubscriberContext, top: Dn): SubscriptionChange[] {
    const beneath = this.knownUnder(top).filter(({ dn }) => !dn.equals(top));
    return [...beneath.map(({ dn }) => dn), top].flatMap((dn) => this.leave(viewer, dn));
  }

  private async moved(
    viewer: SubscriberContext,
    top: Dn,
    from: Dn | undefined,
  ): Promise<SubscriptionChange[]> {
    const { graph } = viewer;
    // Only the spelling of its name has changed.
    if (from?.equals(top)) return this.written(viewer, 'modified', top);
    if (!this.whole) {
      const wasSeen = from ? this.wasSeen(viewer, from) : this.seesAll;
      const entry = await this.find(graph, top);
      if (!entry) return from ? this.deleted(viewer, from) : [];
      for (const { dn } of from ? this.knownUnder(from) : []) this.known.delete(dn.key);
      this.remember(viewer, entry);
      return [
        { kind: wasSeen ? 'moved' : 'added', dn: entry.dn, previousDn: wasSeen ? from : undefined, entry },
      ];
    }

    // With no word of where it began, only a new list shows what has left.
    const now = await this.list(graph, from ? this.regionsUnder(top) : this.searchBases);
    if (!now) return this.judge(viewer, { kind: 'reset' });
    const ids = new Set(now.map(({ id }) => id));
    const arrived = now
      .filter(({ dn }) => dn.isWithin(top) && !this.known.has(dn.key))
      .sort((a, b) => a.dn.key.length - b.dn.key.length);
    const before = from ? this.knownUnder(from) : [...this.known.values()];
    const formerly = new Map(before.map(({ id, dn }) => [id, dn]));
    const entries = await graph.entries(arrived.map(({ dn }) => dn));

    const events: SubscriptionChange[] = [];
    let carried = false;
    for (const [index, each] of arrived.entries()) {
      const { dn, id } = each;
      const entry = entries[index];
      const former = (dn.equals(top) ? from : undefined) ?? formerly.get(id);
      const previousDn = former && this.wasSeen(viewer, former) ? former : undefined;
      if (!entry) continue;
      if (former) this.known.delete(former.key);
      this.known.set(dn.key, each);
      // The move of a subtree's top entry stands for all that go with it.
      if (!(carried && previousDn))
        events.push({ kind: previousDn ? 'moved' : 'added', dn, previousDn, entry });
      carried ||= dn.equals(top) && previousDn !== undefined;
    }
    const left = before.filter(({ id, dn }) => !ids.has(id) && this.known.has(dn.key));
    return [...left.flatMap(({ dn }) => this.leave(viewer, dn)), ...events];
  }

  private leave(viewer: SubscriberContext, dn: Dn): SubscriptionChange[] {
    const wasSeen = this.wasSeen(viewer, dn);
    this.known.delete(dn.key);
    return wasSeen ? [{ kind: 'deleted', dn }] : [];
  }

  private wasSeen(viewer: SubscriberContext, dn: Dn): boolean {
    const byName = this.byName(viewer, dn);
    return byName !== false && (this.known.has(dn.key) || (!this.whole && byName === true));
  }

  /** Whether an entry at this DN is in sight; undefined where that depends on what it holds. */
  private byName(viewer: SubscriberContext, dn: Dn): boolean | undefined {
    const shows = this.covers(dn) && viewer.isVisibleByDn(dn);
    return shows && this.filter !== ALWAYS ? undefined : shows;
  }

  private remember(viewer: SubscriberContext, entry: Entry): void {
    const { dn } = entry;
    if (!this.whole && this.byName(viewer, dn) === true) return;
    this.known.set(dn.key, { dn, id: entryId(viewer.graph.model, entry) });
  }

  private async find(graph: Graph, dn: Dn): Promise<Entry | null> {
    const entry = this.covers(dn) ? await graph.entry(dn) : null;
    return entry && (await entryMatcher(graph, this.filter)(entry)) ? entry : null;
  }

  /** Undefined if the list meets a limit, the gateway's or the server's. */
  private async list(graph: Graph, searchBases: readonly SearchBase[]): Promise<Known[] | undefined> {
    const { model, limits, directory } = graph;
    const attributeList = attributeListFor(model.attributesFor.id.map((type) => type.name));
    const search = {
      filter: this.filter,
      attributeList,
      limit: Math.min(MAX_LISTED, limits.scan),
      scan: true,
    };
    try {
      const parts = await mapAll(searchBases, (region) => directory.search({ ...region, ...search }));
      if (parts.some((part) => part.more)) return undefined;
      return parts.flatMap((part) =>
        part.entries.map((entry) => ({ dn: entry.dn, id: entryId(model, entry) })),
      );
    } catch (error) {
      if (hasCode(error, 'SIZE_LIMIT_EXCEEDED') || hasCode(error, 'LIMIT_EXCEEDED')) return undefined;
      throw error;
    }
  }

  private covers(dn: Dn): boolean {
    return this.searchBases.some(({ base, scope }) => dn.isWithin(base, scope));
  }

  private knownUnder(top: Dn): Known[] {
    return [...this.known.values()].filter(({ dn }) => dn.isWithin(top));
  }

  /** The part of the scope that is this entry or beneath it. */
  private regionsUnder(top: Dn): SearchBase[] {
    return this.searchBases.flatMap((region): SearchBase[] => {
      const { base, scope } = region;
      if (base.isWithin(top)) return [region];
      return top.isWithin(base, scope) ? [{ base: top, scope: scope === 'one' ? 'base' : 'sub' }] : [];
    });
  }
}
