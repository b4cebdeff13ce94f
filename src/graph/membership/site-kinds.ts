/** The membership kinds of one directory: the built-in ones, and those of `schema.memberAttributes` and `memberOfAttributes`. */

import { andThen, recover } from '../../common/maybe-promise.js';
import type { Entry } from '../../ldap/entry.js';
import { followBack, streamLinkingEntries } from '../links.js';
import { memoizePerModel } from '../memoize.js';
import { OWN_DN, valueKeys } from '../row-keys.js';
import { distinctDnsIn } from '../values.js';
import { MEMBERSHIP_KINDS } from './kinds.js';
import { storedDns } from './listed-members.js';
import type { MembershipKind } from './membership-kind.js';

export const membershipKindsOf = memoizePerModel(({ siteMembership }): readonly MembershipKind[] => [
  ...MEMBERSHIP_KINDS,
  ...siteMembership.memberAttributes.map(({ name }) => storedDns(name)),
  ...siteMembership.memberOfAttributes.map(({ name }) => storedGroupDns(name)),
]);

/** The member lists its groups' DNs, as in `nsRoleDN`. */
function storedGroupDns(name: string): MembershipKind {
  return {
    attribute: name,
    isOnGroup: false,
    removalHint: `names it in ${name}. Change that attribute`,
    members(graph, group, attribute) {
      const link = { attribute, to: 'Group' };
      const streams = [streamLinkingEntries(graph, group, link, 'Entry')];
      // A group with only one stream is quicker to count and sort. If the lookup fails, the stream deals with that.
      return recover(
        () => andThen(followBack(graph, group, link, 'Entry'), ({ length }) => (length > 0 ? streams : [])),
        () => streams,
      );
    },
    groups: (graph, entry, type) =>
      andThen(graph.entries(distinctDnsIn(graph, entry, type, entry.values(type.key))), (named) =>
        named.filter((group): group is Entry => group !== null && graph.model.classes.is(group, 'Group')),
      ),
    join: ({ model }, type) => ({ from: OWN_DN, to: valueKeys(model, type) }),
  };
}
