/** Looks ahead in a query, to learn which fields and attributes it selects beneath the current field. */

import {
  type FieldNode,
  getDirectiveValues,
  getNamedType,
  type GraphQLField,
  GraphQLIncludeDirective,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  GraphQLSkipDirective,
  isAbstractType,
  Kind,
  type SelectionNode,
} from 'graphql';
import type { AttributeType } from '../ldap/subschema.js';
import { declaredNameOf, memberDeclaredAs } from './shaping/declared-names.js';

/** The `extensions` that declare that a field needs only its entry's DN, its classes and these attributes. */
export function reads(...attributes: readonly (AttributeType | undefined)[]): { reads: AttributeType[] } {
  return { reads: attributes.filter((attribute) => attribute !== undefined) };
}

const infosWithoutLookAhead = new WeakSet<GraphQLResolveInfo>();

/** Marks the info of a schema from before a reload, whose `reads` name the attributes of another model. */
export function withoutLookAhead(info: GraphQLResolveInfo): GraphQLResolveInfo {
  infosWithoutLookAhead.add(info);
  return info;
}

/**
 * The attributes that a query needs of a connection's nodes. Undefined if some selected field may need any attribute.
 */
export function attributesSelectedBy(info: GraphQLResolveInfo): AttributeType[] | undefined {
  if (infosWithoutLookAhead.has(info)) return undefined;
  const { schema, fieldNodes, returnType } = info;
  const parts = fieldsIn(fieldNodes, info);
  const connection = getNamedType(returnType);
  const edge = typeOfField(connection, 'edges');
  const edgeParts = fieldsIn(named(['edges'], parts, connection), info);
  const nodes = [...named(['nodes'], parts, connection), ...named(['node'], edgeParts, edge)];
  const nodeType = typeOfField(connection, 'nodes') ?? typeOfField(edge, 'node');
  const types = isAbstractType(nodeType)
    ? schema.getPossibleTypes(nodeType)
    : [nodeType as GraphQLObjectType];

  const attributes = new Set<AttributeType>();
  for (const name of new Set(fieldsIn(nodes, info).map((node) => node.name.value))) {
    for (const type of types) {
      const field = type.getFields()[name];
      const needed = field ? attributesReadBy(field) : [];
      if (!needed) return undefined;
      for (const attribute of needed) attributes.add(attribute);
    }
  }
  return [...attributes];
}

/** `reads` describes only the field's original resolver. One that wraps or replaces it may need any attribute. */
function attributesReadBy({
  resolve,
  extensions,
}: GraphQLField<unknown, unknown>): AttributeType[] | undefined {
  return resolve === extensions.pothosOriginalResolve
    ? (extensions.reads as AttributeType[] | undefined)
    : undefined;
}

/** Whether one of these fields is selected beneath this one, with no `@skip` or `@include` on the way. */
export function selectsAny(names: readonly string[], info: GraphQLResolveInfo): boolean {
  const fields = fieldsIn(info.fieldNodes, info, ({ directives }) => !directives?.length);
  return named(names, fields, getNamedType(info.returnType)).length > 0;
}

/** Whether this field is selected beneath this one, once `@skip` and `@include` are applied. */
export function selects(name: string, info: GraphQLResolveInfo): boolean {
  const isIncluded = (selection: SelectionNode): boolean =>
    getDirectiveValues(GraphQLSkipDirective, selection, info.variableValues)?.if !== true &&
    getDirectiveValues(GraphQLIncludeDirective, selection, info.variableValues)?.if !== false;
  return named([name], fieldsIn(info.fieldNodes, info, isIncluded), getNamedType(info.returnType)).length > 0;
}

/** The nodes that select a field of this type with one of these declared names. */
function named(
  names: readonly string[],
  nodes: readonly FieldNode[],
  type: GraphQLNamedType | undefined,
): FieldNode[] {
  const fields = (type as GraphQLObjectType | undefined)?.getFields();
  return nodes.filter(({ name }) => {
    const field = fields?.[name.value];
    return field !== undefined && names.includes(declaredNameOf(field) ?? '');
  });
}

function typeOfField(type: GraphQLNamedType | undefined, declaredName: string): GraphQLNamedType | undefined {
  const field = memberDeclaredAs(type, declaredName);
  return field && 'type' in field ? getNamedType(field.type) : undefined;
}

/** Every field that might be selected, whatever the types and directives turn out to be. */
function fieldsIn(
  parents: readonly FieldNode[],
  { fragments }: GraphQLResolveInfo,
  includes: (selection: SelectionNode) => boolean = () => true,
): FieldNode[] {
  const fields: FieldNode[] = [];
  // Iterating a `Set` also visits the items that are added meanwhile.
  const sets = new Set(parents.map(({ selectionSet }) => selectionSet));
  for (const set of sets) {
    for (const selection of set?.selections.filter(includes) ?? []) {
      if (selection.kind === Kind.FIELD) fields.push(selection);
      else if (selection.kind === Kind.INLINE_FRAGMENT) sets.add(selection.selectionSet);
      else sets.add(fragments[selection.name.value]?.selectionSet);
    }
  }
  return fields;
}
