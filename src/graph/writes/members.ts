/** Adding and removing the members of each kind of group. */

import { distinctBy } from '../../common/lists.js';
import { DN_ONLY } from '../../directory/attribute-list.js';
import { type Modify, noSuchEntry } from '../../directory/writer.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { DirgraphError, hasCode, quote } from '../../common/errors.js';
import { equal } from '../../ldap/filter.js';
import { equalityKey } from '../../ldap/matching.js';
import type { Modification } from '../../ldap/modifications.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { attributesAllowedBy } from '../../model/allowed-attributes.js';
import { MEMBER_LISTS, memberAttributeKeys } from '../../ldap/membership-attributes.js';
import type { Graph } from '../graph.js';
import { loadMemberDns } from '../membership/foreign-principals.js';
import type { MembershipKind } from '../membership/membership-kind.js';
import { windowsPrimaryGroup } from '../membership/primary-groups.js';
import { membershipKindsOf } from '../membership/site-kinds.js';
import { loadGroups } from '../membership/membership.js';
import { primaryValue } from '../values.js';
import { type MutationContext, requireEntry } from './mutation-context.js';

interface RequestedMember {
  readonly dn: Dn;
  readonly entry: Entry | null;
}

export async function addMembers(
  { graph, writer }: MutationContext,
  dn: Dn,
  dns: readonly Dn[],
): Promise<void> {
  await writer.write(await planAddMembers(graph, dn, await loadMembers(graph, dns)));
}

/** The members' entries need not be in the directory yet. */
export async function planAddMembers(
  graph: Graph,
  dn: Dn,
  members: readonly RequestedMember[],
): Promise<Modify> {
  const group = await requireEntry(graph, dn, 'Group');
  const [list] = memberListsOf(graph, group);
  const memberDns = new Map<Value, Dn>();
  const values = await Promise.all(
    members.map(async (member) => {
      if (!member.entry) throw noSuchEntry(member.dn);
      // Active Directory refuses to add a member to their own primary group.
      if (await isMemberBy(graph, windowsPrimaryGroup, { group, member })) return [];
      const names = requireMemberValues(graph, list, member).slice(0, 1);
      for (const name of names) memberDns.set(name, member.entry.dn);
      return names;
    }),
  );
  const changes: Modification[] = [
    { operation: 'add', name: list.name, values: distinct(graph, list, values.flat()) },
  ];
  return { kind: 'modify', dn, changes, idempotent: true, memberDns };
}

export async function removeMembers(
  { graph, writer }: MutationContext,
  dn: Dn,
  dns: readonly Dn[],
): Promise<void> {
  const group = await requireEntry(graph, dn, 'Group');
  const lists = memberListsOf(graph, group);
  const [list] = lists;
  const members = await withPlaceholders(graph, await loadMembers(graph, dns));
  await Promise.all(members.map((member) => rejectImplicitMember(graph, group, member)));

  const memberDns = new Map<Value, Dn>();
  const changes: Modification[] = [];
  for (const each of lists) {
    const isFirst = each === list;
    const names = members.flatMap((member) => {
      const memberValues = isFirst
        ? requireMemberValues(graph, each, member)
        : memberValuesFor(graph, each, member);
      for (const name of memberValues) memberDns.set(name, (member.entry ?? member).dn);
      return memberValues;
    });
    const stored = await loadStoredForms(graph, group, each, distinct(graph, each, names));
    // The group's other lists are written only if they contain a member, so that write rules need not cover them.
    const values = isFirst ? stored : await findListedValues(graph, group, each, stored);
    if (isFirst || values.length > 0) changes.push({ operation: 'delete', name: each.name, values });
  }
  await writer.write({ kind: 'modify', dn, changes, idempotent: true, memberDns }).catch((error: unknown) => {
    if (!hasCode(error, 'CONSTRAINT_VIOLATION') || error.extensions.ldap?.name !== 'objectClassViolation')
      throw error;
    throw new DirgraphError(
      'CONSTRAINT_VIOLATION',
      `That would leave ${quote(dn.text)} with no ${list.name}, which its class does not allow, so nobody was removed. Add another member first, or delete the group.`,
      error.extensions,
    );
  });
}

/** A modify for each visible group that lists the entry. It warns of the memberships that no list records. */
export async function planLeavingGroups(graph: Graph, entry: Entry): Promise<Modify[]> {
  const member = { dn: entry.dn, entry };
  const lists = graph.model.catalog.attributes(MEMBER_LISTS);
  const plan = async (group: Entry): Promise<Modify> => {
    const memberDns = new Map<Value, Dn>();
    const changes: Modification[] = [];
    for (const list of lists) {
      const names = distinct(graph, list, memberValuesFor(graph, list, member));
      const values = await findListedValues(
        graph,
        group,
        list,
        await loadStoredForms(graph, group, list, names),
      );
      for (const value of values) memberDns.set(value, entry.dn);
      if (values.length > 0) changes.push({ operation: 'delete', name: list.name, values });
    }
    const hint = await implicitMembershipHint(graph, group, member);
    if (hint !== undefined || changes.length === 0) {
      const message = `The membership of ${quote(group.dn.text)} remains, as ${quote(entry.dn.text)} ${hint ?? 'is in none of its member lists'}.`;
      graph.warn({ code: 'INCOMPLETE', message, dn: group.dn.text });
    }
    return { kind: 'modify', dn: group.dn, changes, idempotent: true, memberDns };
  };
  const removals = await Promise.all((await loadGroups(graph, entry, false)).map(plan));
  return removals.filter(({ changes }) => changes.length > 0);
}

