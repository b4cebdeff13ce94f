/**
 * A host may keep a `gateway.schema` from before a reload, as part of a merged schema. Its resolvers were built from
 * the old settings, so each call goes to the field of the same name in the schema of the request's generation.
 */

import {
  defaultFieldResolver,
  getNullableType,
  type GraphQLField,
  type GraphQLFieldResolver,
  type GraphQLInputType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  isAbstractType,
  isEnumType,
  isInputObjectType,
  isListType,
  isObjectType,
  isScalarType,
} from 'graphql';
import { DirgraphError, quote } from '../../common/errors.js';
import { withoutLookAhead } from '../../graphql/look-ahead.js';
import { Dn } from '../../ldap/dn.js';

export type Resolver = GraphQLFieldResolver<unknown, unknown>;
/** `resolveType` or `isTypeOf`. */
export type TypeCheck = (
  value: unknown,
  context: unknown,
  info: GraphQLResolveInfo,
  ...rest: never[]
) => unknown;

type Field = GraphQLField<unknown, unknown>;
interface Input {
  readonly name: string;
  readonly type: GraphQLInputType;
  readonly defaultValue?: unknown;
}

function changedByReload(name: string): DirgraphError {
  return new DirgraphError(
    'BAD_USER_INPUT',
    `A reload has removed or changed ${quote(name)}. Leave it out, or have the server read gateway.schema again.`,
  );
}

/** Gives the function to call for a request, by the schema of its generation. */
export type InSchema<Call> = (schema: GraphQLSchema) => Call;

/** Returns a function that gives this field's `resolve` or `subscribe` for a generation's schema. */
export function resolverIn(
  origin: { readonly schema: GraphQLSchema; readonly typeName: string; readonly field: Field },
  key: 'resolve' | 'subscribe',
): InSchema<Resolver> {
  const { typeName, field } = origin;
  const own = field[key] ?? defaultFieldResolver;
  return (schema) => {
    if (schema === origin.schema) return own;
    const type = schema.getType(typeName);
    const current = isObjectType(type) ? type.getFields()[field.name] : undefined;
    if (!current || String(current.type) !== String(field.type))
      throw changedByReload(`${typeName}.${field.name}`);
    const resolve = current[key] ?? defaultFieldResolver;
    return (parent, args, context, info) =>
      resolve(
        parent,
        convertInputs(args as object, field.args, current.args),
        context,
        withoutLookAhead(info),
      );
  };
}

/** The same for a type's `resolveType` or `isTypeOf`. */
export function typeCheckIn(schema: GraphQLSchema, typeName: string): TypeCheck {
  const type = schema.getType(typeName);
  const check = isAbstractType(type) ? type.resolveType : isObjectType(type) && type.isTypeOf;
  if (!check) throw changedByReload(typeName);
  return check as TypeCheck;
}

/** Values that were coerced for the old types may hold parts of the old model, as an enum of sort keys does. */
function convertInputs(
  values: object,
  from: readonly Input[],
  to: readonly Input[],
): Record<string, unknown> {
  const converted = Object.create(null) as Record<string, unknown>;
  for (const { name, defaultValue } of to) if (defaultValue !== undefined) converted[name] = defaultValue;
  for (const [name, value] of Object.entries(values)) {
    const [before, after] = [from, to].map((inputs) => inputs.find((input) => input.name === name)?.type);
    if (!before || !after || String(before) !== String(after)) throw changedByReload(name);
    converted[name] = convertValue(value, before, after);
  }
  return converted;
}

function convertValue(value: unknown, from: GraphQLInputType, to: GraphQLInputType): unknown {
  if (value === null || value === undefined) return value;
  const [before, after] = [getNullableType(from), getNullableType(to)];
  if (isListType(before) && isListType(after))
    return (value as unknown[]).map((item) => convertValue(item, before.ofType, after.ofType));
  if (isInputObjectType(before) && isInputObjectType(after))
    return convertInputs(value, Object.values(before.getFields()), Object.values(after.getFields()));
  if (isEnumType(before) && isEnumType(after)) {
    const name = String(before.serialize(value));
    const current = after.getValue(name);
    if (!current) throw changedByReload(name);
    return current.value;
  }
  return value instanceof Dn && isScalarType(after) ? after.parseValue(value.text) : value;
}
