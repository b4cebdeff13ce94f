/** Chooses how to answer a search whose condition has links. See docs/internals/link-conditions.md. */

import type { Slot } from '../../common/fair-queue.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import type { Entry } from '../../ldap/entry.js';
import { equal, NEVER, not, or } from '../../ldap/filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Graph } from '../graph.js';
import { requireGroup } from '../membership/membership.js';
import { memoizePerRequest } from '../memoize.js';
import {
  attributeListOf,
  type ResultSource,
  type SearchBase,
  streamResultSource,
} from '../paging/result-source.js';
import { deferred, type ResultList, withRows } from '../stream.js';
import {
  allOf,
  anyOf,
  type Condition,
  groupsNamedIn,
  hasLinks,
  type LinkCondition,
  matching,
  noneOf,
} from './condition.js';
import type { EntryPredicate } from './entry-matcher.js';
import { loadJoinedRows } from './joined-rows.js';
import { MAX_FOLLOWED_ENTRIES } from './link-predicate.js';
import { type Bounds, ShortLists } from './short-lists.js';

/** The ways to apply a condition that work on any condition, by testing entries one by one. */
interface ByEntry {
  readonly predicateFor: (condition: Condition) => EntryPredicate;
  readonly sourceFor: (condition: Condition) => ResultSource;
}

/** Up to these, following links costs less than scanning whole lists. */
const SELECTIVE: Bounds = { searched: 100, linked: MAX_FOLLOWED_ENTRIES };
/** For when whole lists cannot be had, as under a size limit. */
const WITHOUT_JOINS: Bounds = { searched: 5000, linked: 20_000 };

export function applyLinks(
  graph: Graph,
  searchBases: readonly SearchBase[],
  condition: Condition,
  byEntry: ByEntry,
): ResultSource {
  const referrals = new Set<string>();
  const selective = new ShortLists(graph, byEntry.predicateFor, SELECTIVE, referrals);
  const withoutJoins = (remaining: Condition): ResultSource =>
    lazySource(graph, () =>
      andThen(
        new ShortLists(graph, byEntry.predicateFor, WITHOUT_JOINS, referrals).list(searchBases, remaining),
        (entries) => (entries ? sourceOf(graph, entries) : byEntry.sourceFor(remaining)),
      ),
    );
  const choose = (remaining: Condition): MaybePromise<ResultSource> => {
    if (!hasLinks(remaining)) return byEntry.sourceFor(remaining);
    return andThen(selective.list(searchBases, remaining), (entries) =>
      entries
        ? sourceOf(graph, entries)
        : joinedSource(graph, searchBases, remaining, withoutJoins(remaining)),
    );
  };
  // A group that does not exist is an error, even if the answer turns out not to depend on it.
  const checkAndRewrite = (): MaybePromise<Condition> =>
    andThen(
      mapAll(groupsNamedIn(condition), (dn) => requireGroup(graph, dn)),
      () => linksToFilters(selective, condition),
    );
  const source = lazySource(graph, () =>
    andThen(memoizePerRequest(graph, 'links as filters', condition, checkAndRewrite), choose),
  );
  return withReferrals(source, referrals);
}

/** Adds the referrals of the searches at the far ends of links, as an entry on another server could match there. */
function withReferrals(source: ResultSource, referrals: ReadonlySet<string>): ResultSource {
  const including = (own: readonly string[]): readonly string[] => [...new Set([...own, ...referrals])];
  const extend = (list: ResultList): ResultList =>
    referrals.size === 0 ? list : { ...list, referrals: including(list.referrals) };
  return {
    ...source,
    firstPage: (size) => andThen(source.firstPage(size), extend),
    rows: (attributes, slot) => andThen(source.rows(attributes, slot), (rows) => rows && extend(rows)),
    forEachBatch: (...args) => source.forEachBatch(...args).then(including),
  };
}

