/** Serves the schema as an Apollo Federation 2 subgraph, whose entries other subgraphs name by `dn` or by `id`. */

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
import { chargeBudget, resolver } from './resolver.js';

// 2.3 is the first version that allows a key on an interface.
const LINK =
  'extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key", "@shareable"])';
const FEDERATION_NAMES = new Set(['_entities', '_service', '_Any', '_Entity', '_Service']);

function directives(text: string): readonly ConstDirectiveNode[] {
  const [type] = parse(`type T ${text}`).definitions as readonly ObjectTypeDefinitionNode[];
  return type?.directives ?? [];
}

function subgraphSdl(schema: GraphQLSchema, entities: ReadonlySet<string>): string {
  const keys = directives('@key(fields: "dn") @key(fields: "id")');
  const withDirectives = <Node extends ObjectTypeDefinitionNode | InterfaceTypeDefinitionNode>(
    node: Node,
  ): Node => {
    if (node.name.value === 'PageInfo') return { ...node, directives: directives('@shareable') };
    return entities.has(node.name.value) ? { ...node, directives: keys } : node;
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

export function addFederation({ builder, model, objects }: TypeRefs): void {
  const { classes, subschema } = model;
  const concrete = [...objects.keys(), 'GenericEntry'];
  const entities = new Set([...INTERFACE_NAMES, ...concrete]);
  /** An entry can belong to several types, and a router needs the `__typename` that it asked for. */
  const castAs = new WeakMap<Entry, string>();

  function cast(entry: Entry, requestedType: string): Entry | null {
    const resolvedType = classes.resolveType(entry);
    if (requestedType === 'Entry' || requestedType === resolvedType.type) return entry;
    if (!resolvedType.is.has(requestedType)) return null;
    const type =
      (requestedType === 'Person'
        ? resolvedType.person
        : requestedType === 'Group'
          ? resolvedType.group
          : requestedType) ?? requestedType;
    if (type === resolvedType.type) return entry;
    const copy = entry.at(entry.dn);
    castAs.set(copy, type);
    return copy;
  }

  const find = resolver((graph: Graph, reference: unknown): MaybePromise<Entry | null> => {
    const { __typename: type, dn, id } = (reference ?? {}) as Record<string, unknown>;
    if (
      typeof type !== 'string' ||
      !entities.has(type) ||
      (typeof dn !== 'string' && typeof id !== 'string')
    ) {
      throw new DirgraphError(
        'BAD_USER_INPUT',
        'A representation needs the __typename of a type of entry, and its dn or id as a string.',
      );
    }
    const found = typeof id === 'string' ? loadEntryById(graph, id) : graph.entry(subschema.dn(dn as string));
    return andThen(found, (entry) => entry && cast(entry, type));
  });

  const any = builder.scalarType('_Any', { serialize: (value) => value, parseValue: (value) => value });
  const entity = builder.unionType('_Entity', {
    types: concrete as never[],
    resolveType: (entry: Entry) => castAs.get(entry) ?? classes.resolveType(entry).type,
  });
  let sdl: string | undefined;
  const service = builder.objectRef<GraphQLSchema>('_Service').implement({
    fields: (t) => ({
      sdl: t.string({
        nullable: false,
        resolve: (schema, _args, { dirgraph }) =>
          chargeBudget(dirgraph, (sdl ??= subgraphSdl(schema, entities))) ?? '',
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
