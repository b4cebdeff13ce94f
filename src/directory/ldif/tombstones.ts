/** What servers keep of deleted entries. A dump may hold them, but no ordinary search returns them. */

import type { LdifRecord } from '../../ldap/parse-ldif.js';

/** Active Directory appends a line feed, `DEL:` and the GUID to a deleted entry's RDN (MS-ADTS 3.1.1.5.5). */
const DELETED_RDN = /(?:\\0A|\\?\n)DEL:[\da-f-]{36}/i;
const DELETED_FLAG = /^is(?:deleted|recycled)$/i;

const ACTIVE_DIRECTORY_ATTRIBUTE =
  /^(?:object(?:GUID|Sid|Category)|sAMAccountName|userAccountControl|instanceType|lastKnownParent|uSNChanged|whenChanged)$/i;
const ACTIVE_DIRECTORY_CLASS = /^(?:user|computer|contact|group|container) *$/i;
const OTHER_SERVERS_ID = /^(?:entryUUID|nsUniqueId)$/i;

export function isTombstone(record: LdifRecord): boolean {
  return (
    hasValue(record, /^objectclass$/i, /^nsTombstone *$/i) ||
    DELETED_RDN.test(record.dn) ||
    (hasValue(record, DELETED_FLAG, /^true\s*$/i) && isFromActiveDirectory(record))
  );
}

/** On another server, `isDeleted` is a site's own attribute, and searches do return its entries. */
function isFromActiveDirectory(record: LdifRecord): boolean {
  const has = (pattern: RegExp): boolean => record.attributes.some(([name]) => pattern.test(name));
  if (has(OTHER_SERVERS_ID)) return false;
  return has(ACTIVE_DIRECTORY_ATTRIBUTE) || hasValue(record, /^objectclass$/i, ACTIVE_DIRECTORY_CLASS);
}

function hasValue({ attributes }: LdifRecord, attribute: RegExp, pattern: RegExp): boolean {
  return attributes.some(([name, value]) => attribute.test(name) && pattern.test(value.toString()));
}
