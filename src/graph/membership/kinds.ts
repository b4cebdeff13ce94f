/**
 * The ways in which an entry belongs to a group. Each states both directions side by side, because every
 * answer about membership is made from these, and the answers must agree.
 */

import { concatenated } from '../../common/lists.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import { ALWAYS, and, equal, type Filter, mapTerms, NEVER, present } from '../../ldap/filter.js';
import { parseLdapUrl } from '../../ldap/ldap-url.js';
import { equalityKey } from '../../ldap/matching.js';
import { parseFilter } from '../../ldap/parse-filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { type Graph, unseen } from '../graph.js';
import { searchResultSource, searchStream } from '../paging/result-source.js';
import { dnInMemberUid, isDn, isOutsideBase, MEMBER_OUTSIDE_BASE, memberUidInOtherCase } from './warnings.js';
import { resolveSearchBases } from '../search-bases.js';
import { memoizePerModel, memoizePerRequest } from '../memoize.js';
import { entryMatcher, type EntryPredicate } from '../conditions/entry-matcher.js';
import { filtered, inBatches, type Stream } from '../stream.js';
import { distinctDnsIn, warnOfValue } from '../values.js';

export interface MembershipKind {
  /** It applies where the server has this attribute. */
  readonly attribute: string;
  members(graph: Graph, group: Entry, type: AttributeType): MaybePromise<Stream[]>;
  groups(graph: Graph, entry: Entry, type: AttributeType): MaybePromise<readonly Entry[]>;
}

function storedDns(attribute: string): MembershipKind {
  return {
    attribute,
    members: (graph, group, type) =>
      andThen(graph.values(group, type), (values) => {
        const dns = distinctDnsIn(graph, group, type, values);
        const stream: Stream = (size, _referrals, known) =>
          inBatches(known?.size ? dns.filter(({ key }) => !known.has(key)) : dns, size, (batch) =>
            membersAt(graph, batch),
          );
        return dns.length === 0 ? [] : [stream];
      }),
    groups: (graph, entry, type) => graph.findByValues([type], [entry.dn.wire], 'Group'),
  };
}

/** The entries that a group's stored DNs name; null where there is none to show. */
export function membersAt(graph: Graph, dns: readonly Dn[]): MaybePromise<(Entry | null)[]> {
  return andThen(graph.entries(dns), (entries) => {
    // PERF: nearly every member is found, and then no DN need be looked at.
    if (entries.includes(null) && dns.some((dn) => isOutsideBase(graph.model, dn)))
      graph.warn(MEMBER_OUTSIDE_BASE);
    return entries;
  });
}

const usernames: MembershipKind = {
  attribute: 'memberUid',
  members: (graph, group, type) =>
    andThen(graph.values(group, type), (values) => {
      const { subschema, attributesFor } = graph.model;
      const keyOf = (value: Value): string | undefined => equalityKey(type, value, subschema);
      // `uid` ignores case where `memberUid` does not. The other direction can only match as `memberUid` does.
      const holdersOf = (name: Value): MaybePromise<Entry[]> =>
        andThen(graph.findByValues(attributesFor.username, [name], 'Person'), (people) => {
          const members = people.filter((person) =>
            usernamesOf(graph, person).some((own) => keyOf(own) === keyOf(name)),
          );
          if (members.length > 0) return members;
          if (people.length > 0) graph.warn(memberUidInOtherCase(group, name));
          else if (isDn(graph.model, name)) graph.warn(dnInMemberUid(group, name));
          return members;
        });
      const names = values.filter((name) => name.length > 0 && keyOf(name) !== undefined);
      const stream: Stream = (size) => {
        const seen = new Set<string>();
        return inBatches(names, size, (batch) =>
          andThen(mapAll(batch, holdersOf), (lists) => unseen(lists.flat(), seen)),
        );
      };
      return names.length === 0 ? [] : [stream];
    }),
  groups: (graph, entry, type) => graph.findByValues([type], usernamesOf(graph, entry), 'Group'),
};

export function usernamesOf({ model }: Graph, entry: Entry): readonly Value[] {
  if (!model.classes.is(entry, 'Person')) return [];
  return concatenated(model.attributesFor.username.map((type) => entry.values(type.key)));
}

const posixPrimaryGroup: MembershipKind = {
  attribute: 'gidNumber',
  members: (graph, group, type) =>
    group
      .values(type.key)
      .map((gid) => everywhere(graph, and([graph.model.classes.filterFor('Person'), equal(type.name, gid)]))),
  groups: (graph, entry, type) =>
    graph.model.classes.is(entry, 'Person')
      ? graph.findByValues([type], entry.values(type.key), 'Group')
      : [],
};

