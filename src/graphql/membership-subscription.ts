/** The `membershipChanged` subscription: who joins and leaves a group. */

import { MembershipSubscriber, type MembershipChange } from './subscriptions/membership-subscriber.js';
import type { SubscriptionRoot } from './subscriptions/root.js';
import type { TypeRefs } from './type-refs.js';

export function addMembershipSubscription({ builder, interfaces }: TypeRefs): void {
  const kind = builder.enumType('MembershipChangeKind', {
    values: {
      JOINED: { value: 'joined' },
      LEFT: {
        value: 'left',
        description: 'The entry is no longer a member by any path, or no longer visible.',
      },
      RESET: { value: 'reset', description: "Changes may have been missed. Reload the group's members." },
    } as const,
  });
  const membershipChange = builder.objectRef<MembershipChange>('MembershipChange').implement({
    fields: (t) => ({
      kind: t.expose('kind', { type: kind, nullable: false }),
      group: t.expose('group', { type: interfaces.Group, description: 'Null if it is gone.' }),
      member: t.expose('member', {
        type: interfaces.Entry,
        description: 'The entry as it is now. Null if it is gone, and for `RESET`.',
      }),
      memberDn: t.expose('memberDn', { type: 'DN', description: 'Null for `RESET`.' }),
    }),
  });

  builder.subscriptionField('membershipChanged', (t) =>
    t.field({
      type: membershipChange,
      nullable: false,
      description: 'Reports each entry that joins or leaves a group, by any kind of membership.',
      args: {
        group: t.arg({ type: 'DN', required: true }),
        nested: t.arg.boolean({ defaultValue: true, description: 'Include the members of nested groups.' }),
      },
      subscribe: (root, { group, nested }, { dirgraph: request }) =>
        new MembershipSubscriber(request, root as SubscriptionRoot, nested ?? true).start(group),
      resolve: ({ change }) => change,
    }),
  );
}
