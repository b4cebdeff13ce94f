/** Who is in a group and which groups hold an entry, directly or through other groups. */

import { concatenated } from '../../common/lists.js';
import { andThen, both, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { MEMBER_LISTS } from '../../model/conventions.js';
import { type Graph, union, unseen } from '../graph.js';
import { breadthFirst } from '../breadth-first.js';
import { MEMBERSHIP_KINDS, membersAt, type MembershipKind } from './kinds.js';
import { byName } from '../paging/order.js';
import { memoizePerModel, memoizePerRequest } from '../memoize.js';
import { whileAsync } from '../../common/while-async.js';
import type { Stream } from '../stream.js';
import { dnsIn } from '../values.js';

const kindsIn = memoizePerModel(({ catalog }) =>
  MEMBERSHIP_KINDS.flatMap((kind) => {
    const type = catalog.attribute(kind.attribute);
    return type ? [{ kind, type }] : [];
  }),
);

function eachKind<T>(
  graph: Graph,
  work: (kind: MembershipKind, type: AttributeType) => MaybePromise<T>,
): MaybePromise<T[]> {
  return mapAll(kindsIn(graph.model), ({ kind, type }) => work(kind, type));
}

/** Direct members in stored order, then those of the groups among them, level by level. Each comes once. */
export function streamMembers(graph: Graph, group: Entry, nested: boolean): Stream {
  return breadthFirst(group, {
    beneath: (each) =>
      memoizePerRequest(graph, 'member streams', each.dn.key, () =>
        andThen(
          eachKind(graph, (kind, type) => kind.members(graph, each, type)),
          concatenated,
        ),
      ),
    descendsInto: nested ? (member) => graph.model.classes.is(member, 'Group') : undefined,
  });
}

/** The DNs in `member` and `uniqueMember`, as stored. */
export function loadStoredMemberDns(graph: Graph, group: Entry): MaybePromise<readonly Dn[]> {
  const lists = mapAll(graph.model.catalog.attributes(['member', 'uniqueMember']), (type) =>
    andThen(graph.values(group, type), (values) => dnsIn(graph, group, type, values)),
  );
  return andThen(lists, ([first = [], second = []]) => (second.length === 0 ? first : [...first, ...second]));
}

/** Starts to read a group's member lists while the group itself is still on its way. */
export function readMembersAhead(graph: Graph, dn: Dn): void {
  const [type] = graph.model.catalog.attributes(MEMBER_LISTS);
  if (type) graph.readAhead(dn, type);
}

/** The entries at those DNs. */
export function loadStoredMembers(graph: Graph, group: Entry): MaybePromise<readonly Entry[]> {
  return memoizePerRequest(graph, 'stored members', group.dn.key, () =>
    andThen(loadStoredMemberDns(graph, group), (dns) =>
      andThen(membersAt(graph, dns), (entries) => entries.filter((entry) => entry !== null)),
    ),
  );
}

function directGroupsOf(graph: Graph, entry: Entry): MaybePromise<readonly Entry[]> {
  return memoizePerRequest(graph, 'groups', entry.dn.key, () =>
    andThen(
      eachKind(graph, (kind, type) => kind.groups(graph, entry, type)),
      (lists) => byName(union(lists)),
    ),
  );
}

/** Nearest first, and by name within a level. With `until`, it stops at the level that holds that group. */
export function loadGroups(
  graph: Graph,
  entry: Entry,
  nested: boolean,
  until?: Dn,
): MaybePromise<readonly Entry[]> {
  if (!nested) return directGroupsOf(graph, entry);
  return memoizePerRequest(graph, `nested groups ${until?.key ?? ''}`, entry.dn.key, () => {
    const seen = new Set([entry.dn.key]);
    const levels: (readonly Entry[])[] = [];
    const climb = (): MaybePromise<boolean> =>
      andThen(
        mapAll(levels.at(-1) ?? [entry], (each) => directGroupsOf(graph, each)),
        (lists) => {
          const level = byName(unseen(concatenated(lists), seen));
          levels.push(level);
          return level.length > 0 && !(until && seen.has(until.key));
        },
      );
    return andThen(whileAsync(climb), () => concatenated(levels));
  });
}

export function isInGroup(graph: Graph, entry: Entry, dn: Dn, nested: boolean): MaybePromise<boolean> {
  return memoizePerRequest(graph, `in group ${String(nested)} ${dn.key}`, entry.dn.key, () =>
    andThen(
      // The climb need not wait to hear that the group exists.
      both(
        () => requireGroup(graph, dn),
        () => loadGroups(graph, entry, nested, dn),
      ),
      // The server may have found the group by a spelling that has another key.
      ([group, groups]) => groups.some((each) => each.dn.equals(group.dn)),
    ),
  );
}

/** A question about a group that does not exist has no right answer: "no" would hide a typing mistake. */
export function requireGroup(graph: Graph, dn: Dn): MaybePromise<Entry> {
  return andThen(graph.entry(dn), (group) => {
    if (group && graph.model.classes.is(group, 'Group')) return group;
    throw new DirgraphError(
      'NOT_FOUND',
      `There is no group ${quote(dn.text)}. Look for it with groups(text:).`,
    );
  });
}
