/** The queries that find single entries. */

import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Graph } from '../../graph/graph.js';
import { loadEntryById } from '../../graph/entry-id.js';
import { findUnique } from '../../graph/links.js';
import { prefetchMembers } from '../../graph/membership/membership.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { encode } from '../../ldap/syntaxes.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import type { Model } from '../../model/model.js';
import type { TypeRefs } from '../type-refs.js';
import { checkTerms } from '../inputs/list-arguments.js';
import { utf8Bytes } from '../inputs/utf8-bytes.js';
import { selectsAny } from '../look-ahead.js';
import { deliver, resolver } from '../resolver.js';

/** The fields of a group that need its member lists. */
const MEMBER_FIELDS = ['members', 'people', 'member', 'memberValues'];

const findGroup = resolver((graph, _root: unknown, args: Parameters<typeof findByUniqueKey>[2]) =>
  findByUniqueKey(graph, 'Group', args, 'dn, id and cn'),
);

const findNode = resolver((graph, id: string) => loadEntryById(graph, id));

export function addLookupQueries(refs: TypeRefs): void {
  const { builder, model, interfaces } = refs;
  const { catalog, attributesFor } = model;

  builder.queryFields((t) => ({
    entry: t.field({
      type: interfaces.Entry,
      description: 'The entry at a DN.',
      args: { dn: t.arg({ type: 'DN', required: true }) },
      resolve: resolver((graph, _root, { dn }) => graph.entry(dn)),
    }),
    entries: t.field({
      type: [interfaces.Entry],
      nullable: { list: true, items: true },
      description: 'The entries at these DNs, in one batch and in the order given.',
      args: { dns: t.arg({ type: ['DN'], required: true }) },
      resolve: (_root, { dns }, { dirgraph: request }, info) => {
        if (request.entryBudget < 0) return null;
        const entries = request.scheduler.run(dns.length, () => request.graph.entries(dns));
        return andThen(entries, (found) => deliver(request, found, info));
      },
    }),
    node: t.field({
      type: builder.nodeInterfaceRef(),
      description: 'The entry with an `id`.',
      args: { id: t.arg.id({ required: true }) },
      resolve: resolver((graph, _root, { id }) => loadEntryById(graph, id)),
    }),
    nodes: t.field({
      type: [builder.nodeInterfaceRef()],
      nullable: { list: true, items: true },
      description: 'The entries with these ids, in one batch and in the order given.',
      args: { ids: t.arg.idList({ required: true }) },
      resolve: (_root, { ids }, context) => {
        checkTerms(context.dirgraph.graph, ids.length);
        // One promise for each id, so that an ambiguous one fails only its own item of the list.
        return ids.map(async (id) => findNode(id, {}, context));
      },
    }),
    person: t.field({
      type: interfaces.Person,
      description: 'One person, by exactly one of these arguments. `uid` is the same as `username`.',
      args: {
        dn: t.arg({ type: 'DN' }),
        id: t.arg.id(),
        username: t.arg.string(),
        uid: t.arg.string(),
        mail: t.arg.string(),
      },
      resolve: resolver((graph, _root, args) =>
        findByUniqueKey(graph, 'Person', args, 'dn, id, username, uid and mail'),
      ),
    }),
    peopleBy: t.field({
      type: [interfaces.Person],
      nullable: { list: true, items: true },
      description:
        'The person who holds each value of an attribute, or of `username`, in one batch and in the order given.',
      args: { attribute: t.arg.string({ required: true }), values: t.arg.stringList({ required: true }) },
      resolve: (_root, { attribute, values }, context) => {
        checkTerms(context.dirgraph.graph, values.length);
        const types = /^username$/i.test(attribute)
          ? attributesFor.username
          : [catalog.attributeInQuery(attribute)];
        const find = resolver((graph, value: string) =>
          types[0] && value !== ''
            ? findUnique(graph, types, assertionValue(model, types[0], value), 'Person')
            : null,
        );
        // One promise for each value, so that an ambiguous value fails only its own item of the list.
        return values.map(async (value) => find(value, {}, context));
      },
    }),
    group: t.field({
      type: interfaces.Group,
      description: 'One group, by exactly one of these arguments.',
      args: { dn: t.arg({ type: 'DN' }), id: t.arg.id(), cn: t.arg.string() },
      resolve: (root, args, context, info) => {
        const group = findGroup(root, args, context);
        if (group instanceof Promise && args.dn && selectsAny(MEMBER_FIELDS, info))
          prefetchMembers(context.dirgraph.graph, args.dn);
        return group;
      },
    }),
    compare: t.boolean({
      description:
        'Whether an entry holds a value, as the server matches it. Null if there is no such entry.',
      args: {
        dn: t.arg({ type: 'DN', required: true }),
        attribute: t.arg.string({ required: true }),
        value: t.arg.string({ required: true }),
      },
      resolve: resolver((graph, _root, { dn, attribute, value }) => {
        const type = catalog.attributeInQuery(attribute);
        const description = type.name + model.subschema.keyOf(attribute).slice(type.key.length);
        return graph.directory.compare(dn, description, assertionValue(model, type, value));
      }),
    }),
  }));

  for (const { name, lookup, objectClass } of model.classes.types) {
    builder.queryField(lookup, (t) =>
      t.field({
        type: refs.ref(name),
        description: `The entry at a DN, if it is of the class \`${objectClass.name}\`.`,
        args: { dn: t.arg({ type: 'DN', required: true }) },
        resolve: resolver((graph, _root, { dn }) => loadEntryOfType(graph, dn, name)),
      }),
    );
  }
}

/**
 * Finds an entry by the one argument that is given. Any argument but `dn`, `id` and `username` names an attribute.
 */
export function findByUniqueKey(
  graph: Graph,
  typeName: string,
  args: Readonly<Record<string, Dn | string | null | undefined>>,
  choices: string,
): MaybePromise<Entry | null> {
  const given = Object.keys(args).filter((name) => args[name] !== null && args[name] !== undefined);
  const [name = ''] = given;
  const value = args[name];
  if (given.length > 1 || value === null || value === undefined) {
    throw new DirgraphError('BAD_USER_INPUT', `${typeName.toLowerCase()} takes exactly one of ${choices}.`);
  }
  if (typeof value !== 'string') return loadEntryOfType(graph, value, typeName);
  if (name === 'id') return andThen(loadEntryById(graph, value), (entry) => ifOfType(graph, entry, typeName));
  const { attributesFor, catalog } = graph.model;
  const attributes =
    name === 'uid' || name === 'username' ? attributesFor.username : catalog.attributes([name]);
  return value === '' ? null : findUnique(graph, attributes, value, typeName);
}

function loadEntryOfType(graph: Graph, dn: Dn, typeName: string): MaybePromise<Entry | null> {
  return andThen(graph.entry(dn), (entry) => ifOfType(graph, entry, typeName));
}

function ifOfType({ model }: Graph, entry: Entry | null, typeName: string): Entry | null {
  return entry && model.classes.is(entry, typeName) ? entry : null;
}

/** Encodes a caller's text as an assertion value. The text is as the field shows it; a time may also be as stored. */
function assertionValue({ subschema, fields }: Model, type: AttributeType, text: string): Value {
  if (fields.byAttribute.get(type)?.isUtf8) return utf8Bytes(type, text);
  if (holdsDns(type.kind)) return subschema.dn(text).wire;
  const isStoredTime = (type.kind === 'time' || type.kind === 'fileTime') && /^\d{5}|^0$/.test(text);
  return isStoredTime ? text : encode(type, text);
}
