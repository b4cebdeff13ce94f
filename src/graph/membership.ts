/** Who is in a group and which groups hold an entry, directly or through other groups. */

import { after, mapAll, type MaybePromise } from '../directory/maybe-promise.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { DirgraphError, quote } from '../ldap/errors.js';
import type { AttributeType } from '../ldap/subschema.js';
import { type Graph, union, unseen } from './graph.js';
import { levelByLevel } from './levels.js';
import type { Stream } from './listing.js';
import { MEMBERSHIP_KINDS, type MembershipKind } from './membership-kinds.js';
import { byName } from './order.js';

function eachKind<T>(
  graph: Graph,
  work: (kind: MembershipKind, type: AttributeType) => MaybePromise<T>,
): MaybePromise<T[]> {
  const kinds = MEMBERSHIP_KINDS.flatMap((kind) => {
    const type = graph.model.vocabulary.attribute(kind.attribute);
    return type ? [{ kind, type }] : [];
  });
  return mapAll(kinds, ({ kind, type }) => work(kind, type));
}

/** Direct members in stored order, then those of the groups among them, level by level. Each comes once. */
export function membersOf(graph: Graph, group: Entry, nested: boolean): Stream {
  return levelByLevel(group, {
    beneath: (each) =>
      after(
        eachKind(graph, (kind, type) => kind.members(graph, each, type)),
        (streams) => streams.flat(),
      ),
    descendsInto: nested ? (member) => graph.model.classes.is(member, 'Group') : undefined,
  });
}

function directGroupsOf(graph: Graph, entry: Entry): MaybePromise<readonly Entry[]> {
  return after(
    eachKind(graph, (kind, type) => kind.groups(graph, entry, type)),
    (lists) => byName(union(lists)),
  );
}

/** Nearest first, and by name within a level. With `until`, it stops at the level that holds that group. */
export function groupsOf(
  graph: Graph,
  entry: Entry,
  nested: boolean,
  until?: Dn,
): MaybePromise<readonly Entry[]> {
  if (!nested) return directGroupsOf(graph, entry);
  const seen = new Set([entry.dn.key]);
  const levels: (readonly Entry[])[] = [];
  const add = (lists: (readonly Entry[])[]): readonly Entry[] => {
    const level = byName(unseen(lists.flat(), seen));
    levels.push(level);
    return until && seen.has(until.key) ? [] : level;
  };
  // A loop, not recursion: warm levels are climbed synchronously, and may be more than the stack is deep.
  const climb = (from: readonly Entry[]): MaybePromise<readonly Entry[]> => {
    for (let level = from; level.length > 0;) {
      const above = mapAll(level, (each) => directGroupsOf(graph, each));
      if (above instanceof Promise) return above.then((lists) => climb(add(lists)));
      level = add(above);
    }
    return levels.flat();
  };
  return climb([entry]);
}

export function isInGroup(graph: Graph, entry: Entry, dn: Dn, nested: boolean): MaybePromise<boolean> {
  return after(groupAt(graph, dn), (group) =>
    after(groupsOf(graph, entry, nested, group.dn), (groups) =>
      groups.some((each) => each.dn.equals(group.dn)),
    ),
  );
}

/** A question about a group that does not exist has no right answer: "no" would hide a typing mistake. */
export function groupAt(graph: Graph, dn: Dn): MaybePromise<Entry> {
  return after(graph.entry(dn), (group) => {
    if (group && graph.model.classes.is(group, 'Group')) return group;
    throw new DirgraphError(
      'NOT_FOUND',
      `There is no group ${quote(dn.text)}. Look for it with groups(text:).`,
    );
  });
}
