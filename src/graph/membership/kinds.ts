/**
 * The kinds of group membership. Every answer about membership (`members`, `memberOf`, `inGroup`, roles, exports) is
 * built from `MEMBERSHIP_KINDS`, at the end of this file, and from the kinds that `site-kinds.ts` adds to it.
 *
 * To add a kind of group:
 * 1. Add its object class to `GROUP_CLASSES` in `model/conventions.ts`, so that its entries are `Group`s.
 * 2. If the group has an attribute that holds its members' DNs, usernames or LDAP URLs, add that attribute to
 *    `MEMBER_ATTRIBUTES` in `ldap/membership-attributes.ts`. This file then reads it with no further change.
 * 3. Otherwise write a `MembershipKind` here, as `posixPrimaryGroup` does, and append it to `MEMBERSHIP_KINDS`. Add the
 *    attributes that it reads to `IMPLICIT_MEMBERSHIP_ATTRIBUTES` in `ldap/membership-attributes.ts`.
 *
 * docs/internals/membership.md has the details.
 */

import { digest } from '../../common/digest.js';
import { concatenated } from '../../common/lists.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import { ALWAYS, and, equal, type Filter, mapTerms, NEVER, or, present } from '../../ldap/filter.js';
import { parseLdapUrl } from '../../ldap/ldap-url.js';
import { equalityKey } from '../../ldap/matching.js';
import { memberAttributeNames } from '../../ldap/membership-attributes.js';
import { parseFilter } from '../../ldap/parse-filter.js';
import { printFilter } from '../../ldap/print-filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { type Graph, unseen } from '../graph.js';
import { equalityKeys, type Join, OWN_DN, type RowKeys, valueKeys } from '../row-keys.js';
import {
  loadMemberDns,
  mayNamePlaceholders,
  resolvePrincipal,
  resolvesAnyPrincipal,
} from './foreign-principals.js';
import { attributeListOf, searchResultSource, searchStream } from '../paging/result-source.js';
import { dnInMemberUid, isDn, isOutsideBase, MEMBER_OUTSIDE_BASE, memberUidInOtherCase } from './warnings.js';
import { resolveSearchBases } from '../search-bases.js';
import { memoizePerModel, memoizePerRequest } from '../memoize.js';
import { entryMatcher, type EntryPredicate, valueTestFor } from '../conditions/entry-matcher.js';
import { deferred, filtered, inBatches, type Stream, withRows } from '../stream.js';
import { distinctDnsIn, warnOfInvalidValue } from '../values.js';

