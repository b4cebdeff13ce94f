import { after } from '../directory/maybe-promise.js';
import { idOf } from '../graph/identity.js';
import { directReportsOf, managersOf, reportsOf } from '../graph/links.js';
import { photoOf } from '../graph/photo.js';
import { firstHeld } from '../graph/values.js';
import type { Entry } from '../ldap/entry.js';
import { attributeFields, reverseFields } from './attribute-fields.js';
import type { Kit } from './kit.js';
import type { Lists } from './lists.js';
import { reads } from './look-ahead.js';
import { resolver } from './resolver.js';

export function addPersonInterface(kit: Kit, lists: Lists): void {
  const { builder, model, interfaces } = kit;
  interfaces.Person.implement({
    description:
      'A person, of whichever class this server uses for people. These fields are the same on every server.',
    interfaces: [builder.nodeInterfaceRef(), interfaces.Entry],
    fields: (t) => ({
      ...attributeFields(t, kit, model.fields.ofInterface.Person),
      ...reverseFields(t, kit, 'Person'),
      username: t.string({
        description: '`uid`, or `sAMAccountName`.',
        extensions: reads(...model.attributesFor.username),
        resolve: (person, _args, { dirgraph }) =>
          firstHeld(dirgraph.graph, person, model.attributesFor.username)?.toString(),
      }),
      disabled: t.boolean({
        description:
          'Whether an administrator has disabled the account. A lock-out after wrong passwords does not count.',
        resolve: (person) => model.disabled.matches(person),
      }),
      photoUrl: t.string({
        description: 'For an `<img>`: `jpegPhoto` or `thumbnailPhoto`. Null if neither holds an image.',
        resolve: resolver((graph, person, _args, request) =>
          after(photoOf(graph, person), (photo) => photo && request.photoUrl(idOf(model, person), photo)),
        ),
      }),
      managers: t.field({
        type: [interfaces.Person],
        description: 'The chain of managers, nearest first.',
        resolve: resolver(managersOf),
      }),
      directReports: t.field({
        type: [interfaces.Person],
        description: 'The people whose manager this is, by name.',
        resolve: resolver(directReportsOf),
      }),
      reports: t.field(
        lists.field<Entry, { nested: boolean | null }>({
          of: 'Person',
          description: 'The people whose manager this is; with `nested`, everyone further down too.',
          args: { nested: t.arg.boolean({ defaultValue: false }) },
          from: (graph, person, { nested }) => reportsOf(graph, person, nested ?? false),
        }),
      ),
    }),
  });
}
