// Compiled against the published declarations, and never run. Each @ts-expect-error shows that a type is not `any`.
import { EventEmitter, on } from 'node:events';
import type { Context, Entry, Extension, Group, Person } from 'dirgraph';

export async function lists({ directory }: Context, id: string): Promise<void> {
  const [person, group] = [await directory.person({ id }), await directory.group({ id })];
  if (!person || !group) return;
  const page = await directory.people({
    where: {
      or: [{ l: { in: ['Lisbon'] } }, { not: { disabled: true } }],
      memberOf: { eq: 'cn=hr', nested: true },
    },
    orderBy: [{ field: 'sn', direction: 'DESC' }],
    first: 10,
  });
  const people: Person[] = page.nodes;
  const groups: Group[] = (await directory.groups({ after: page.endCursor })).nodes;
  const members: Entry[] = (await directory.members(group, { nested: true })).nodes;
  const answers: [number, boolean] = [
    await page.totalCount(),
    await directory.inGroup(person, { dn: 'cn=hr' }),
  ];
  console.log(people, groups, members, answers);

  // @ts-expect-error -- a member need not be a person
  people.push(...(await directory.members(group)).nodes);
  // @ts-expect-error -- a person has no members
  await directory.members(person);
  // @ts-expect-error -- a person is no group
  await directory.inGroup(group, person);
  // @ts-expect-error -- a condition needs an operator
  await directory.people({ where: { l: 'Lisbon' } });
  // @ts-expect-error -- a misspelt operator
  await directory.people({ where: { l: { equals: 'Lisbon' } } });
  // @ts-expect-error -- only members can be nested
  await directory.groups({ nested: true });
}

export const extend: Extension = ({ builder, types }) => {
  builder.node(builder.objectRef<{ number: number }>('Ticket'), {
    id: { resolve: ({ number }) => number, parse: Number },
    loadOne: (number, { caller }) => (caller ? { number } : null),
  });
  builder.subscriptionFields((t) => ({
    assigned: t.field({
      type: types.Person,
      async *subscribe(_root, _args, { signal }) {
        for await (const [id] of on(new EventEmitter(), 'assigned', { signal })) yield { id: String(id) };
      },
      resolve: ({ id }, _args, { directory }) => directory.person({ id }),
    }),
  }));
};