/** One way of belonging to a group. Its two directions must agree: `members` lists an entry exactly if `groups` lists the group. */
export interface MembershipKind {
  /** The attribute that records the membership. The kind is used only if the server defines it and it is not hidden. */
  readonly attribute: string;
  /** Whether a group must itself hold `attribute` to have members of this kind. */
  readonly isOnGroup: boolean;
  /**
   * Undefined for a member list. `removeMembers` cannot undo any other kind, and fails with this explanation:
   * `Nobody was removed from <group>, as <member> <removalHint> first.`
   */
  readonly removalHint: string | undefined;
  /** The group's direct members. `type` is the definition of `attribute`. */
  members(graph: Graph, group: Entry, type: AttributeType): MaybePromise<Stream[]>;
  /** The groups that the entry is directly in. */
  groups(graph: Graph, entry: Entry, type: AttributeType): MaybePromise<readonly Entry[]>;
  /** The same membership as a join from groups to members, for whole lists. Undefined if no join can express it now. */
  join(graph: Graph, type: AttributeType): MaybePromise<Join | undefined>;
}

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
function storedUsernames(attribute: string): MembershipKind {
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

/** A POSIX primary group: the person's `gidNumber` equals the group's. */
const posixPrimaryGroup: MembershipKind = {
  attribute: 'gidNumber',
  isOnGroup: true,
  removalHint: 'has it as primary group. Change their gidNumber',
  members: (graph, group, type) =>
    group
      .values(type.key)
      .map((gid) =>
        searchAllBases(graph, and([graph.model.classes.filterFor('Person'), equal(type.name, gid)])),
      ),
  groups: (graph, entry, type) =>
    graph.model.classes.is(entry, 'Person')
      ? graph.findByValues([type], entry.values(type.key), 'Group')
      : [],
  join({ model }, type) {
    const from = valueKeys(model, type);
    const of: RowKeys['of'] = (row) => (model.classes.is(row, 'Person') ? from.of(row) : []);
    return { from, to: { name: `${type.key} of people`, attributes: [type], of } };
  },
};

/**
 * Active Directory's primary group. A member's `primaryGroupID` is the last part (the RID) of the group's SID. The rest
 * of that SID is the domain's, as in the member's own SID.
 */
export const windowsPrimaryGroup: MembershipKind = {
  attribute: 'primaryGroupID',
  isOnGroup: false,
  removalHint: 'has it as primary group. Change their primaryGroupID',
  members(graph, group, type) {
    const sid = sidOf(group);
    if (!sid) return [];
    const candidates = searchAllBases(graph, equal(type.name, String(sid.readUInt32LE(sid.length - 4))));
    return [filtered(candidates, (entry) => primaryGroupSid(entry, type)?.equals(sid) ?? false)];
  },
  groups(graph, entry, type) {
    const sid = primaryGroupSid(entry, type);
    return sid ? graph.findByValues(graph.model.catalog.attributes(['objectSid']), [sid], 'Group') : [];
  },
  join({ model }, type) {
    const attributes = model.catalog.attributes(['objectSid']);
    const keysOf = (sid: Buffer | undefined): string[] => (sid ? [sid.toString('hex')] : []);
    return {
      from: { name: 'SID', attributes, of: (row) => keysOf(sidOf(row)) },
      to: {
        name: 'SID of the primary group',
        attributes: [...attributes, type],
        of: (row) => keysOf(primaryGroupSid(row, type)),
      },
    };
  },
};

const MIN_SID_BYTES = 12;

function sidOf(entry: Entry): Buffer | undefined {
  const [sid] = entry.values('objectsid');
  return Buffer.isBuffer(sid) && sid.length >= MIN_SID_BYTES ? sid : undefined;
}

function primaryGroupSid(entry: Entry, type: AttributeType): Buffer | undefined {
  const memberSid = sidOf(entry);
  const rid = Number(entry.texts(type.key)[0]);
  if (!memberSid || rid !== rid >>> 0) return undefined;
  const sid = Buffer.from(memberSid);
  sid.writeUInt32LE(rid, sid.length - 4);
  return sid;
}

/** The search that one LDAP URL describes. */
interface UrlSearch {
  readonly base: Dn;
  readonly scope: Scope;
  readonly filter: Filter;
}

/** The group holds LDAP URLs, as in `memberURL`, and its members are the entries that match them. */
function dynamicGroups(attribute: string): MembershipKind {
  return {
    attribute,
    isOnGroup: true,
    removalHint: `matches the group's ${attribute}. Change the entry or the URL`,
    members: (graph, group, type) =>
      urlSearchesOf(graph, group, type).map(({ base, scope, filter }) =>
        searchStream(graph, { searchBases: resolveSearchBases(graph.model, base, scope), filter }),
      ),
    groups: (graph, entry, type) =>
      andThen(
        memoizePerRequest(graph, 'dynamic groups', type.key, () => loadDynamicGroups(graph, type)),
        (groups) =>
          andThen(
            mapAll(groups, ({ includes }) => includes(entry)),
            (results) => groups.filter((_group, index) => results[index]).map(({ group }) => group),
          ),
      ),
    join: (graph, type) =>
      andThen(
        memoizePerRequest(graph, 'dynamic groups', type.key, () => loadDynamicGroups(graph, type)),
        (groups) => {
          const to = keysOfDynamicGroups(graph, groups);
          return to && { from: OWN_DN, to };
        },
      ),
  };
}

/** Gives the DN keys of the dynamic groups that an entry is in. Undefined if only the server can evaluate some URL. */
function keysOfDynamicGroups({ model }: Graph, groups: readonly DynamicGroup[]): RowKeys | undefined {
  const searches = groups.flatMap(({ group, urlSearches }) =>
    urlSearches.map((search) => ({ ...search, key: group.dn.key })),
  );
  const tests = searches.map(({ filter }) => valueTestFor(model, filter));
  if (!tests.every((test) => test !== null)) return undefined;
  const definitions = searches.map(({ key, base, scope, filter }) => [
    key,
    base.key,
    scope,
    printFilter(filter),
  ]);
  return {
    name: `dynamic groups ${digest(JSON.stringify(definitions))}`,
    attributes: tests.flatMap(({ attributes }) => attributes),
    of: (row) =>
      searches
        .filter(({ base, scope }, index) => row.dn.isWithin(base, scope) && tests[index]?.accepts(row))
        .map(({ key }) => key),
  };
}

interface DynamicGroup {
  readonly group: Entry;
  readonly urlSearches: readonly UrlSearch[];
  readonly includes: EntryPredicate;
}

/**
 * PERF: one query object for each model. Roles need it in every request, and the cache must print each new filter
 * object.
 */
const dynamicGroupsQuery = memoizePerModel((model) => ({
  searchBases: resolveSearchBases(model),
  filter: and([
    model.classes.filterFor('Group'),
    or(memberAttributeNames('url').map((name) => present(name))),
  ]),
}));

/** Lists every dynamic group with a test of its URLs. No server can be asked which URLs match a given entry. */
function loadDynamicGroups(graph: Graph, type: AttributeType): MaybePromise<DynamicGroup[]> {
  return andThen(
    searchResultSource(graph, dynamicGroupsQuery(graph.model)).firstPage(graph.limits.scan),
    (listed) => {
      graph.checkScan(listed.more ? Infinity : listed.entries.length);
      return listed.entries.map((group) => {
        const urlSearches = urlSearchesOf(graph, group, type);
        return { group, urlSearches, includes: predicateFor(graph, urlSearches) };
      });
    },
  );
}

function predicateFor(graph: Graph, searches: readonly UrlSearch[]): EntryPredicate {
  const tests = searches.map(({ base, scope, filter }): EntryPredicate => {
    const matches = entryMatcher(graph, filter);
    return (entry) => entry.dn.isWithin(base, scope) && matches(entry);
  });
  return (entry) =>
    andThen(
      mapAll(tests, (test) => test(entry)),
      (results) => results.includes(true),
    );
}

function urlSearchesOf(graph: Graph, group: Entry, type: AttributeType): UrlSearch[] {
  return group.values(type.key).flatMap((value) => {
    const search = parseUrlSearch(graph, value);
    if (!search) warnOfInvalidValue(graph, group, type, value);
    return search ?? [];
  });
}

function parseUrlSearch({ model }: Graph, value: Value): UrlSearch | undefined {
  const url = typeof value === 'string' ? parseLdapUrl(value) : undefined;
  if (url?.host !== '') return undefined;
  try {
    // A term on an unknown attribute is Undefined (RFC 4511, section 4.5.1.7): negated or not, it matches no entry.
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

function searchAllBases(graph: Graph, filter: Filter): Stream {
  return searchStream(graph, { searchBases: resolveSearchBases(graph.model), filter });
}

/** A group's members are listed in this order of kinds. */
export const MEMBERSHIP_KINDS: readonly MembershipKind[] = [
  ...memberAttributeNames('dn').map(storedDns),
  ...memberAttributeNames('username').map(storedUsernames),
  ...memberAttributeNames('url').map(dynamicGroups),
  posixPrimaryGroup,
  windowsPrimaryGroup,
];
