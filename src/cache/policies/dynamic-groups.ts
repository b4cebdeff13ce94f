/**
 * What depends on a dynamic group that the server itself expands, as OpenLDAP's dynlist overlay does.
 *
 * The server works out such a group's `member` from its URL on every read. When a person's title changes, a group
 * on `(title=pilot)` gains or loses a member, and the change feed reports only the person.
 */

import type { AttributeList } from '../../directory/attribute-list.js';
import type { ServerInfo } from '../../directory/source.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { type Filter, termsOf } from '../../ldap/filter.js';
import { MEMBER_LIST_KEYS, memberAttributeNames } from '../../ldap/membership-attributes.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import { classesAllow } from './back-links.js';
import type { InvalidationLog } from '../invalidation/invalidation-log.js';

const LOCAL_URL = /^\s*ldap[si]?:\/\/\//i;

/** Undefined if the server does not expand dynamic groups. */
export function dynamicGroupsOf({ vendor, subschema }: ServerInfo): DynamicGroups | undefined {
  return vendor.expandsDynamicGroups?.(subschema) ? new DynamicGroups(subschema) : undefined;
}

export class DynamicGroups {
  /** dynlist takes a group's URL from labeledURI or any subtype of it. */
  private readonly urlTypes: readonly AttributeType[];
  /** Attributes that may be a site's own name for `memberOf`, such as dgMemberOf: lists of DNs that no class allows. */
  private readonly backLinks: ReadonlySet<AttributeType>;

  constructor(private readonly subschema: Subschema) {
    const named = subschema.definedAttributes(['labeledURI', ...memberAttributeNames('url')]);
    this.urlTypes = [...new Set(named.flatMap((type) => [type, ...type.subtypes]))];
    const allowed = new Set(subschema.objectClasses.flatMap(({ must, may }) => [...must, ...may]));
    this.backLinks = new Set(
      subschema.attributeTypes.filter(
        (type) => holdsDns(type.kind) && !type.singleValue && !allowed.has(type),
      ),
    );
  }

  hasUrl(entry: Entry): boolean {
    return this.urlTypes.some(({ key }) => entry.texts(key).some((url) => LOCAL_URL.test(url)));
  }

  /** Makes a test of whether an entry that was read with this attribute list may hold values from other entries. */
  mayBeExpanded({ attributes }: AttributeList): (entry: Entry) => boolean {
    const requested = new Set(attributes.map((name) => this.subschema.keyOf(name)));
    // A member list is read without the URL attribute. The entry's classes then decide whether it may have a URL.
    const unreadUrlTypes = MEMBER_LIST_KEYS.some((key) => requested.has(key))
      ? this.urlTypes.filter(({ key }) => !requested.has(key))
      : [];
    return (entry) =>
      this.hasUrl(entry) || unreadUrlTypes.some((type) => classesAllow(entry, type, this.subschema));
  }

  /** Whether this may be a back link that the server's own configuration names. */
  mayBeBackLink(type: AttributeType): boolean {
    return this.backLinks.has(type);
  }

  /** Whether a group that has not itself changed may have begun or ceased to match this filter. */
  filterMatchesChangedSince(invalidationLog: InvalidationLog, version: number, filter: Filter): boolean {
    return termsOf(filter).some((term) => {
      const isOnMembers = MEMBER_LIST_KEYS.includes(this.subschema.keyOf(term.attribute ?? 'member'));
      if (term.kind !== 'equal') return isOnMembers && version !== invalidationLog.version;
      // A change to one group can alter the members of the groups that it is nested in.
      if (isOnMembers && invalidationLog.categoryChangedSince(version, 'membership')) return true;
      return this.valueMatchesChangedSince(invalidationLog, version, term);
    });
  }

  /**
   * Whether the entries that have this DN as a value may have changed, because a change to the entry at the DN has
   * moved it into or out of a dynamic group.
   */
  valueMatchesChangedSince(
    invalidationLog: InvalidationLog,
    version: number,
    { attribute, value }: { attribute: string; value: Value },
  ): boolean {
    const type = this.subschema.attribute(attribute);
    const dn = type && holdsDns(type.kind) ? this.subschema.tryDn(value.toString()) : null;
    return dn !== null && invalidationLog.entryChangedSince(version, dn);
  }
}
