/** Why an entry is in a group: the chains of groups that lead from one to the other. */

import { andThen, both, type MaybePromise } from '../../common/maybe-promise.js';
import { mapInSlices } from '../../common/slices.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { Graph } from '../graph.js';
import { memoizePerRequest } from '../memoize.js';
import { byName } from '../paging/order.js';
import { loadGroups, mapKinds, requireGroup } from './membership.js';
import { shortestPaths } from './shortest-paths.js';

export interface MembershipStep {
  readonly group: Entry;
  /** The attributes by which the group holds the entry, or the group of the step before. */
  readonly via: readonly string[];
}

/**
 * The `first` shortest paths from an entry to a group. Paths of one length are in the order of their groups' names.
 * As in `loadGroups`, a cycle does not make a group a member of itself.
 */
export function loadMembershipPaths(
  graph: Graph,
  entry: Entry,
  { dn, first }: { dn: Dn; first: number },
): MaybePromise<MembershipStep[][]> {
  const loaded = both(
    () => requireGroup(graph, dn),
    () => loadGroups(graph, entry, true),
  );
  return andThen(loaded, ([target, groups]) => {
    const nodes = [entry, ...byName(groups)];
    const numbers = new Map(nodes.map(({ dn: { key } }, number) => [key, number]));
    const to = numbers.get(target.dn.key);
    if (to === undefined || to === 0) return [];
    const edges = mapInSlices(graph.task, nodes, (node) => loadVia(graph, node));
    return andThen(edges, (viaOf) => {
      const successors = viaOf.map((via) =>
        [...via.keys()].flatMap((key) => numbers.get(key) ?? []).sort((a, b) => a - b),
      );
      const step = (from: number, next: number): MembershipStep => {
        const group = nodes[next] as Entry;
        return { group, via: viaOf[from]?.get(group.dn.key) ?? [] };
      };
      return andThen(shortestPaths(graph.task, { successors, from: 0, to, count: first }), (paths) =>
        paths.map((path) => path.slice(1).map((next, index) => step(path[index] as number, next))),
      );
    });
  });
}

/** For the DN key of each group that holds the entry directly, the attributes by which it does. */
function loadVia(graph: Graph, entry: Entry): MaybePromise<ReadonlyMap<string, readonly string[]>> {
  return memoizePerRequest(graph, 'groups by kind', entry.dn.key, () => {
    const found = mapKinds(graph, (kind, type) =>
      andThen(kind.groups(graph, entry, type), (groups) => ({ attribute: kind.attribute, groups })),
    );
    return andThen(found, (kinds) => {
      const via = new Map<string, string[]>();
      for (const { attribute, groups } of kinds)
        for (const { dn } of groups) via.set(dn.key, [...new Set(via.get(dn.key)).add(attribute)]);
      return via;
    });
  });
}
