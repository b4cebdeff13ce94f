import { after, mapAll, type MaybePromise } from '../directory/maybe-promise.js';
import type { Graph } from '../graph/graph.js';
import { membersOf } from '../graph/membership.js';
import { dnsIn } from '../graph/values.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { attributeFields, reverseFields } from './attribute-fields.js';
import type { Kit } from './kit.js';
import type { Lists } from './lists.js';
import { resolver } from './resolver.js';

export function addGroupInterface(kit: Kit, lists: Lists): void {
  const { builder, model, interfaces } = kit;
  const memberAttributes = model.vocabulary.attributes(['member', 'uniqueMember']);
  const storedMembers = (graph: Graph, group: Entry): MaybePromise<readonly Dn[]> =>
    after(
      mapAll(memberAttributes, (type) =>
        after(graph.values(group, type), (values) => dnsIn(graph, group, type, values)),
      ),
      ([first = [], second = []]) => (second.length === 0 ? first : [...first, ...second]),
    );

  interfaces.Group.implement({
    description: 'A group, of any kind. These fields are the same on every server.',
    interfaces: [builder.nodeInterfaceRef(), interfaces.Entry],
    resolveType: (entry) => model.classes.natureOf(entry).group,
    fields: (t) => {
      const members = (of: string, who: string): ReturnType<typeof lists.field<Entry>> =>
        lists.field<Entry, { nested: boolean | null }>({
          of,
          description: `${who} in the group, by any kind of membership; with \`nested\`, those in groups within it too.`,
          args: { nested: t.arg.boolean({ defaultValue: false }) },
          from: (graph, group, { nested }) => membersOf(graph, group, nested ?? false),
        });
      return {
        ...attributeFields(t, kit, model.fields.ofInterface.Group),
        ...reverseFields(t, kit, 'Group'),
        member: t.field({
          type: [interfaces.Entry],
          description:
            'The entries that `member` or `uniqueMember` names, in stored order. `members` knows the other kinds too, and pages.',
          resolve: resolver((graph, group) =>
            after(storedMembers(graph, group), (dns) =>
              after(graph.entries(dns), (entries) => entries.filter((entry) => entry !== null)),
            ),
          ),
        }),
        memberValues: t.field({
          type: ['DN'],
          description: 'The DNs in `member` or `uniqueMember` as stored, with no look-up.',
          resolve: resolver(storedMembers),
        }),
        members: t.field(members('Entry', 'The entries')),
        people: t.field(members('Person', 'The people')),
      };
    },
  });
}