/** `primaryGroupID` is the last part of the group's SID; the rest is the domain's, as in the member's own SID. */
const windowsPrimaryGroup: MembershipKind = {
  attribute: 'primaryGroupID',
  members(graph, group, type) {
    const sid = sidOf(group);
    if (!sid) return [];
    const holders = everywhere(graph, equal(type.name, String(sid.readUInt32LE(sid.length - 4))));
    return [filtered(holders, (entry) => primaryGroupSid(entry, type)?.equals(sid) ?? false)];
  },
  groups(graph, entry, type) {
    const sid = primaryGroupSid(entry, type);
    return sid ? graph.findByValues(graph.model.catalog.attributes(['objectSid']), [sid], 'Group') : [];
  },
};

const MIN_SID_BYTES = 12;

function sidOf(entry: Entry): Buffer | undefined {
  const [sid] = entry.values('objectsid');
  return Buffer.isBuffer(sid) && sid.length >= MIN_SID_BYTES ? sid : undefined;
}

function primaryGroupSid(entry: Entry, type: AttributeType): Buffer | undefined {
  const own = sidOf(entry);
  const rid = Number(entry.texts(type.key)[0]);
  if (!own || rid !== rid >>> 0) return undefined;
  const sid = Buffer.from(own);
  sid.writeUInt32LE(rid, sid.length - 4);
  return sid;
}

interface Rule {
  readonly base: Dn;
  readonly scope: Scope;
  readonly filter: Filter;
}

const dynamicGroups: MembershipKind = {
  attribute: 'memberURL',
  members: (graph, group, type) =>
    rulesOf(graph, group, type).map(({ base, scope, filter }) =>
      searchStream(graph, { searchBases: resolveSearchBases(graph.model, base, scope), filter }),
    ),
  groups: (graph, entry, type) =>
    andThen(
      memoizePerRequest(graph, 'dynamic groups', '', () => everyDynamicGroup(graph, type)),
      (groups) =>
        andThen(
          mapAll(groups, ({ holds }) => holds(entry)),
          (verdicts) => groups.filter((_group, index) => verdicts[index]).map(({ group }) => group),
        ),
    ),
};

/** Roles ask for these in every request, and the cache prints a filter that it has not met before. */
const dynamicGroupsIn = memoizePerModel((model) => ({
  searchBases: resolveSearchBases(model),
  filter: and([model.classes.filterFor('Group'), present('memberURL')]),
}));

/** No server can be asked which URLs match an entry, so each rule is tried on it. */
function everyDynamicGroup(
  graph: Graph,
  type: AttributeType,
): MaybePromise<{ group: Entry; holds: EntryPredicate }[]> {
  return andThen(
    searchResultSource(graph, dynamicGroupsIn(graph.model)).firstPage(graph.limits.scan),
    (listed) => {
      graph.checkScan(listed.more ? Infinity : listed.entries.length);
      return listed.entries.map((group) => ({ group, holds: testOf(graph, rulesOf(graph, group, type)) }));
    },
  );
}

function testOf(graph: Graph, rules: readonly Rule[]): EntryPredicate {
  const tests = rules.map(({ base, scope, filter }): EntryPredicate => {
    const matches = entryMatcher(graph, filter);
    return (entry) => entry.dn.isWithin(base, scope) && matches(entry);
  });
  return (entry) =>
    andThen(
      mapAll(tests, (test) => test(entry)),
      (verdicts) => verdicts.includes(true),
    );
}

function rulesOf(graph: Graph, group: Entry, type: AttributeType): Rule[] {
  return group.values(type.key).flatMap((value) => {
    const rule = ruleIn(graph, value);
    if (!rule) warnOfValue(graph, group, type, value);
    return rule ?? [];
  });
}

function ruleIn({ model }: Graph, value: Value): Rule | undefined {
  const url = typeof value === 'string' ? parseLdapUrl(value) : undefined;
  if (url?.host !== '') return undefined;
  try {
    // A term on an unknown attribute is Undefined (RFC 4511, section 4.5.1.7): negated or not, it admits nobody.
    const filter = mapTerms(parseFilter(url.filter), (term, negated) => {
      if (term.attribute === undefined || model.subschema.attribute(term.attribute)) return term;
      return negated ? ALWAYS : NEVER;
    });
    return { base: model.subschema.dn(url.base), scope: url.scope, filter };
  } catch (error) {
    if (error instanceof DirgraphError) return undefined;
    throw error;
  }
}

function everywhere(graph: Graph, filter: Filter): Stream {
  return searchStream(graph, { searchBases: resolveSearchBases(graph.model), filter });
}

export const MEMBERSHIP_KINDS: readonly MembershipKind[] = [
  storedDns('member'),
  storedDns('uniqueMember'),
  usernames,
  dynamicGroups,
  posixPrimaryGroup,
  windowsPrimaryGroup,
];
