/** Omits whatever `schema.omit` leaves empty, unusable or unreachable. */

import {
  getNamedType,
  type GraphQLArgument,
  type GraphQLInputField,
  type GraphQLNamedType,
  type GraphQLSchema,
  isAbstractType,
  isEnumType,
  isInputObjectType,
  isRequiredArgument,
  isRequiredInputField,
  isScalarType,
  isUnionType,
} from 'graphql';
import { SetupError } from '../../common/errors.js';
import { type TypeMember, membersOf } from './declared-names.js';
import { ownTypesOf, ROOT_TYPES } from './declared-schema.js';
import type { PublicNames } from './public-names.js';

export function prune(schema: GraphQLSchema, names: PublicNames): void {
  const types = ownTypesOf(schema);
  while (types.filter((type) => omitIfUnusable(type, names)).length > 0);
  if (names.isOmitted('Query'))
    throw new SetupError('schema.omit leaves no query, and a GraphQL schema needs one. Omit less.');

  // A scalar stays even if no field has it, as an extension may use it.
  const roots = types.filter((type) => ROOT_TYPES.includes(type.name) || isScalarType(type));
  const reachable = reachableFrom(roots, schema, names);
  for (const type of types) if (!reachable.has(type)) names.omit([type.name]);
  for (const type of types) checkDefaults(type, names);
}

function keptMembers(type: GraphQLNamedType, names: PublicNames): TypeMember[] {
  return membersOf(type).filter(({ name }) => !names.isOmitted(type.name, name));
}

function argumentsOf(member: TypeMember): readonly GraphQLArgument[] {
  return 'args' in member ? member.args : [];
}

/** Omits the fields that need an omitted type, and the type itself if too little is left. True if it omitted the type. */
function omitIfUnusable(type: GraphQLNamedType, names: PublicNames): boolean {
  if (names.isOmitted(type.name) || isScalarType(type)) return false;
  for (const member of keptMembers(type, names)) {
    const needed = 'type' in member ? [member, ...argumentsOf(member).filter(isRequiredArgument)] : [];
    if (needed.some((each) => names.isOmitted(getNamedType(each.type).name)))
      names.omit([type.name, member.name]);
  }
  const isEmpty = isUnionType(type)
    ? type.getTypes().every(({ name }) => names.isOmitted(name))
    : keptMembers(type, names).length === 0;
  const lacksRequiredField =
    isInputObjectType(type) &&
    Object.values(type.getFields()).some(
      (field) => isRequiredInputField(field) && names.isOmitted(type.name, field.name),
    );
  if (isEmpty || lacksRequiredField) names.omit([type.name]);
  return isEmpty || lacksRequiredField;
}

function reachableFrom(
  roots: readonly GraphQLNamedType[],
  schema: GraphQLSchema,
  names: PublicNames,
): Set<GraphQLNamedType> {
  // Iterating a `Set` also visits the items that are added meanwhile.
  const reached = new Set(roots);
  for (const type of reached) {
    if (names.isOmitted(type.name)) continue;
    for (const member of keptMembers(type, names)) {
      if (!('type' in member)) continue;
      for (const each of [member, ...argumentsOf(member)]) reached.add(getNamedType(each.type));
    }
    if ('getInterfaces' in type) for (const each of type.getInterfaces()) reached.add(each);
    if (isAbstractType(type)) for (const each of schema.getPossibleTypes(type)) reached.add(each);
  }
  return reached;
}

/** Rejects the omission of an enum value that is some argument's or input field's default. */
function checkDefaults(type: GraphQLNamedType, names: PublicNames): void {
  for (const member of keptMembers(type, names)) {
    const inputs = isInputObjectType(type) ? [member as GraphQLInputField] : argumentsOf(member);
    for (const { type: inputType, defaultValue } of inputs) {
      const enumType = getNamedType(inputType);
      if (!isEnumType(enumType) || names.isOmitted(enumType.name)) continue;
      const value = enumType.getValues().find((each) => each.value === defaultValue);
      if (!value || !names.isOmitted(enumType.name, value.name)) continue;
      throw new SetupError(
        `schema.omit names "${enumType.name}.${value.name}", which is a default in ${names.of(type.name)}.${names.of(type.name, member.name)}. Remove it.`,
      );
    }
  }
}
