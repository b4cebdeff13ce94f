import { andThen } from '../../common/maybe-promise.js';
import { loadValuesByName, loadWholeEntry } from '../../graph/attributes.js';
import { loadGroupsWithWarnings, isInGroupWithWarnings } from '../../graph/membership/with-warnings.js';
import { entryId } from '../../graph/entry-id.js';
import { loadAncestors, follow, streamLinkingEntries, linkNamed, loadParent } from '../../graph/links.js';
import { firstValueOf } from '../../graph/values.js';
import type { Dn, NameComponent } from '../../ldap/dn.js';
import type { Attribute, Entry, Value } from '../../ldap/entry.js';
import { printLdif } from '../../ldap/print-ldif.js';
import { bytesOf } from '../../ldap/syntaxes.js';
import { attributeFields, reverseFields } from './attribute-fields.js';
import type { TypeRefs } from '../type-refs.js';
import type { Lists } from './lists.js';
import { reads } from '../look-ahead.js';
import { chargeBudget, resolver } from '../resolver.js';

export function addEntryInterface(refs: TypeRefs, lists: Lists): void {
  const { builder, model, interfaces } = refs;
  interfaces.Entry.implement({
    description: 'An entry of the directory. These fields are the same on every server.',
    interfaces: [builder.nodeInterfaceRef()],
    fields: (t) => ({
      ...attributeFields(t, refs, model.fields.ofInterface.Entry),
      ...reverseFields(t, refs, 'Entry'),
    }),
  });
  addNameFields(refs);
  addAttributeFields(refs);
  addLinkFields(refs, lists);
}

function addNameFields({ builder, model, interfaces }: TypeRefs): void {
  const nameComponent = builder.objectRef<NameComponent>('NameComponent').implement({
    description: 'One part of a DN, such as `ou=people`, with its value unescaped.',
    fields: (t) => ({
      attribute: t.exposeString('attribute', { nullable: false }),
      value: t.exposeString('value', { nullable: false }),
    }),
  });
  builder.interfaceFields(interfaces.Entry, (t) => ({
    id: t.id({
      nullable: false,
      description: 'For `node(id:)`. It survives a rename if the server gives entries a unique id.',
      extensions: reads(...model.attributesFor.id),
      resolve: (entry) => entryId(model, entry),
    }),
    dn: t.field({
      type: 'DN',
      nullable: false,
      description: 'Its distinguished name.',
      extensions: reads(),
      resolve: (entry) => entry.dn,
    }),
    rdn: t.string({
      nullable: false,
      description: 'The first part of the DN.',
      extensions: reads(),
      resolve: (entry) => entry.dn.rdn,
    }),
    path: t.field({
      type: t.listRef(t.listRef(nameComponent)),
      nullable: false,
      description: 'The RDNs of the DN, leaf first.',
      resolve: (entry) => entry.dn.rdns.map((rdn) => [...rdn]),
    }),
    friendlyDn: t.string({
      nullable: false,
      description: 'The DN for people to read, such as `ada, people, example.com`.',
      resolve: (entry) => printFriendlyDn(entry.dn),
    }),
    objectClass: t.stringList({
      nullable: false,
      description: 'Its classes, as stored.',
      extensions: reads(),
      resolve: (entry) => entry.texts('objectclass').map((name) => name.trim()),
    }),
  }));
}

/** Prints a DN for people to read. The trailing `dc` components are joined into a domain name. */
function printFriendlyDn({ rdns }: Dn): string {
  const domainStart =
    rdns.findLastIndex((rdn) => rdn.length > 1 || rdn[0]?.attribute.toLowerCase() !== 'dc') + 1;
  const names = rdns.map((rdn) => rdn.map(({ value }) => value).join(' + '));
  const domain = names.splice(domainStart).join('.');
  return [...names, ...(domain ? [domain] : [])].join(', ');
}

