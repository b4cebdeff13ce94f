/**
 * Lets `node(id:)` and `nodes(ids:)` find the types that an extension declares with `builder.node`.
 *
 * Such an id is Pothos's: `Ticket:42` in base64. An entry's is `entryuuid:…` or `dn:…`. So the text before the colon
 * says which it is, provided that no node type has the name of such a prefix.
 */

import {
  defaultFieldResolver,
  defaultTypeResolver,
  type GraphQLField,
  type GraphQLInterfaceType,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  isInterfaceType,
} from 'graphql';
import { quote } from '../../common/errors.js';
import { andThen } from '../../common/maybe-promise.js';
import { Entry } from '../../ldap/entry.js';
import type { Model } from '../../model/model.js';
import type { RequestContext, ResolverContext } from '../context.js';
import { declaredNameOf, memberDeclaredAs, typeDeclaredAs } from '../shaping/declared-names.js';
import { contextOf } from './context.js';
import { extensionError, rethrow } from './errors.js';
import type { Context as PublicContext } from './types.js';

type LoadOne = (id: unknown, context: PublicContext, info: GraphQLResolveInfo) => unknown;
type LoadMany = (ids: unknown[], context: PublicContext) => Promise<readonly unknown[]> | readonly unknown[];

/** The options of `builder.node`, which Pothos keeps in the type's `extensions`. */
interface NodeOptions {
  readonly id?: { readonly parse?: (id: string, context: PublicContext) => unknown };
  readonly loadOne?: LoadOne;
  readonly loadWithoutCache?: LoadOne;
  readonly loadMany?: LoadMany;
  readonly loadManyWithoutCache?: LoadMany;
}

/** The type that each node was loaded as. Pothos would write it on the object, which may be frozen or shared. */
const loadedTypes = new WeakMap<RequestContext, Map<unknown, string>>();

async function loadNode(
  type: GraphQLObjectType,
  idText: string,
  request: RequestContext,
  info: GraphQLResolveInfo,
): Promise<unknown> {
  const options = (type.extensions.pothosOptions ?? {}) as NodeOptions;
  const context = contextOf(request);
  const id = options.id?.parse ? options.id.parse(idText, context) : idText;
  const loadMany = options.loadMany ?? options.loadManyWithoutCache;
  const node = loadMany
    ? (await loadMany([id], context))[0]
    : await (options.loadOne ?? options.loadWithoutCache)?.(id, context, info);
  if (node instanceof Error) throw node;
  if (node instanceof Entry) {
    throw new TypeError(
      `${type.name} was loaded as an entry, which has a type of its own. Put it in an object.`,
    );
  }
  const types = loadedTypes.get(request) ?? new Map<unknown, string>();
  loadedTypes.set(request, types.set(node, type.name));
  return node;
}

/** Makes a function that loads the node with this id. Undefined if the id is not of one of these types. */
function loaderOf(
  globalId: string,
  types: readonly GraphQLObjectType[],
): ((context: ResolverContext, info: GraphQLResolveInfo) => Promise<unknown> | null) | undefined {
  const [, typeName, id] = /^(\w+):(.+)$/s.exec(Buffer.from(globalId, 'base64').toString()) ?? [];
  const type = types.find(({ name }) => name === typeName);
  if (!type || id === undefined) return undefined;
  return ({ dirgraph }, info) =>
    dirgraph.entryBudget < 0 ? null : loadNode(type, id, dirgraph, info).catch(rethrow);
}

function wrapLookup(
  field: GraphQLField<unknown, ResolverContext, { id: string }>,
  types: readonly GraphQLObjectType[],
): void {
  const { resolve: findEntry = defaultFieldResolver } = field;
  field.resolve = (root, args, context, info) => {
    const load = loaderOf(args.id, types);
    return load ? load(context, info) : findEntry(root, args, context, info);
  };
}

function wrapListLookup(
  field: GraphQLField<unknown, ResolverContext, { ids: string[] }>,
  types: readonly GraphQLObjectType[],
): void {
  const { resolve: findEntries = defaultFieldResolver } = field;
  field.resolve = (root, args, context, info) =>
    // The id of an extension's node is null among the entries, and costs no read.
    andThen(findEntries(root, args, context, info), (entries) =>
      args.ids.map((id, index) => loaderOf(id, types)?.(context, info) ?? (entries as unknown[])[index]),
    );
}

function wrapResolveType(node: GraphQLInterfaceType): void {
  const resolveOther = node.resolveType ?? defaultTypeResolver;
  node.resolveType = (value, context: ResolverContext, ...rest) =>
    loadedTypes.get(context.dirgraph)?.get(value) ?? resolveOther(value, context, ...rest);
}

export function addExtensionNodes(schema: GraphQLSchema, { attributesFor }: Model): void {
  const node = typeDeclaredAs(schema, 'Node');
  if (!isInterfaceType(node)) return;
  const types = schema.getPossibleTypes(node).filter((type) => declaredNameOf(type) === null);
  const entryPrefixes = ['dn', ...attributesFor.id.map(({ key }) => key)];
  for (const { name } of types) {
    if (entryPrefixes.includes(name))
      throw extensionError(
        `The ids of the node ${quote(name)} would look like those of entries. Choose another name.`,
      );
  }
  const lookup = memberDeclaredAs(schema.getQueryType(), 'node');
  const listLookup = memberDeclaredAs(schema.getQueryType(), 'nodes');
  if (!(lookup ?? listLookup) || types.length === 0) return;
  wrapResolveType(node);
  if (listLookup)
    wrapListLookup(listLookup as GraphQLField<unknown, ResolverContext, { ids: string[] }>, types);
  if (lookup) wrapLookup(lookup as GraphQLField<unknown, ResolverContext, { id: string }>, types);
}
