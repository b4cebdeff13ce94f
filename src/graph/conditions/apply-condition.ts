/** Applies a `Condition` to a list. The server evaluates what a filter can express, and the gateway tests the rest. */

import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import type { SearchOptions } from '../../directory/directory.js';
import { ALWAYS } from '../../ldap/filter.js';
import { applyLinks } from './apply-links.js';
import { allOf, approximateFilter, type Condition, groupsNamedIn, hasLinks, partsOf } from './condition.js';
import type { Graph } from '../graph.js';
import {
  type ResultSource,
  loaderFor,
  type SearchBase,
  searchResultSource,
  searchStream,
  streamResultSource,
} from '../paging/result-source.js';
import { requireGroup, streamMembers } from '../membership/membership.js';
import { memoizePerRequest } from '../memoize.js';
import { entryMatcher, type EntryPredicate, valueTestFor } from './entry-matcher.js';
import { linkPredicate } from './link-predicate.js';
import { breadthFirst, deferred, filtered, filteredByValues, forEachBatch, type Stream } from '../stream.js';

/** Where a list's candidate entries come from: a search, or a stream such as a group's members. */
export type ListOrigin =
  { readonly searchBases: readonly SearchBase[]; readonly options?: SearchOptions } | Stream;

export function applyCondition(graph: Graph, origin: ListOrigin, condition: Condition): ResultSource {
  if (typeof origin === 'function' || origin.options || !hasLinks(condition))
    return applyByEntry(graph, origin, condition);
  return applyLinks(graph, origin.searchBases, condition, {
    predicateFor: (part) => predicateFor(graph, part),
    sourceFor: (rest) => applyByEntry(graph, origin, rest),
  });
}

function applyByEntry(graph: Graph, origin: ListOrigin, condition: Condition): ResultSource {
  if (typeof origin === 'function') return streamResultSource(graph, filterStream(graph, origin, condition));
  if (condition.kind === 'filter') return searchResultSource(graph, { ...origin, filter: condition.filter });

  const parts = partsOf(condition);
  const membership = parts.find((part) => part.kind === 'memberOf');
  if (membership && !origin.options) {
    // A group is nearly always smaller than the directory, so start from its members and test each of them.
    const inScope = filtered(streamGroupMembers(graph, membership), (entry) =>
      origin.searchBases.some(({ base, scope }) => entry.dn.isWithin(base, scope)),
    );
    return applyCondition(graph, inScope, allOf(parts.filter((part) => part !== membership)));
  }
  const candidates = searchStream(graph, { ...origin, filter: approximateFilter(condition, 'wide') });
  const source = applyCondition(graph, candidates, allOf(parts.filter((part) => part.kind !== 'filter')));
  return { ...source, load: loaderFor(graph, origin.options) };
}

function filterStream(graph: Graph, stream: Stream, condition: Condition): Stream {
  if (condition.kind === 'filter' && condition.filter === ALWAYS) return stream;
  const valueTest = condition.kind === 'filter' && valueTestFor(graph.model, condition.filter);
  if (valueTest) return filteredByValues(graph.task, stream, valueTest);
  // A group that does not exist is an error even if there is no entry to test against it.
  return deferred(() =>
    andThen(
      mapAll(groupsNamedIn(condition), (dn) => requireGroup(graph, dn)),
      () =>
        filtered(
          stream,
          graph.once(condition, () => predicateFor(graph, condition)),
        ),
    ),
  );
}

export function streamGroupMembers(
  graph: Graph,
  { groups, nested }: Condition & { kind: 'memberOf' },
): Stream {
  return deferred(() =>
    andThen(
      mapAll(groups, (dn) => requireGroup(graph, dn)),
      (entries) => {
        const streams = entries.map((group) => streamMembers(graph, group, nested));
        // A traversal of one level concatenates its streams, and removes duplicates.
        return entries[0]
          ? breadthFirst(entries[0], { childrenOf: () => streams, shouldDescend: undefined })
          : [];
      },
    ),
  );
}

function predicateFor(graph: Graph, condition: Condition): EntryPredicate {
  switch (condition.kind) {
    case 'filter':
      return entryMatcher(graph, condition.filter);
    case 'all':
    case 'any': {
      const tests = condition.conditions.map((each) => predicateFor(graph, each));
      return (entry) =>
        andThen(
          mapAll(tests, (test) => test(entry)),
          (results) => (condition.kind === 'all' ? results.every(Boolean) : results.some(Boolean)),
        );
    }
    case 'none': {
      const test = predicateFor(graph, condition.condition);
      return (entry) => andThen(test(entry), (result) => !result);
    }
    case 'computed':
      return (entry) => condition.test(graph, entry);
    case 'value':
      return (entry) =>
        andThen(graph.values(entry, condition.attribute), (values) => values.some(condition.accepts));
    case 'memberOf':
      return (entry) => andThen(loadMemberKeys(graph, condition), (keys) => keys.has(entry.dn.key));
    case 'link':
      return memoizedLinkPredicate(graph, condition);
  }
}

/** A link's predicate remembers the entries that it has tested, so an operation has one for each link. */
function memoizedLinkPredicate(graph: Graph, link: Condition & { kind: 'link' }): EntryPredicate {
  return graph.once(link, () => linkPredicate(graph, link, predicateFor(graph, link.where)));
}

function loadMemberKeys(
  graph: Graph,
  condition: Condition & { kind: 'memberOf' },
): MaybePromise<ReadonlySet<string>> {
  return memoizePerRequest(
    graph,
    condition.nested ? 'nested members' : 'members',
    condition.groups.length === 1 && condition.groups[0] ? condition.groups[0].key : condition,
    async () => {
      const keys = new Set<string>();
      // With no slot: the list that this condition filters may hold the request's slot, and is waiting for these keys.
      await forEachBatch(graph, streamGroupMembers(graph, condition), undefined, (batch) => {
        for (const { dn } of batch) keys.add(dn.key);
      });
      return keys;
    },
  );
}
