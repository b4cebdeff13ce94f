import { addMembers, removeMembers } from '../../graph/writes/members.js';
import type { TypeRefs } from '../type-refs.js';
import { DRY_RUN, writeAndRead } from './read-back.js';

const MUTATIONS = [
  ['addMembers', addMembers, 'Adds members to a group. Existing members are skipped.'],
  ['removeMembers', removeMembers, 'Removes members from a group. Entries that are not members are skipped.'],
] as const;

export function addMemberMutations({ builder, interfaces }: TypeRefs): void {
  for (const [name, change, description] of MUTATIONS) {
    builder.mutationField(name, (t) =>
      t.field({
        type: interfaces.Group,
        description,
        args: {
          group: t.arg({ type: 'DN', required: true }),
          members: t.arg({ type: ['DN'], required: true }),
          dryRun: t.arg.boolean(DRY_RUN),
        },
        resolve: (_root, { group, members, dryRun }, { dirgraph }) =>
          writeAndRead(
            dirgraph,
            { kind: 'modify', dn: group, dryRun, typeName: 'Group' },
            async (mutationContext) => {
              await change(mutationContext, group, members);
              return group;
            },
          ),
      }),
    );
  }
}
