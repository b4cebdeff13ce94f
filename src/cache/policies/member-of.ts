/** Decides whether a change to some group has altered a cached `memberOf`. */

import type { Entry } from '../../ldap/entry.js';
import type { GroupMembers } from '../invalidation/changed-groups.js';
import { listsDn } from './group-members.js';
import { linkKeyOf } from './link-targets.js';
import type { PolicyContext } from './policy-context.js';

/** `attributeKey` is `memberof` or its like. The entry must have been read with it. */
export function memberOfChangedSince(
  version: number,
  entry: Entry,
  attributeKey: string,
  { invalidationLog, subschema, nestsMemberOf }: PolicyContext,
): boolean {
  if (!invalidationLog.categoryChangedSince(version, 'membership')) return false;
  const type = subschema.attribute(attributeKey);
  if (!type || invalidationLog.categoryChangedSince(version, 'unlistedMembership')) return true;
  const groupKeys = new Set(
    entry.values(attributeKey).flatMap((value) => linkKeyOf(type, value, subschema) ?? []),
  );
  const disagrees = (members: GroupMembers): boolean => {
    const isDirectMember = listsDn(members, entry.dn.loose.key);
    if (isDirectMember !== groupKeys.has(members.groupKey)) return true;
    // The entry has joined through one of its other groups.
    return nestsMemberOf && !isDirectMember && [...groupKeys].some((key) => listsDn(members, key) !== false);
  };
  return invalidationLog.groups.someSince(version, disagrees);
}