/** Replaces each link that has few matching targets by a filter on their DNs, innermost first. */
function linksToFilters(lists: ShortLists, condition: Condition): MaybePromise<Condition> {
  switch (condition.kind) {
    case 'all':
    case 'any':
      return andThen(
        mapAll(condition.conditions, (each) => linksToFilters(lists, each)),
        condition.kind === 'all' ? allOf : anyOf,
      );
    case 'none':
      return andThen(linksToFilters(lists, condition.condition), noneOf);
    case 'link':
      return andThen(linksToFilters(lists, condition.where), (where) =>
        linkToFilter(lists, { ...condition, where }),
      );
    default:
      return condition;
  }
}

function linkToFilter(lists: ShortLists, link: LinkCondition): MaybePromise<Condition> {
  const { relation, count } = link;
  if (relation.edge === 'membership' || relation.isReverse || relation.nested || count.enough > 1)
    return link;
  const { attribute } = relation.edge;
  // A filter would also match the attribute's subtypes, and would miss a `uniqueMember` that ends in a UID.
  if (attribute.kind !== 'dn' || attribute.subtypes.length > 0) return link;
  return andThen(lists.matchesOf(link), (targets) => {
    if (!targets) return link;
    const some = or(targets.map(({ dn }) => equal(attribute.name, dn.wire)));
    return matching(or([count.accepts(1) ? some : NEVER, count.accepts(0) ? not(some) : NEVER]));
  });
}

function sourceOf(graph: Graph, entries: readonly Entry[]): ResultSource {
  return streamResultSource(
    graph,
    withRows(
      deferred(() => entries),
      () => entries,
    ),
  );
}

/** A source that is chosen when it is first read, which a page from a stored snapshot never needs. `choose` takes no slot. */
function lazySource(graph: Graph, choose: () => MaybePromise<ResultSource>): ResultSource {
  let chosen: MaybePromise<ResultSource> | undefined;
  const source = (): MaybePromise<ResultSource> => (chosen ??= choose());
  return {
    firstPage: (size) => andThen(source(), (each) => each.firstPage(size)),
    rows: (attributes, slot) => andThen(source(), (each) => each.rows(attributes, slot)),
    forEachBatch: async (...args) => (await source()).forEachBatch(...args),
    load: (dns, uncachedList) => graph.entries(dns, uncachedList),
  };
}

/** `fallback` answers if the joins turn out not to be possible. */
function joinedSource(
  graph: Graph,
  searchBases: readonly SearchBase[],
  condition: Condition,
  fallback: ResultSource,
): ResultSource {
  // Only finished results are shared. A pending one may be waiting for the slot that the next reader holds.
  const results = new Map<string, ResultList>();
  let isPossible = true;
  const join = (
    attributes: readonly AttributeType[],
    slot: Slot | undefined,
  ): MaybePromise<ResultList | null> => {
    if (!isPossible) return null;
    const { key } = attributeListOf(attributes);
    return (
      results.get(key) ??
      andThen(loadJoinedRows(graph, { searchBases, condition, attributes }, slot), (rows) => {
        if (rows) results.set(key, rows);
        else isPossible = false;
        return rows;
      })
    );
  };
  return {
    ...fallback,
    firstPage: (size) =>
      andThen(
        graph.withScanSlot((slot) => join([], slot)),
        (rows) => (rows ? loadFirstPage(graph, rows, size) : fallback.firstPage(size)),
      ),
    rows: (attributes, slot) =>
      andThen(join(attributes, slot), (rows) => rows ?? fallback.rows(attributes, slot)),
  };
}

/** Reads the entries of the first rows, and more in place of any that have been deleted since they were listed. */
function loadFirstPage(graph: Graph, rows: ResultList, size: number, count = size): MaybePromise<ResultList> {
  return andThen(graph.entries(rows.entries.slice(0, count).map(({ dn }) => dn)), (loaded) => {
    const entries = loaded.filter((entry) => entry !== null);
    const more = count < rows.entries.length;
    if (more && entries.length < size) return loadFirstPage(graph, rows, size, count + size - entries.length);
    return { entries, more, referrals: rows.referrals };
  });
}