/** The member lists that the group's classes allow. New members go into the first. */
function memberListsOf({ model }: Graph, group: Entry): [AttributeType, ...AttributeType[]] {
  const allowed = attributesAllowedBy(group.texts('objectclass'), model.subschema);
  const { memberAttributes, memberOfAttributes } = model.siteMembership;
  const builtIn = model.subschema.definedAttributes(MEMBER_LISTS);
  const [first, ...others] = [...builtIn, ...memberAttributes].filter((type) => allowed.has(type));
  if (first) return [first, ...others];
  if (memberOfAttributes.length > 0 && !memberAttributeKeys('url').some((key) => group.has(key))) {
    throw new DirgraphError(
      'CONSTRAINT_VIOLATION',
      `${quote(group.dn.text)} has no list of members. Change the ${memberOfAttributes.map(({ name }) => name).join(' or ')} of each member.`,
    );
  }
  throw new DirgraphError(
    'CONSTRAINT_VIOLATION',
    `${quote(group.dn.text)} is a dynamic group: its members are the entries that match its memberURL. Change those entries, or the URL.`,
  );
}

async function loadMembers(graph: Graph, dns: readonly Dn[]): Promise<RequestedMember[]> {
  const entries = await graph.entries(dns);
  return dns.map((dn, index) => ({ dn, entry: entries[index] ?? null }));
}

/** Adds the foreign security principals by which a group may list these members. */
async function withPlaceholders(graph: Graph, members: RequestedMember[]): Promise<RequestedMember[]> {
  const placeholders = await Promise.all(
    members.map(async ({ entry }) =>
      entry ? (await loadMemberDns(graph, entry)).filter((dn) => !dn.equals(entry.dn)) : [],
    ),
  );
  return [...members, ...(await loadMembers(graph, placeholders.flat()))];
}

async function rejectImplicitMember(graph: Graph, group: Entry, member: RequestedMember): Promise<void> {
  const hint = await implicitMembershipHint(graph, group, member);
  if (hint === undefined) return;
  throw new DirgraphError(
    'CONSTRAINT_VIOLATION',
    `Nobody was removed from ${quote(group.dn.text)}, as ${quote(member.dn.text)} ${hint} first.`,
  );
}

/** How to end a membership that no member list records, such as by a primary group. Undefined if there is none. */
async function implicitMembershipHint(
  graph: Graph,
  group: Entry,
  member: RequestedMember,
): Promise<string | undefined> {
  for (const kind of membershipKindsOf(graph.model)) {
    if (kind.removalHint !== undefined && (await isMemberBy(graph, kind, { group, member })))
      return kind.removalHint;
  }
  return undefined;
}

async function isMemberBy(
  graph: Graph,
  kind: MembershipKind,
  { group, member: { entry } }: { group: Entry; member: RequestedMember },
): Promise<boolean> {
  const type = graph.model.catalog.attribute(kind.attribute);
  if (!type || !entry || (kind.isOnGroup && group.values(type.key).length === 0)) return false;
  return (await kind.groups(graph, entry, type)).some(({ dn }) => dn.equals(group.dn));
}

/**
 * The values by which a list could name a member, preferred first. For a deleted member they come from the DN alone.
 */
function memberValuesFor({ model }: Graph, list: AttributeType, { dn, entry }: RequestedMember): Value[] {
  if (!memberAttributeKeys('username').includes(list.key)) return [(entry?.dn ?? dn).wire];
  return model.attributesFor.username.flatMap((type) => {
    if (!entry) {
      const naming = dn.rdns[0]?.filter(({ attribute }) => model.subschema.attribute(attribute) === type);
      return naming?.map(({ value }) => value) ?? [];
    }
    const values = model.classes.is(entry, 'Person') ? entry.values(type.key) : [];
    return [primaryValue(entry, type, values, model.subschema) ?? [], values].flat();
  });
}

function requireMemberValues(graph: Graph, list: AttributeType, member: RequestedMember): Value[] {
  const names = memberValuesFor(graph, list, member);
  if (names.length > 0) return names;
  if (!member.entry) throw noSuchEntry(member.dn);
  throw new DirgraphError(
    'BAD_USER_INPUT',
    `This group lists usernames in ${list.name}, and ${quote(member.dn.text)} is not a person with a username.`,
  );
}

async function findListedValues(
  graph: Graph,
  group: Entry,
  list: AttributeType,
  values: Value[],
): Promise<Value[]> {
  const search = { base: group.dn, scope: 'base', attributeList: DN_ONLY, limit: 1, scan: true } as const;
  const found = await Promise.all(
    values.map(async (value) => graph.search({ ...search, filter: equal(list.name, value) })),
  );
  return values.filter((_value, index) => found[index]?.entries.length);
}

/**
 * The names as the list stores them. A `uniqueMember` value may end in a UID (RFC 4517, section 3.3.21), so one DN may
 * be listed several times, and only reading the list shows how.
 */
async function loadStoredForms(
  graph: Graph,
  group: Entry,
  list: AttributeType,
  names: Value[],
): Promise<Value[]> {
  if (list.kind !== 'nameAndUid') return names;
  const keyOf = (value: Value): Value => equalityKey(list, value, graph.model.subschema) ?? value;
  const stored = new Map(names.map((name): [Value, Value[]] => [keyOf(name), []]));
  for (const value of await graph.values(group, list)) stored.get(keyOf(value))?.push(value);
  return names.flatMap((name) => {
    const values = stored.get(keyOf(name));
    return values?.length ? values : [name];
  });
}

function distinct({ model }: Graph, list: AttributeType, values: Value[]): Value[] {
  return distinctBy(values, (value) => equalityKey(list, value, model.subschema) ?? value);
}
