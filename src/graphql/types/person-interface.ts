import { loadDirectReports, loadManagers, streamReports } from '../../graph/links.js';
import { firstValueOf } from '../../graph/values.js';
import type { Entry } from '../../ldap/entry.js';
import { attributeFields, reverseFields } from './attribute-fields.js';
import type { TypeRefs } from '../type-refs.js';
import type { Lists } from './lists.js';
import { reads } from '../look-ahead.js';
import { resolver } from '../resolver.js';

export function addPersonInterface(refs: TypeRefs, lists: Lists): void {
  const { builder, model, interfaces } = refs;
  interfaces.Person.implement({
    description:
      'A person, of whichever class this server uses for people. These fields are the same on every server.',
    interfaces: [builder.nodeInterfaceRef(), interfaces.Entry],
    fields: (t) => ({
      ...attributeFields(t, refs, model.fields.ofInterface.Person),
      ...reverseFields(t, refs, 'Person'),
      username: t.string({
        description: '`uid`, or `sAMAccountName`.',
        extensions: reads(...model.attributesFor.username),
        resolve: (person, _args, { dirgraph }) =>
          firstValueOf(dirgraph.graph, person, model.attributesFor.username)?.toString(),
      }),
      disabled: t.boolean({
        description:
          'Whether an administrator has disabled the account. A lock-out after wrong passwords does not count.',
        resolve: (person) => model.disabled.matches(person),
      }),
      photoUrl: t.string({
        description: 'For an `<img>`: `jpegPhoto` or `thumbnailPhoto`. Null if neither holds an image.',
        resolve: resolver((_graph, person, _args, request) => request.photoUrl(person)),
      }),
      managers: t.field({
        type: [interfaces.Person],
        description: 'The chain of managers, nearest first.',
        resolve: resolver(loadManagers),
      }),
      directReports: t.field({
        type: [interfaces.Person],
        description: 'The people who report directly to this person, sorted by name.',
        resolve: resolver(loadDirectReports),
      }),
      reports: t.field(
        lists.field<Entry, { nested: boolean | null }>({
          of: 'Person',
          description: 'The people who report directly to this person. With `nested`, indirect reports too.',
          args: { nested: t.arg.boolean({ defaultValue: false }) },
          from: (graph, person, { nested }) => streamReports(graph, person, nested ?? false),
        }),
      ),
    }),
  });
}
