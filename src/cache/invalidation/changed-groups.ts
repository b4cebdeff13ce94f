/**
 * The present members of the groups that changed recently. A change feed does not say who joined or left a group, so
 * its member lists are read once after the change, and cached memberships are compared with them.
 */

import type { Dn } from '../../ldap/dn.js';

/** One group's members. */
export interface GroupMembers {
  /** The group's loose DN key. */
  readonly groupKey: string;
  /** For each member list that the group's classes allow, by attribute key: the loose keys of its values. */
  readonly lists: ReadonlyMap<string, ReadonlySet<string>>;
  /** Some `uniqueMember` value ends in a UID. Its key leaves that out, but a server may compare it. */
  readonly hasUids: boolean;
}

interface ChangedGroup {
  readonly members: GroupMembers;
  readonly version: number;
  readonly size: number;
}

const MAX_GROUPS = 10_000;
const MAX_MEMBERS = 250_000;

export class ChangedGroups {
  /** Oldest first. A group appears once, with its last change. */
  private readonly groups: ChangedGroup[] = [];
  private readonly byKey = new Map<string, ChangedGroup>();
  private memberCount = 0;
  /** The changes up to this version have been forgotten, so any group may have been among them. */
  private forgottenVersion = 0;

  set(members: GroupMembers, version: number): void {
    const earlier = this.byKey.get(members.groupKey);
    if (earlier) this.removeAt(this.groups.lastIndexOf(earlier));
    const size = [...members.lists.values()].reduce((sum, keys) => sum + keys.size, 0);
    const group = { members, version, size };
    this.groups.push(group);
    this.byKey.set(members.groupKey, group);
    this.memberCount += size;
    // The newest group stays, however large it is.
    while (this.groups.length > MAX_GROUPS || this.memberCount > Math.max(MAX_MEMBERS, size)) {
      this.forgottenVersion = Math.max(this.forgottenVersion, this.removeAt(0));
    }
  }

  get(dn: Dn): GroupMembers | undefined {
    return this.byKey.get(dn.loose.key)?.members;
  }

  /** Records that groups may have changed at this version, whose members are not known. */
  forget(version: number): void {
    this.forgottenVersion = version;
  }

  /** Whether `test` is true of a group that changed after `version`. Also true if some have been forgotten. */
  someSince(version: number, test: (members: GroupMembers) => boolean): boolean {
    if (version < this.forgottenVersion) return true;
    for (let index = this.groups.length - 1; index >= 0; index--) {
      const group = this.groups[index];
      if (!group || group.version <= version) break;
      if (test(group.members)) return true;
    }
    return false;
  }

  /** Returns the version of the group that it removed. */
  private removeAt(index: number): number {
    const [{ members, version, size }] = this.groups.splice(index, 1) as [ChangedGroup];
    this.byKey.delete(members.groupKey);
    this.memberCount -= size;
    return version;
  }
}
