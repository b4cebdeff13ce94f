/** Works out what one change may have affected, and records that in the invalidation log. */

import type { EntryChange, ServerInfo } from '../../directory/source.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { MEMBER_LIST_KEYS, memberAttributeKeys } from '../../ldap/membership-attributes.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { categoriesChangedBy, classesAllow } from '../policies/back-links.js';
import type { DynamicGroups } from '../policies/dynamic-groups.js';
import { membersOf } from '../policies/group-members.js';
import { compact } from '../size-estimate.js';
import type { ChangeCategory, EntryUpdate, InvalidationLog } from './invalidation-log.js';
import type { UnreadChange, UnreadChanges } from './unread-changes.js';

interface ChangeRecorderOptions {
  readonly serverInfo: ServerInfo;
  readonly invalidationLog: InvalidationLog;
  readonly unreadChanges: UnreadChanges;
  readonly dynamicGroups: DynamicGroups | undefined;
  /** `schema.memberAttributes`. The log does not keep their values, so a change may concern any member. */
  readonly memberAttributes: readonly AttributeType[];
}

const URL_KEYS = memberAttributeKeys('url');
/** A subtree search leaves these out, though a base search finds them (RFC 3672, section 3). */
const SUBENTRY_CLASS = /^(ldap)?subentry$/i;

export class ChangeRecorder {
  constructor(private readonly options: ChangeRecorderOptions) {}

  /** `change.entry` must be as the service account sees it, with the feed's attributes. */
  recordChange(change: EntryChange): void {
    const { invalidationLog } = this.options;
    const { kind, dn, previousDn, outsideDn } = change;
    if (kind === 'modified') {
      invalidationLog.recordEntries([dn], []);
    } else {
      // A parent's hasSubordinates changes with its children.
      const parents = [dn, previousDn].flatMap((each) => each?.parent ?? []);
      invalidationLog.recordEntries([dn, ...parents], ['children']);
    }
    if (kind === 'moved' || kind === 'deleted' || bringsChildren(change)) {
      for (const root of [dn, previousDn, outsideDn]) if (root) invalidationLog.recordSubtree(root);
    }
    if (kind !== 'deleted') this.recordNewValues(change);
  }

  /** Records changes of which only the place is known: see `Reset.limitedTo`. */
  recordSubtrees(roots: readonly Dn[]): void {
    const { invalidationLog, serverInfo } = this.options;
    // With no root, entries were deleted at unknown DNs. Any of them may have been a group, a last child or a manager.
    if (roots.length === 0) {
      invalidationLog.recordEntries([], ['children', 'membership']);
      invalidationLog.subtrees.addUnnamed(invalidationLog.version);
    }
    for (const root of roots) {
      // A base DN may have arrived there with all its entries.
      if (serverInfo.baseDns.some((base) => base.isWithin(root)))
        invalidationLog.recordFlush({ kind: 'flush', dn: root, scope: 'sub' });
      invalidationLog.recordEntries(root.parent ? [root.parent] : [], ['children', 'unlistedMembership']);
      invalidationLog.recordSubtree(root);
    }
  }

  /** Records an entry that was read, with its member lists, because of an unread change. */
  recordRead({ kind, missing }: UnreadChange, fullEntry: Entry): void {
    const { invalidationLog, serverInfo } = this.options;
    const entry = fullEntry.only((key) => !MEMBER_LIST_KEYS.includes(key));
    invalidationLog.recordUpdate(
      this.toUpdate(kind, entry),
      missing === 'members' ? [] : this.categoriesOf(entry),
      membersOf(fullEntry, serverInfo.subschema),
    );
  }

  private recordNewValues(change: EntryChange): void {
    const { dn, entry } = change;
    const { invalidationLog, unreadChanges, serverInfo } = this.options;
    const kind = change.kind === 'added' ? 'added' : 'modified';
    if (!serverInfo.baseDns.some((base) => dn.isWithin(base))) {
      // Another gateway reported it. The entry is in none of our lists, but may be a group with members inside.
      if (!entry || this.categoriesOf(entry).includes('membership')) this.recordSubtrees([dn]);
    } else if (bringsChildren(change)) {
      unreadChanges.add({ kind, dn, missing: 'subtree' });
    } else if (!entry) {
      unreadChanges.add({ kind, dn, missing: 'entry' });
    } else {
      const categories = this.categoriesOf(entry);
      const awaitsMembers = categories.includes('membership');
      invalidationLog.recordUpdate({ ...this.toUpdate(kind, entry), awaitsMembers }, categories);
      if (awaitsMembers) unreadChanges.add({ kind, dn, missing: 'members' });
    }
  }

  private toUpdate(kind: EntryUpdate['kind'], entry: Entry): EntryUpdate {
    return { kind, dn: entry.dn, entry: this.canMatchLocally(entry) ? compact(entry) : undefined };
  }

  private categoriesOf(entry: Entry): ChangeCategory[] {
    const { serverInfo, dynamicGroups, memberAttributes } = this.options;
    const isDynamic = URL_KEYS.some((key) => entry.has(key)) || dynamicGroups?.hasUrl(entry);
    const categories = categoriesChangedBy(entry, serverInfo.subschema);
    const hasSiteMembers = memberAttributes.some((type) => classesAllow(entry, type, serverInfo.subschema));
    return hasSiteMembers || isDynamic ? [...categories, 'membership', 'unlistedMembership'] : categories;
  }

  /**
   * Whether the entry's own values decide which searches return it. They do not for a referral, which is returned
   * whatever the filter (RFC 3296, section 5.4), nor for a subentry, nor for a dynamic group, which matches by values
   * that the server adds.
   */
  private canMatchLocally(entry: Entry): boolean {
    return (
      !entry.has('ref') &&
      !entry.texts('objectclass').some((name) => SUBENTRY_CLASS.test(name)) &&
      !this.options.dynamicGroups?.hasUrl(entry)
    );
  }
}

/** Whether descendants may have arrived with the entry. A subtree that moves into a feed's view is reported as an add. */
function bringsChildren({ kind, entry, isLeaf }: EntryChange): boolean {
  const hasSubordinates = entry?.texts('hassubordinates')[0];
  return kind === 'moved'
    ? !isLeaf && hasSubordinates !== 'FALSE'
    : kind === 'added' && hasSubordinates === 'TRUE';
}
