/**
 * The attributes that record membership. Every other module takes them from here.
 *
 * The steps to add a kind of group are at the top of `graph/membership/kinds.ts`.
 */

/** What the values of a member attribute are: members' DNs, their usernames, or LDAP URLs that select them. */
export type MemberValueKind = 'dn' | 'username' | 'url';

interface MemberAttribute {
  readonly name: string;
  readonly holds: MemberValueKind;
}

/** The attributes of a group that say who its members are. A new member goes into the first list that a group allows. */
const MEMBER_ATTRIBUTES: readonly MemberAttribute[] = [
  { name: 'member', holds: 'dn' },
  { name: 'uniqueMember', holds: 'dn' },
  { name: 'memberUid', holds: 'username' },
  { name: 'memberURL', holds: 'url' },
];

/** The names of the member attributes that hold these kinds of value. */
export function memberAttributeNames(...kinds: readonly MemberValueKind[]): string[] {
  return MEMBER_ATTRIBUTES.filter(({ holds }) => kinds.includes(holds)).map(({ name }) => name);
}

/** The same as attribute keys, which are in lower case. */
export function memberAttributeKeys(...kinds: readonly MemberValueKind[]): string[] {
  return memberAttributeNames(...kinds).map((name) => name.toLowerCase());
}

/** The attributes that list members one by one, and so may hold tens of thousands of values. */
export const MEMBER_LISTS: readonly string[] = memberAttributeNames('dn', 'username');
export const MEMBER_LIST_KEYS: readonly string[] = memberAttributeKeys('dn', 'username');

/**
 * What the membership kinds with no member attribute, such as primary groups, read from entries and search by. Every
 * entry is read with these, and `dirgraph doctor` checks that they are indexed.
 */
export const IMPLICIT_MEMBERSHIP_ATTRIBUTES: readonly string[] = ['gidNumber', 'primaryGroupID', 'objectSid'];

/** The back links in which servers list the groups of a member. */
export const MEMBER_OF_ATTRIBUTES: readonly string[] = ['memberOf', 'isMemberOf'];
export const MEMBER_OF_KEYS: readonly string[] = MEMBER_OF_ATTRIBUTES.map((name) => name.toLowerCase());
