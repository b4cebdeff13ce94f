/** Applies a condition: at the server as far as it can go there, and to entries in hand for the rest. */

import { after, mapAll, type MaybePromise } from '../directory/maybe-promise.js';
import type { SearchOptions } from '../directory/directory.js';
import { ALWAYS } from '../ldap/filter.js';
import { allOf, bound, type Condition, groupsNamedIn } from './condition.js';
import type { Graph } from './graph.js';
import {
  type Listing,
  loaderFor,
  type Region,
  searchListing,
  searchStream,
  streamListing,
} from './listing.js';
import { groupAt, membersOf } from './membership.js';
import { remember } from './remember.js';
import { satisfies, type Test } from './satisfies.js';
import { filtered, type Stream, waitFor } from './stream.js';

/** What a list is drawn from. */
export type Origin = { readonly regions: readonly Region[]; readonly options?: SearchOptions } | Stream;

export function narrow(graph: Graph, origin: Origin, condition: Condition): Listing {
  if (typeof origin === 'function') return streamListing(graph, sift(graph, origin, condition));
  if (condition.kind === 'filter') return searchListing(graph, { ...origin, filter: condition.filter });

  const parts = condition.kind === 'all' ? condition.conditions : [condition];
  const membership = parts.find((part) => part.kind === 'memberOf');
  if (membership && !origin.options) {
    // A group is nearly always smaller than the directory, so its members are the ones to sift.
    const inRegion = filtered(membersAt(graph, membership), (entry) =>
      origin.regions.some(({ base, scope }) => entry.dn.isWithin(base, scope)),
    );
    return narrow(graph, inRegion, allOf(parts.filter((part) => part !== membership)));
  }
  const candidates = searchStream(graph, { ...origin, filter: bound(condition, 'wide') });
  const sifted = narrow(graph, candidates, allOf(parts.filter((part) => part.kind !== 'filter')));
  return { ...sifted, load: loaderFor(graph, origin.options) };
}

function sift(graph: Graph, stream: Stream, condition: Condition): Stream {
  if (condition.kind === 'filter' && condition.filter === ALWAYS) return stream;
  return function* (size, referrals) {
    // A group that does not exist is an error even if there is no entry to test against it.
    yield* waitFor(mapAll(groupsNamedIn(condition), (dn) => groupAt(graph, dn)));
    yield* filtered(stream, testOf(graph, condition))(size, referrals);
  };
}

function membersAt(graph: Graph, { group, nested }: Condition & { kind: 'memberOf' }): Stream {
  return function* (size, referrals) {
    yield* membersOf(graph, yield* waitFor(groupAt(graph, group)), nested)(size, referrals);
  };
}

function testOf(graph: Graph, condition: Condition): Test {
  switch (condition.kind) {
    case 'filter':
      return satisfies(graph, condition.filter);
    case 'all':
    case 'any': {
      const tests = condition.conditions.map((each) => testOf(graph, each));
      return (entry) =>
        after(
          mapAll(tests, (test) => test(entry)),
          (verdicts) => (condition.kind === 'all' ? verdicts.every(Boolean) : verdicts.some(Boolean)),
        );
    }
    case 'none': {
      const test = testOf(graph, condition.condition);
      return (entry) => after(test(entry), (verdict) => !verdict);
    }
    case 'value':
      return (entry) =>
        after(graph.values(entry, condition.attribute), (values) => values.some(condition.accepts));
    case 'memberOf':
      return (entry) => after(memberKeys(graph, condition), (keys) => keys.has(entry.dn.key));
  }
}

function memberKeys(
  graph: Graph,
  condition: Condition & { kind: 'memberOf' },
): MaybePromise<ReadonlySet<string>> {
  return remember(graph, condition.nested ? 'nested members' : 'members', condition.group.key, async () => {
    const { entries } = await streamListing(graph, membersAt(graph, condition)).all([]);
    return new Set(entries.map((entry) => entry.dn.key));
  });
}
