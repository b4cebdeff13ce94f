/** Questions about the schema as it is declared, before anything is renamed or omitted. */

import {
  type GraphQLNamedType,
  type GraphQLSchema,
  isInterfaceType,
  isIntrospectionType,
  isObjectType,
  isSpecifiedScalarType,
} from 'graphql';
import type { Coordinate } from './public-names.js';

export const ROOT_TYPES = ['Query', 'Mutation', 'Subscription'];

/** The `extensions` of an input or an enum whose members are named after attributes' fields. */
export const NAMED_AFTER_ATTRIBUTES = { namedAfterAttributes: true };

/** Every type but those that the GraphQL specification defines. */
export function ownTypesOf(schema: GraphQLSchema): GraphQLNamedType[] {
  return Object.values(schema.getTypeMap()).filter(
    (type) => !isIntrospectionType(type) && !isSpecifiedScalarType(type),
  );
}

/** Whether a member of this type that has the name of an attribute's field stands for that attribute. */
export function hasAttributeMembers(type: GraphQLNamedType): boolean {
  if (!isObjectType(type) && !isInterfaceType(type)) return type.extensions.namedAfterAttributes === true;
  return [type, ...type.getInterfaces()].some(({ name }) => name === 'Entry');
}

/** The type that declares a member: the topmost interface that has it, or else the type itself. */
export function ownerOf(type: GraphQLNamedType, member: string): GraphQLNamedType {
  if (!isObjectType(type) && !isInterfaceType(type)) return type;
  const inheritedFrom = type.getInterfaces().find((each) => member in each.getFields());
  return inheritedFrom ? ownerOf(inheritedFrom, member) : type;
}

/** A member on its owner, and on every type that inherits it. They must all have one public name. */
export function withInheritors(schema: GraphQLSchema, owner: GraphQLNamedType, member: string): Coordinate[] {
  const { objects = [], interfaces = [] } = isInterfaceType(owner) ? schema.getImplementations(owner) : {};
  return [owner, ...objects, ...interfaces].map(({ name }) => [name, member]);
}