function addAttributeFields({ builder, model, interfaces }: TypeRefs): void {
  const attribute = builder.objectRef<Attribute>('Attribute').implement({
    description: 'An attribute as it is stored.',
    fields: (t) => ({
      name: t.exposeString('name', { nullable: false, description: 'With its options, as in `cn;lang-de`.' }),
      values: t.stringList({
        nullable: false,
        resolve: ({ values }, _args, { dirgraph }) => chargeBudget(dirgraph, asText(values)) ?? [],
      }),
      binary: t.boolean({
        nullable: false,
        description: 'Whether the values are bytes, and so given in base64.',
        resolve: ({ values }) => isBinary(values),
      }),
    }),
  });
  builder.interfaceFields(interfaces.Entry, (t) => ({
    createdAt: t.field({
      type: 'DateTime',
      description: 'When it was added.',
      resolve: (entry, _args, { dirgraph }) =>
        firstValueOf(dirgraph.graph, entry, model.attributesFor.createdAt, 'time')?.toString(),
    }),
    modifiedAt: t.field({
      type: 'DateTime',
      description: 'When it was last changed.',
      resolve: (entry, _args, { dirgraph }) =>
        firstValueOf(dirgraph.graph, entry, model.attributesFor.modifiedAt, 'time')?.toString(),
    }),
    version: t.string({
      description: 'For `ifVersion`. Null where the server cannot check it in the same step as a write.',
      resolve: (entry, _args, { dirgraph }) =>
        firstValueOf(dirgraph.graph, entry, model.attributesFor.version, 'string')?.toString(),
    }),
    attribute: t.stringList({
      description:
        'The stored values of any attribute, by name, alias or OID, with options if any. Bytes are in base64.',
      args: { name: t.arg.string({ required: true }) },
      resolve: resolver((graph, entry, { name }) => andThen(loadValuesByName(graph, entry, name), asText)),
    }),
    attributes: t.field({
      type: [attribute],
      description: 'All its user attributes. With `operational`, its operational attributes too.',
      args: { operational: t.arg.boolean({ defaultValue: false }) },
      resolve: resolver((graph, entry, { operational }) =>
        andThen(loadWholeEntry(graph, entry, operational ?? false), (whole) => [
          ...whole.attributes.values(),
        ]),
      ),
    }),
    ldif: t.string({
      description: 'The entry as LDIF (RFC 2849).',
      resolve: resolver((graph, entry) =>
        andThen(loadWholeEntry(graph, entry, false), (whole) => printLdif(whole, model.subschema)),
      ),
    }),
  }));
}

function isBinary(values: readonly Value[]): boolean {
  return values.some((value) => typeof value !== 'string');
}

export function asText(values: readonly Value[]): string[] {
  return isBinary(values) ? values.map((value) => bytesOf(value).toString('base64')) : values.map(String);
}

function addLinkFields({ builder, model, interfaces }: TypeRefs, lists: Lists): void {
  builder.interfaceFields(interfaces.Entry, (t) => ({
    parent: t.field({
      type: interfaces.Entry,
      description: 'Its parent entry.',
      resolve: resolver(loadParent),
    }),
    ancestors: t.field({
      type: [interfaces.Entry],
      description: 'The entries above it, nearest first.',
      resolve: resolver(loadAncestors),
    }),
    children: t.field(
      lists.field({
        of: 'Entry',
        description: 'Its direct children.',
        from: (_graph, entry: Entry) => ({ searchBases: [{ base: entry.dn, scope: 'one' }] }),
      }),
    ),
    memberOf: t.field({
      type: [interfaces.Group],
      description:
        'The groups that it is in, sorted by name. With `nested`, the groups that contain those follow.',
      args: { nested: t.arg.boolean({ defaultValue: false }) },
      resolve: resolver((graph, entry, { nested }) => loadGroupsWithWarnings(graph, entry, nested ?? false)),
    }),
    inGroup: t.boolean({
      description: 'Whether it is in a group. Fails with `NOT_FOUND` if there is no such group.',
      args: { dn: t.arg({ type: 'DN', required: true }), nested: t.arg.boolean({ defaultValue: true }) },
      resolve: resolver((_graph, entry, { dn, nested }, { noStaleGraph }) =>
        isInGroupWithWarnings(noStaleGraph, entry, dn, nested ?? true),
      ),
    }),
    links: t.field({
      type: [interfaces.Entry],
      description: 'The entries that any DN-valued attribute links to.',
      args: { attribute: t.arg.string({ required: true }) },
      resolve: resolver((graph, entry, { attribute }) =>
        follow(graph, entry, { ...linkNamed(model, attribute), to: 'Entry' }),
      ),
    }),
    linkedFrom: t.field(
      lists.field<Entry, { attribute: string }>({
        of: 'Entry',
        description: 'The entries that link to this one through the given attribute.',
        args: { attribute: t.arg.string({ required: true }) },
        from: (graph, entry, { attribute }) =>
          streamLinkingEntries(graph, entry, linkNamed(model, attribute), 'Entry'),
      }),
    ),
  }));
}
