/**
 * Lists the entries that meet a selective condition, without a scan. For a link it finds the few entries that match at
 * the far end, and follows the link back from them.
 */

import { concatenated } from '../../common/lists.js';
import { andThen, mapAll, type MaybePromise, recover } from '../../common/maybe-promise.js';
import { mapInSlices } from '../../common/slices.js';
import type { Entry } from '../../ldap/entry.js';
import { ALWAYS, NEVER } from '../../ldap/filter.js';
import { type Graph, union } from '../graph.js';
import { requireGroup, streamMembers } from '../membership/membership.js';
import { memoizePerRequest } from '../memoize.js';
import { type SearchBase, searchStream } from '../paging/result-source.js';
import { resolveSearchBases } from '../search-bases.js';
import type { Stream } from '../stream.js';
import { approximateFilter, type Condition, type LinkCondition, partsOf } from './condition.js';
import type { EntryPredicate } from './entry-matcher.js';
import { isOverLimit } from './joined-rows.js';
import { readWhile, streamLinked } from './linked-entries.js';

/** How long a list may be. */
export interface Bounds {
  /** The result of a search. */
  readonly searched: number;
  /** The entries that one link leads to, from all of its matches together. */
  readonly linked: number;
}

/** Null if the list is longer than the bounds or the server allow. */
type ShortList = readonly Entry[] | null;

export class ShortLists {
  constructor(
    private readonly graph: Graph,
    private readonly predicateFor: (condition: Condition) => EntryPredicate,
    private readonly bounds: Bounds,
    /** The referrals of every search are added to it. */
    private readonly referrals: Set<string>,
  ) {}

  /** The entries at the far end of a link that meet its `where`. */
  matchesOf({ where }: LinkCondition): MaybePromise<ShortList> {
    const { graph, bounds } = this;
    return memoizePerRequest(graph, bounds, where, () => this.list(resolveSearchBases(graph.model), where));
  }

  list(searchBases: readonly SearchBase[], condition: Condition): MaybePromise<ShortList> {
    const parts = partsOf(condition);
    return andThen(
      mapAll(parts, (part) => this.listThroughLinks(searchBases, part)),
      (lists) => {
        const [first, ...others] = lists.filter((list) => list !== null);
        if (!first) return this.search(searchBases, condition);
        const keySets = others.map((list) => new Set(list.map(({ dn }) => dn.key)));
        const candidates = first.filter(
          ({ dn }) =>
            keySets.every((keys) => keys.has(dn.key)) &&
            searchBases.some(({ base, scope }) => dn.isWithin(base, scope)),
        );
        return this.filter(
          candidates,
          parts.filter((_part, index) => lists[index] === null),
        );
      },
    );
  }

  private listThroughLinks(
    searchBases: readonly SearchBase[],
    condition: Condition,
  ): MaybePromise<ShortList> {
    const { graph, bounds } = this;
    switch (condition.kind) {
      case 'link':
        return condition.count.accepts(0) ? null : this.listLinking(condition);
      case 'memberOf':
        return andThen(
          mapAll(condition.groups, (dn) => requireGroup(graph, dn)),
          (groups) => {
            const streams = groups.map((group) => streamMembers(graph, group, condition.nested));
            return andThen(this.readAll(streams, bounds.linked), (lists) => lists && union(lists));
          },
        );
      case 'any':
        return andThen(
          mapAll(condition.conditions, (each) => this.list(searchBases, each)),
          (lists) => (lists.every((list) => list !== null) ? union(lists) : null),
        );
      default:
        return null;
    }
  }

  private listLinking(link: LinkCondition): MaybePromise<ShortList> {
    const { graph, bounds } = this;
    const backwards = { ...link.relation, isReverse: !link.relation.isReverse };
    const loaded = andThen(this.matchesOf(link), (matches) => {
      const streams = matches?.map((match) => streamLinked(graph, match, backwards));
      return streams ? this.readAll(streams, bounds.linked) : null;
    });
    return andThen(loaded, (lists) => {
      if (!lists) return null;
      const counts = new Map<string, number>();
      for (const { dn } of concatenated(lists)) counts.set(dn.key, (counts.get(dn.key) ?? 0) + 1);
      return union(lists).filter(({ dn }) => link.count.accepts(counts.get(dn.key) ?? 0));
    });
  }

  /** Searches with as much of the condition as a filter can express, and tests the rest. */
  private search(searchBases: readonly SearchBase[], condition: Condition): MaybePromise<ShortList> {
    const filter = approximateFilter(condition, 'wide');
    if (filter === ALWAYS || filter === NEVER) return filter === NEVER ? [] : null;
    const rest = partsOf(condition).filter((part) => part.kind !== 'filter');
    return andThen(
      this.readAll([searchStream(this.graph, { searchBases, filter })], this.bounds.searched),
      (lists) => lists && this.filter(concatenated(lists), rest),
    );
  }

  /** Tests one condition after another, so that links are followed only from the entries that have passed the filter. */
  private filter(
    entries: readonly Entry[],
    [first, ...rest]: readonly Condition[],
  ): MaybePromise<readonly Entry[]> {
    if (!first || entries.length === 0) return entries;
    return andThen(mapInSlices(this.graph.task, entries, this.predicateFor(first)), (results) =>
      this.filter(
        entries.filter((_entry, index) => results[index]),
        rest,
      ),
    );
  }

  /** Reads the streams side by side, so that their reads are batched. Null if together they have over `max` entries. */
  private readAll(streams: readonly Stream[], max: number): MaybePromise<(readonly Entry[])[] | null> {
    let length = 0;
    const read = (stream: Stream): MaybePromise<readonly Entry[]> => {
      const batches: (readonly Entry[])[] = [];
      const done = readWhile(this.graph, stream, Math.ceil(max / streams.length) + 1, (batch) => {
        batches.push(batch);
        return (length += batch.length) <= max;
      });
      return andThen(done, (referrals) => {
        for (const url of referrals) this.referrals.add(url);
        return concatenated(batches);
      });
    };
    return recover(
      () =>
        andThen(
          mapInSlices(this.graph.task, streams, (stream) => (length > max ? [] : read(stream))),
          (lists) => (length > max ? null : lists),
        ),
      (error) => {
        if (isOverLimit(error)) return null;
        throw error;
      },
    );
  }
}
