/**
 * The errors for a value that does not fit its type (GraphQL, section 6.4.3). The messages are those of
 * graphql-js, so that whoever reads one in the log can search for it.
 */
import {
  type GraphQLAbstractType,
  GraphQLError,
  type GraphQLLeafType,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  isObjectType,
} from 'graphql';
import { inspect } from 'graphql/jsutils/inspect.js';

function fieldCoordinate({ parentType, fieldName }: GraphQLResolveInfo): string {
  return `${parentType.name}.${fieldName}`;
}

export function nullError(info: GraphQLResolveInfo): Error {
  return new Error(`Cannot return null for non-nullable field ${fieldCoordinate(info)}.`);
}

export function notIterableError(info: GraphQLResolveInfo): Error {
  return new GraphQLError(`Expected Iterable, but did not find one for field "${fieldCoordinate(info)}".`);
}

export function serializedToNullError(type: GraphQLLeafType, value: unknown, serialized: unknown): Error {
  return new Error(
    `Expected \`${type.name}.serialize(${inspect(value)})\` to return non-nullable value, returned: ${inspect(serialized)}`,
  );
}

export function isTypeOfError(type: GraphQLObjectType, value: unknown): Error {
  return new GraphQLError(`Expected value of type "${type.name}" but got: ${inspect(value)}.`);
}

/** The object type that `name` refers to. `name` is whatever `resolveType` returned for `value`. */
export function ensureValidRuntimeType(
  name: unknown,
  abstract: GraphQLAbstractType,
  value: unknown,
  info: GraphQLResolveInfo,
): GraphQLObjectType {
  const subject = `Abstract type "${abstract.name}"`;
  const mustResolve = `${subject} must resolve to an Object type at runtime for field "${fieldCoordinate(info)}"`;
  if (name === null || name === undefined) {
    throw new GraphQLError(
      `${mustResolve}. Either the "${abstract.name}" type should provide a "resolveType" function or each possible type should provide an "isTypeOf" function.`,
    );
  }
  if (isObjectType(name)) {
    throw new GraphQLError(
      'Support for returning GraphQLObjectType from resolveType was removed in graphql-js@16.0.0 please return type name instead.',
    );
  }
  if (typeof name !== 'string') {
    throw new GraphQLError(`${mustResolve} with value ${inspect(value)}, received "${inspect(name)}".`);
  }
  const type = info.schema.getType(name);
  if (!type) {
    throw new GraphQLError(
      `${subject} was resolved to a type "${name}" that does not exist inside the schema.`,
    );
  }
  if (!isObjectType(type)) throw new GraphQLError(`${subject} was resolved to a non-object type "${name}".`);
  if (!info.schema.isSubType(abstract, type)) {
    throw new GraphQLError(`Runtime Object type "${name}" is not a possible type for "${abstract.name}".`);
  }
  return type;
}
