import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Entry } from '../../ldap/entry.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Graph } from '../graph.js';
import type { Join } from '../row-keys.js';
import type { Stream } from '../stream.js';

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
