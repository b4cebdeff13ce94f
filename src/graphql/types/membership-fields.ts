/** The fields of `Entry` that list its groups, test several at once, and say why it is in one. */

import { andThen, both, type MaybePromise } from '../../common/maybe-promise.js';
import type { Graph } from '../../graph/graph.js';
import { loadGroups } from '../../graph/membership/membership.js';
import { loadMembershipPaths, type MembershipStep } from '../../graph/membership/paths.js';
import { loadGroupsWithWarnings } from '../../graph/membership/with-warnings.js';
import { deferred } from '../../graph/stream.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { checkTerms } from '../inputs/list-arguments.js';
import { checkFirst } from '../inputs/page-arguments.js';
import { resolver } from '../resolver.js';
import type { TypeRefs } from '../type-refs.js';
import type { Lists } from './lists.js';

const DEFAULT_PATHS = 10;

export function addMembershipFields({ builder, interfaces }: TypeRefs, lists: Lists): void {
  const step = builder.objectRef<MembershipStep>('MembershipStep').implement({
    description: 'A group that directly holds the entry, or the group of the step before.',
    fields: (t) => ({
      group: t.field({ type: interfaces.Group, nullable: false, resolve: ({ group }) => group }),
      via: t.stringList({
        nullable: false,
        description: 'The attributes that make it so, such as `member` or `gidNumber`.',
        resolve: ({ via }) => via,
      }),
    }),
  });
  const path = builder.objectRef<{ steps: readonly MembershipStep[] }>('MembershipPath').implement({
    description: 'One way in which an entry is in a group. It visits no group twice.',
    fields: (t) => ({
      steps: t.field({
        type: [step],
        nullable: false,
        description: 'From a group that holds the entry directly, to the group that was asked for.',
        resolve: ({ steps }) => steps,
      }),
    }),
  });
  builder.interfaceFields(interfaces.Entry, (t) => ({
    groups: t.field(
      lists.field<Entry, { nested: boolean | null }>({
        of: 'Group',
        description: 'The groups in `memberOf`, as a list that can be filtered, sorted and paginated.',
        args: { nested: t.arg.boolean({ defaultValue: false }) },
        from: (graph, entry, { nested }) =>
          deferred(() => loadGroupsWithWarnings(graph, entry, nested ?? false)),
      }),
    ),
    inGroups: t.field({
      type: ['Boolean'],
      nullable: { list: true, items: true },
      description: 'Whether it is in each group, in the order given. Null for a group that does not exist.',
      args: { dns: t.arg({ type: ['DN'], required: true }), nested: t.arg.boolean({ defaultValue: true }) },
      resolve: resolver((_graph, entry, { dns, nested }, { noStaleGraph }) =>
        isInGroups(noStaleGraph, entry, dns, nested ?? true),
      ),
    }),
    membershipPaths: t.field({
      type: [path],
      description:
        'Why it is in a group: the shortest paths first. Empty if it is not a member. Fails with `NOT_FOUND` if there is no such group.',
      args: {
        group: t.arg({ type: 'DN', required: true }),
        first: t.arg.int({ defaultValue: DEFAULT_PATHS }),
      },
      resolve: resolver((graph, entry, { group, first }) => {
        const count = checkFirst(graph, first ?? DEFAULT_PATHS, DEFAULT_PATHS);
        return andThen(loadMembershipPaths(graph, entry, { dn: group, first: count }), (paths) => {
          graph.chargeBudget(paths.reduce((sum, steps) => sum + steps.length, 0));
          return paths.map((steps) => ({ steps }));
        });
      }),
    }),
  }));
}

function isInGroups(
  graph: Graph,
  entry: Entry,
  dns: readonly Dn[],
  nested: boolean,
): MaybePromise<(boolean | null)[]> {
  checkTerms(graph, dns.length);
  const loaded = both(
    () => graph.entries(dns),
    () => loadGroups(graph, entry, nested),
  );
  return andThen(loaded, ([named, own]) => {
    const keys = new Set(own.map(({ dn }) => dn.key));
    return named.map((group) =>
      group && graph.model.classes.is(group, 'Group') ? keys.has(group.dn.key) : null,
    );
  });
}
