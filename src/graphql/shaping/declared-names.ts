/** Finds the built-in types and fields of a finished schema by their declared names, whatever their public ones are. */

import {
  type GraphQLEnumValue,
  type GraphQLField,
  type GraphQLInputField,
  type GraphQLNamedType,
  type GraphQLSchema,
  isEnumType,
} from 'graphql';

/** A field, an input field or an enum value. */
export type TypeMember = GraphQLField<unknown, unknown> | GraphQLInputField | GraphQLEnumValue;

/** Null for what an extension added, which may have taken the name of something built in. */
export function declaredNameOf({ name, extensions }: TypeMember | GraphQLNamedType): string | null {
  return extensions.declaredName === undefined ? name : (extensions.declaredName as string | null);
}

export function membersOf(type: GraphQLNamedType | null | undefined): readonly TypeMember[] {
  if (isEnumType(type)) return type.getValues();
  return type && 'getFields' in type ? Object.values<TypeMember>(type.getFields()) : [];
}

export function memberDeclaredAs(
  type: GraphQLNamedType | null | undefined,
  declaredName: string,
): TypeMember | undefined {
  return membersOf(type).find((member) => declaredNameOf(member) === declaredName);
}

export function typeDeclaredAs(schema: GraphQLSchema, declaredName: string): GraphQLNamedType | undefined {
  return Object.values(schema.getTypeMap()).find((type) => declaredNameOf(type) === declaredName);
}

/** Whether this field of `Mutation` is the built-in `login`. */
export function isLoginField(schema: GraphQLSchema, name: string): boolean {
  const field = schema.getMutationType()?.getFields()[name];
  return field !== undefined && declaredNameOf(field) === 'login';
}
