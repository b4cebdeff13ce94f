/**
 * The kinds of group membership. Every answer about membership (`members`, `memberOf`, `inGroup`, roles, exports) is
 * built from `MEMBERSHIP_KINDS`, and from the kinds that `site-kinds.ts` adds to it.
 *
 * To add a kind of group:
 * 1. Add its object class to `GROUP_CLASSES` in `model/conventions.ts`, so that its entries are `Group`s.
 * 2. If the group has an attribute that holds its members' DNs, usernames or LDAP URLs, add that attribute to
 *    `MEMBER_ATTRIBUTES` in `ldap/membership-attributes.ts`. This file then reads it with no further change.
 * 3. Otherwise write a `MembershipKind`, as `primary-groups.ts` does, and append it to `MEMBERSHIP_KINDS`. Add the
 *    attributes that it reads to `IMPLICIT_MEMBERSHIP_ATTRIBUTES` in `ldap/membership-attributes.ts`.
 *
 * docs/internals/membership.md has the details.
 */

import { memberAttributeNames } from '../../ldap/membership-attributes.js';
import { dynamicGroups } from './dynamic-groups.js';
import { storedDns, storedUsernames } from './listed-members.js';
import type { MembershipKind } from './membership-kind.js';
import { posixPrimaryGroup, windowsPrimaryGroup } from './primary-groups.js';

/** A group's members are listed in this order of kinds. */
export const MEMBERSHIP_KINDS: readonly MembershipKind[] = [
  ...memberAttributeNames('dn').map(storedDns),
  ...memberAttributeNames('username').map(storedUsernames),
  ...memberAttributeNames('url').map(dynamicGroups),
  posixPrimaryGroup,
  windowsPrimaryGroup,
];
