import { streamMembers, loadStoredMemberDns, loadStoredMembers } from '../../graph/membership/membership.js';
import type { Entry } from '../../ldap/entry.js';
import { attributeFields, reverseFields } from './attribute-fields.js';
import type { TypeRefs } from '../type-refs.js';
import type { Lists } from './lists.js';
import { resolver } from '../resolver.js';

export function addGroupInterface(refs: TypeRefs, lists: Lists): void {
  const { builder, model, interfaces } = refs;
  interfaces.Group.implement({
    description: 'A group, of any kind. These fields are the same on every server.',
    interfaces: [builder.nodeInterfaceRef(), interfaces.Entry],
    fields: (t) => {
      const members = (of: string, who: string): ReturnType<typeof lists.field<Entry>> =>
        lists.field<Entry, { nested: boolean | null }>({
          of,
          description: `${who} in the group, by any kind of membership. With \`nested\`, those in nested groups too.`,
          args: { nested: t.arg.boolean({ defaultValue: false }) },
          from: (graph, group, { nested }) => streamMembers(graph, group, nested ?? false),
        });
      return {
        ...attributeFields(t, refs, model.fields.ofInterface.Group),
        ...reverseFields(t, refs, 'Group'),
        member: t.field({
          type: [interfaces.Entry],
          description:
            'The entries that `member` or `uniqueMember` names, in stored order. `members` covers every kind of membership, and is paginated.',
          resolve: resolver(loadStoredMembers),
        }),
        memberValues: t.field({
          type: ['DN'],
          description: 'The DNs in `member` or `uniqueMember` as stored, with no look-up.',
          resolve: resolver(loadStoredMemberDns),
        }),
        members: t.field(members('Entry', 'The entries')),
        people: t.field(members('Person', 'The people')),
      };
    },
  });
}
