/** A group's members and an entry's groups, direct or nested, over all the membership kinds in `kinds.ts`. */

import { concatenated } from '../../common/lists.js';
import { andThen, both, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { MEMBER_LISTS, memberAttributeNames } from '../../ldap/membership-attributes.js';
import { type Graph, union, unseen } from '../graph.js';
import type { Join } from '../row-keys.js';
import { loadMemberEntries } from './listed-members.js';
import type { MembershipKind } from './membership-kind.js';
import { membershipKindsOf } from './site-kinds.js';
import { byName } from '../paging/order.js';
import { memoizePerModel, memoizePerRequest } from '../memoize.js';
import { whileAsync } from '../../common/while-async.js';
import { breadthFirst, type Stream } from '../stream.js';
import { dnsIn } from '../values.js';

const DN_LISTS = memberAttributeNames('dn');

const availableKinds = memoizePerModel((model) =>
  membershipKindsOf(model).flatMap((kind) => {
    const type = model.catalog.attribute(kind.attribute);
    return type ? [{ kind, type }] : [];
  }),
);

export function mapKinds<T>(
  graph: Graph,
  work: (kind: MembershipKind, type: AttributeType) => MaybePromise<T>,
): MaybePromise<T[]> {
  return mapAll(availableKinds(graph.model), ({ kind, type }) => work(kind, type));
}

/** Every kind of membership as a join from groups to members. Undefined if one cannot be expressed so. */
export function loadMembershipJoins(graph: Graph): MaybePromise<readonly Join[] | undefined> {
  return andThen(
    mapKinds(graph, (kind, type) => kind.join(graph, type)),
    (joins) => (joins.every((join) => join !== undefined) ? joins : undefined),
  );
}

/**
 * A group's direct members in stored order and, if `nested`, those of its subgroups, breadth first. None is repeated.
 */
export function streamMembers(graph: Graph, group: Entry, nested: boolean): Stream {
  return breadthFirst(group, {
    childrenOf: (each) =>
      memoizePerRequest(graph, 'member streams', each.dn.key, () =>
        andThen(
          mapKinds(graph, (kind, type) => kind.members(graph, each, type)),
          concatenated,
        ),
      ),
    shouldDescend: nested ? (member) => graph.model.classes.is(member, 'Group') : undefined,
  });
}

/** The DNs in a group's DN-valued member attributes, such as `member`, as they are stored. */
export function loadStoredMemberDns(graph: Graph, group: Entry): MaybePromise<readonly Dn[]> {
  const lists = mapAll(graph.model.catalog.attributes(DN_LISTS), (type) =>
    andThen(graph.values(group, type), (values) => dnsIn(graph, group, type, values)),
  );
  return andThen(lists, (all) => {
    const filled = all.filter((dns) => dns.length > 0);
    return filled.length > 1 ? concatenated(filled) : (filled[0] ?? []);
  });
}

/** Prefetches a group's member lists, in parallel with the read of the group itself. */
export function prefetchMembers(graph: Graph, dn: Dn): void {
  const [type] = graph.model.catalog.attributes(MEMBER_LISTS);
  if (type) graph.prefetch(dn, type);
}

/** The visible entries that a group's stored member DNs name. */
export function loadStoredMembers(graph: Graph, group: Entry): MaybePromise<readonly Entry[]> {
  return memoizePerRequest(graph, 'stored members', group.dn.key, () =>
    andThen(loadStoredMemberDns(graph, group), (dns) =>
      andThen(loadMemberEntries(graph, dns), (entries) => entries.filter((entry) => entry !== null)),
    ),
  );
}

function loadDirectGroups(graph: Graph, entry: Entry): MaybePromise<readonly Entry[]> {
  return memoizePerRequest(graph, 'groups', entry.dn.key, () =>
    andThen(
      mapKinds(graph, (kind, type) => kind.groups(graph, entry, type)),
      (lists) => byName(union(lists)),
    ),
  );
}

/**
 * An entry's groups, nearest first and by name within a level. With `until`, stops at the level that contains that
 * group.
 */
export function loadGroups(
  graph: Graph,
  entry: Entry,
  nested: boolean,
  until?: Dn,
): MaybePromise<readonly Entry[]> {
  if (!nested) return loadDirectGroups(graph, entry);
  return memoizePerRequest(graph, `nested groups ${until?.key ?? ''}`, entry.dn.key, () => {
    const seen = new Set([entry.dn.key]);
    const levels: (readonly Entry[])[] = [];
    const loadNextLevel = (): MaybePromise<boolean> =>
      andThen(
        mapAll(levels.at(-1) ?? [entry], (each) => loadDirectGroups(graph, each)),
        (lists) => {
          const level = byName(unseen(concatenated(lists), seen));
          levels.push(level);
          return level.length > 0 && !(until && seen.has(until.key));
        },
      );
    return andThen(whileAsync(loadNextLevel), () => concatenated(levels));
  });
}

export function isInGroup(graph: Graph, entry: Entry, dn: Dn, nested: boolean): MaybePromise<boolean> {
  return memoizePerRequest(graph, `in group ${String(nested)} ${dn.key}`, entry.dn.key, () =>
    andThen(
      // Check that the group exists in parallel with loading the entry's groups.
      both(
        () => requireGroup(graph, dn),
        () => loadGroups(graph, entry, nested, dn),
      ),
      // Compare with the group's own DN: the server may have found it by a spelling that has another DN key.
      ([group, groups]) => groups.some((each) => each.dn.equals(group.dn)),
    ),
  );
}

/** Reads a group, or throws NOT_FOUND. Answering "not a member" for a missing group would hide a typing mistake. */
export function requireGroup(graph: Graph, dn: Dn): MaybePromise<Entry> {
  return andThen(graph.entry(dn), (group) => {
    if (group && graph.model.classes.is(group, 'Group')) return group;
    throw new DirgraphError(
      'NOT_FOUND',
      `There is no group ${quote(dn.text)}. Look for it with groups(text:).`,
    );
  });
}
