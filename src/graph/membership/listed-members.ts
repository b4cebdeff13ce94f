/** The membership kinds in which a group lists its members, by DN or by username. */

import { concatenated } from '../../common/lists.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { equalityKey } from '../../ldap/matching.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { type Graph, unseen } from '../graph.js';
import { equalityKeys, OWN_DN, valueKeys } from '../row-keys.js';
import {
  loadMemberDns,
  mayNamePlaceholders,
  resolvePrincipal,
  resolvesAnyPrincipal,
} from './foreign-principals.js';
import { attributeListOf } from '../paging/result-source.js';
import { dnInMemberUid, isDn, isOutsideBase, MEMBER_OUTSIDE_BASE, memberUidInOtherCase } from './warnings.js';
import { deferred, inBatches, type Stream, withRows } from '../stream.js';
import { distinctDnsIn } from '../values.js';
import type { MembershipKind } from './membership-kind.js';

/** The group lists its members' DNs, as in `member`. */
export function storedDns(attribute: string): MembershipKind {
  const hasPrincipals = attribute === 'member';
  return {
    attribute,
    isOnGroup: true,
    removalHint: undefined,
    members: (graph, group, type) =>
      andThen(graph.values(group, type), (values) => {
        const dns = distinctDnsIn(graph, group, type, values);
        if (dns.length === 0) return [];
        const resolves = hasPrincipals && mayNamePlaceholders(graph, dns);
        return [resolves ? streamPrincipals(graph, dns) : streamStoredDns(graph, group, type)];
      }),
    groups: (graph, entry, type) =>
      hasPrincipals
        ? andThen(loadMemberDns(graph, entry), (dns) =>
            graph.findByValues(
              [type],
              dns.map(({ wire }) => wire),
              'Group',
            ),
          )
        : graph.findByValues([type], [entry.dn.wire], 'Group'),
    join: (graph, type) =>
      andThen(hasPrincipals && resolvesAnyPrincipal(graph), (resolves) =>
        resolves ? undefined : { from: valueKeys(graph.model, type), to: OWN_DN },
      ),
  };
}

/** The entries at these DNs, each foreign security principal replaced by the entry that it stands for. */
function streamPrincipals(graph: Graph, dns: readonly Dn[]): Stream {
  return (size, context) => {
    const seen = new Set<string>();
    return inBatches(context, dns, size, (batch) =>
      andThen(loadMemberEntries(graph, batch), (entries) =>
        andThen(
          mapAll(entries, (entry) => entry && resolvePrincipal(graph, entry)),
          (members) => unseen(members, seen),
        ),
      ),
    );
  };
}

/** Asks for the list again when it is opened. An operation keeps its streams, and must not keep every list with them. */
function streamStoredDns(graph: Graph, group: Entry, type: AttributeType): Stream {
  const stream: Stream = (size, context, known) =>
    deferred(() =>
      andThen(graph.values(group, type), (values): Stream => {
        const dns = distinctDnsIn(graph, group, type, values);
        const unknown = known?.size ? dns.filter(({ key }) => !known.has(key)) : dns;
        return () => inBatches(context, unknown, size, (batch) => loadMemberEntries(graph, batch));
      }),
    )(size, context);
  return withRows(stream, (attributes) =>
    andThen(graph.values(group, type), (values) =>
      loadMemberRows(graph, distinctDnsIn(graph, group, type, values), attributes),
    ),
  );
}

/** A shorter member list is read entry by entry in each request, which takes under a millisecond. */
const MIN_MEMBER_ROWS = 500;
const hasDnsOutsideBase = new WeakMap<readonly Dn[], boolean>();

function loadMemberRows(
  graph: Graph,
  dns: readonly Dn[],
  attributes: readonly AttributeType[],
): MaybePromise<readonly Entry[] | undefined> {
  const { directory, model } = graph;
  if (dns.length < MIN_MEMBER_ROWS) return undefined;
  if (!hasDnsOutsideBase.has(dns))
    hasDnsOutsideBase.set(
      dns,
      dns.some((dn) => isOutsideBase(model, dn)),
    );
  if (hasDnsOutsideBase.get(dns)) graph.warn(MEMBER_OUTSIDE_BASE);
  return directory.readAll?.(dns, model.attributeLists.main, attributeListOf(attributes));
}

/** Reads the entries that a group's stored DNs name. One that is absent or hidden is null. */
export function loadMemberEntries(graph: Graph, dns: readonly Dn[]): MaybePromise<(Entry | null)[]> {
  return andThen(graph.entries(dns), (entries) => {
    // PERF: checks the DNs against the base DNs only if a member is missing, which is rare.
    if (entries.includes(null) && dns.some((dn) => isOutsideBase(graph.model, dn)))
      graph.warn(MEMBER_OUTSIDE_BASE);
    return entries;
  });
}

/** The group lists its members' usernames, as in `memberUid`. */
export function storedUsernames(attribute: string): MembershipKind {
  return {
    attribute,
    isOnGroup: true,
    removalHint: undefined,
    members: (graph, group, type) =>
      andThen(graph.values(group, type), (values) => {
        const { subschema, attributesFor } = graph.model;
        const keyOf = (value: Value): string | undefined => equalityKey(type, value, subschema);
        // The look-up by `uid` ignores case, but `memberUid` is case-sensitive. Matches are checked again by
        // `memberUid`'s rule, so that this direction agrees with `groups`.
        const findPeopleNamed = (name: Value): MaybePromise<Entry[]> =>
          andThen(graph.findByValues(attributesFor.username, [name], 'Person'), (people) => {
            const members = people.filter((person) =>
              usernamesOf(graph, person).some((username) => keyOf(username) === keyOf(name)),
            );
            if (members.length > 0) return members;
            if (people.length > 0) graph.warn(memberUidInOtherCase(group, name));
            else if (isDn(graph.model, name)) graph.warn(dnInMemberUid(group, name));
            return members;
          });
        const names = values.filter((name) => name.length > 0 && keyOf(name) !== undefined);
        const stream: Stream = (size, context) => {
          const seen = new Set<string>();
          return inBatches(context, names, size, (batch) =>
            andThen(mapAll(batch, findPeopleNamed), (lists) => unseen(lists.flat(), seen)),
          );
        };
        return names.length === 0 ? [] : [stream];
      }),
    groups: (graph, entry, type) => graph.findByValues([type], usernamesOf(graph, entry), 'Group'),
    join: ({ model }, type) => ({
      from: valueKeys(model, type),
      to: {
        name: `usernames as ${type.key}`,
        attributes: model.attributesFor.username,
        of: (row) => equalityKeys(model, type, usernamesOf({ model }, row)),
      },
    }),
  };
}

export function usernamesOf({ model }: Pick<Graph, 'model'>, entry: Entry): readonly Value[] {
  if (!model.classes.is(entry, 'Person')) return [];
  return concatenated(model.attributesFor.username.map((type) => entry.values(type.key)));
}
