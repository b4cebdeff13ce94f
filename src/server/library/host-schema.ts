/**
 * `gateway.schema`: a copy of the schema that any GraphQL server can execute. Its resolvers are closures that need
 * nothing but the context, so tools may copy them into other schemas. The gateway runs the original, and pays nothing.
 */

import {
  defaultFieldResolver,
  GraphQLError,
  type GraphQLAbstractType,
  type GraphQLObjectType,
  type GraphQLScalarType,
  type GraphQLSchema,
  isAbstractType,
  isIntrospectionType,
  isObjectType,
  isScalarType,
  isSpecifiedScalarType,
} from 'graphql';
import { DirgraphError } from '../../common/errors.js';
import { libraries } from '../../graphql/libraries/index.js';
import { declaredNameOf } from '../../graphql/shaping/declared-names.js';
import { INTERFACE_NAMES } from '../../graphql/type-refs.js';
import { Entry } from '../../ldap/entry.js';
import type { HostContexts } from './host-context.js';
import { type FieldPosition, wrapResolve, wrapSubscribe, wrapTypeCheck } from './host-resolvers.js';
import { resolverIn, type TypeCheck, typeCheckIn } from './reloaded-fields.js';

/** For each wrapper, the function that it wraps; undefined if that is the default resolver. */
const wrappedFunctions = new WeakMap<object, unknown>();

/** The types and fields of a runtime's schema whose functions an application has replaced through `gateway.schema`. */
const assignedKeys = new WeakMap<object, Set<string>>();

/** The name of a type or field of this runtime's schema whose function the application has replaced, if any. */
export function findAssignment(schema: GraphQLSchema): string | undefined {
  const isAssigned = (owner: object): boolean => Boolean(assignedKeys.get(owner)?.size);
  for (const type of Object.values(schema.getTypeMap())) {
    if (isAssigned(type)) return type.name;
    const field = isObjectType(type) ? Object.values(type.getFields()).find(isAssigned) : undefined;
    if (field) return `${type.name}.${field.name}`;
  }
  return undefined;
}

/**
 * Sets `copy[key]` to `wrapper`. An application may replace a function on `gateway.schema` to change what the gateway
 * itself runs, so an assignment also reaches the original.
 */
function linkFunction<Owner extends object>(
  [copy, original]: readonly [Owner, Owner],
  key: keyof Owner & string,
  wrapper: object | undefined,
): void {
  if (wrapper) wrappedFunctions.set(wrapper, original[key]);
  const initial = original[key];
  let current = wrapper;
  Object.defineProperty(copy, key, {
    enumerable: true,
    configurable: true,
    get: () => current,
    set(value: object | undefined) {
      current = value;
      Reflect.set(original, key, value && wrappedFunctions.has(value) ? wrappedFunctions.get(value) : value);
      const keys = assignedKeys.get(original) ?? new Set();
      if (original[key] === initial) keys.delete(key);
      else assignedKeys.set(original, keys.add(key));
    },
  });
}

function positionOf(type: GraphQLObjectType, schema: GraphQLSchema): FieldPosition {
  if (type === schema.getQueryType()) return 'query';
  if (type === schema.getMutationType()) return 'mutation';
  return type === schema.getSubscriptionType() ? 'subscription' : 'nested';
}

function wrapFields(
  [copy, original]: readonly [GraphQLObjectType, GraphQLObjectType],
  schema: GraphQLSchema,
  contexts: HostContexts,
): void {
  const position = positionOf(original, schema);
  for (const field of Object.values(original.getFields())) {
    const copied = copy.getFields()[field.name];
    if (!copied) continue;
    // A host's own connections share a merged PageInfo, so its fields must not need an identity or the directory.
    if (declaredNameOf(original) === 'PageInfo' && declaredNameOf(field) !== null) {
      linkFunction([copied, field], 'resolve', field.resolve);
      continue;
    }
    const { resolve = defaultFieldResolver, subscribe, extensions } = field;
    const origin = { schema, typeName: original.name, field };
    const wrapper = wrapResolve(resolverIn(origin, 'resolve'), position, contexts);
    linkFunction([copied, field], 'resolve', wrapper);
    linkFunction(
      [copied, field],
      'subscribe',
      subscribe && wrapSubscribe(resolverIn(origin, 'subscribe'), contexts),
    );
    // Look-ahead trusts a field's list of attributes only while it has its original resolver.
    if (resolve === extensions.pothosOriginalResolve) {
      copied.extensions = { ...extensions, pothosOriginalResolve: wrapper };
    }
  }
}

/** A host's resolvers are often untyped, and may return a DN or a row of their own where an entry belongs. */
function checkedResolveType(type: GraphQLAbstractType): unknown {
  const resolveType = type.resolveType as TypeCheck | undefined;
  if (!resolveType || !INTERFACE_NAMES.some((name) => name === declaredNameOf(type))) return resolveType;
  const checked: TypeCheck = (value, context, info, ...rest) => {
    if (value instanceof Entry) return resolveType(value, context, info, ...rest);
    throw new TypeError(
      `${info.parentType.name}.${info.fieldName} has the type ${type.name}, so it must return an entry from context.dirgraph.directory.`,
    );
  };
  return checked;
}

/** A scalar's error has a `DirgraphError` as its cause, for which Yoga would mask it. */
function withoutCause<Args extends unknown[]>(parse: (...args: Args) => unknown): (...args: Args) => unknown {
  return (...args) => {
    try {
      return parse(...args);
    } catch (error) {
      if (!(error instanceof GraphQLError && error.originalError instanceof DirgraphError)) throw error;
      throw new GraphQLError(error.message, { nodes: error.nodes, extensions: error.extensions });
    }
  };
}

function wrapScalar(copy: GraphQLScalarType): void {
  copy.parseValue = withoutCause(copy.parseValue);
  copy.parseLiteral = withoutCause(copy.parseLiteral);
}

export function createHostSchema(schema: GraphQLSchema, contexts: HostContexts): GraphQLSchema {
  const hostSchema = libraries.mapSchema(schema);
  const wrapCheck = (own: unknown, typeName: string): TypeCheck | undefined => {
    if (typeof own !== 'function') return undefined;
    const check = own as TypeCheck;
    return wrapTypeCheck(
      check,
      (current) => (current === schema ? check : typeCheckIn(current, typeName)),
      contexts,
    );
  };
  for (const copy of Object.values(hostSchema.getTypeMap())) {
    // Every schema in the process shares these types.
    if (isIntrospectionType(copy) || isSpecifiedScalarType(copy)) continue;
    const original = schema.getType(copy.name);
    if (isScalarType(copy)) wrapScalar(copy);
    if (isAbstractType(copy) && isAbstractType(original)) {
      linkFunction([copy, original], 'resolveType', wrapCheck(checkedResolveType(original), copy.name));
    }
    if (isObjectType(copy) && isObjectType(original)) {
      linkFunction([copy, original], 'isTypeOf', wrapCheck(original.isTypeOf, copy.name));
      wrapFields([copy, original], schema, contexts);
    }
  }
  return hostSchema;
}
