/** Serves the schema as an Apollo Federation 2 subgraph, whose entries other subgraphs name by `dn`, `id` or `username`. */

import {
  type ConstDirectiveNode,
  type GraphQLSchema,
  type InterfaceTypeDefinitionNode,
  Kind,
  type ObjectTypeDefinitionNode,
  parse,
  print,
  printSchema,
  visit,
} from 'graphql';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { Graph } from '../graph/graph.js';
import { loadEntryById } from '../graph/entry-id.js';
import { Entry } from '../ldap/entry.js';
import { DirgraphError } from '../common/errors.js';
import { INTERFACE_NAMES, type TypeRefs } from './type-refs.js';
import { findByUniqueKey } from './queries/lookup-queries.js';
import { chargeBudget, resolver } from './resolver.js';

// 2.3 is the first version that allows a key on an interface.
const LINK =
  'extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key", "@shareable"])';
const FEDERATION_NAMES = new Set(['_entities', '_service', '_Any', '_Entity', '_Service']);

const KEY_FIELDS = ['dn', 'id', 'username'] as const;
type KeyField = (typeof KEY_FIELDS)[number];

function directives(text: string): readonly ConstDirectiveNode[] {
  const [type] = parse(`type T ${text}`).definitions as readonly ObjectTypeDefinitionNode[];
  return type?.directives ?? [];
}

/** A type that other subgraphs can refer to. */
interface Entity {
  readonly declaredName: string;
  /** The public name of each of its key fields, by declared name. */
  readonly keys: ReadonlyMap<KeyField, string>;
}

/** By public name. An omitted field is no key, and an omitted type no entity. */
function entitiesOf(refs: TypeRefs): Map<string, Entity> {
  const { names, objects } = refs;
  const types = [...INTERFACE_NAMES, ...objects.keys(), 'GenericEntry'].filter(
    (type) => !names.isOmitted(type),
  );
  return new Map(
    types.map((type) => {
      const keys = KEY_FIELDS.filter(
        (key) => !names.isOmitted(type, key) && (key !== 'username' || refs.interfaceOf(type) === 'Person'),
      );
      return [
        names.of(type),
        { declaredName: type, keys: new Map(keys.map((key) => [key, names.of(type, key)])) },
      ];
    }),
  );
}

function subgraphSdl(schema: GraphQLSchema, entities: ReadonlyMap<string, Entity>, pageInfo: string): string {
  const withDirectives = <Node extends ObjectTypeDefinitionNode | InterfaceTypeDefinitionNode>(
    node: Node,
  ): Node => {
    if (['PageInfo', pageInfo].includes(node.name.value))
      return { ...node, directives: directives('@shareable') };
    const keys = [...(entities.get(node.name.value)?.keys.values() ?? [])];
    return { ...node, directives: directives(keys.map((key) => `@key(fields: "${key}")`).join(' ')) };
  };
  const document = visit(parse(printSchema(schema), { noLocation: true }), {
    enter(node) {
      if ('name' in node && FEDERATION_NAMES.has(node.name?.value ?? '')) return null;
      const isType =
        node.kind === Kind.OBJECT_TYPE_DEFINITION || node.kind === Kind.INTERFACE_TYPE_DEFINITION;
      return isType ? withDirectives(node) : undefined;
    },
  });
  return `${LINK}\n\n${print(document)}\n`;
}

/** Finds an entry by the most exact key that the representation has. */
function findByKey(
  graph: Graph,
  { keys }: Entity,
  representation: Readonly<Record<string, unknown>>,
): MaybePromise<Entry | null> {
  const [dn, id, username] = KEY_FIELDS.map((key) => {
    const field = keys.get(key);
    return field && representation[field];
  });
  if (typeof id === 'string') return loadEntryById(graph, id);
  if (typeof dn === 'string') return graph.entry(graph.model.subschema.dn(dn));
  // Among all people, not only those of the type asked for, so that a name that two of them have is an error.
  if (typeof username === 'string') return findByUniqueKey(graph, 'Person', { uid: username }, 'its keys');
  throw new DirgraphError(
    'BAD_USER_INPUT',
    `A representation of ${String(representation.__typename)} needs one of its keys as a string: ${[...keys.values()].join(', ')}.`,
  );
}

export function addFederation(refs: TypeRefs): void {
  const { builder, model, objects } = refs;
  const { classes } = model;
  const concrete = [...objects.keys(), 'GenericEntry'];
  let knownEntities: ReadonlyMap<string, Entity> | undefined;
  const entities = (): ReadonlyMap<string, Entity> => (knownEntities ??= entitiesOf(refs));
  /** An entry can belong to several types, and a router needs the `__typename` that it asked for. */
  const castAs = new WeakMap<Entry, string>();

  function cast(entry: Entry, requestedType: string): Entry | null {
    const { type, is, typename } = classes.resolveType(entry);
    const isGeneric =
      requestedType === 'GenericEntry' && typename.Entry === classes.publicName(requestedType);
    if (requestedType === 'Entry' || requestedType === type || isGeneric) return entry;
    if (!is.has(requestedType)) return null;
    const isInterface = requestedType === 'Person' || requestedType === 'Group';
    const wanted = isInterface ? typename[requestedType] : classes.publicName(requestedType);
    if (wanted === undefined || wanted === typename.Entry) return entry;
    const copy = entry.at(entry.dn);
    castAs.set(copy, wanted);
    return copy;
  }

  const find = resolver((graph: Graph, reference: unknown): MaybePromise<Entry | null> => {
    const representation = (reference ?? {}) as Record<string, unknown>;
    const { __typename: typename } = representation;
    const entity = typeof typename === 'string' ? entities().get(typename) : undefined;
    if (!entity)
      throw new DirgraphError('BAD_USER_INPUT', 'A representation needs the __typename of a type of entry.');
    return andThen(
      findByKey(graph, entity, representation),
      (entry) => entry && cast(entry, entity.declaredName),
    );
  });

  const any = builder.scalarType('_Any', { serialize: (value) => value, parseValue: (value) => value });
  const entity = builder.unionType('_Entity', {
    types: concrete as never[],
    resolveType: (entry: Entry) => castAs.get(entry) ?? classes.resolveType(entry).typename.Entry,
  });
  let sdl: string | undefined;
  const service = builder.objectRef<GraphQLSchema>('_Service').implement({
    fields: (t) => ({
      sdl: t.string({
        nullable: false,
        resolve: (schema, _args, { dirgraph }) =>
          chargeBudget(dirgraph, (sdl ??= subgraphSdl(schema, entities(), refs.names.of('PageInfo')))) ?? '',
      }),
    }),
  });
  builder.queryFields((t) => ({
    _service: t.field({
      type: service,
      nullable: false,
      resolve: (_root, _args, _context, { schema }) => schema,
    }),
    _entities: t.field({
      type: [entity],
      nullable: { list: false, items: true },
      args: { representations: t.arg({ type: [any], required: true }) },
      // One promise for each representation, so that an invalid one fails only its own item of the list.
      resolve: (_root, { representations }, context) =>
        representations.map(async (reference) => find(reference, {}, context)) as never,
    }),
  }));
}
