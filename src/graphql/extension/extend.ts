/** Lets an application add to the schema, and checks that it only added. */

import {
  defaultFieldResolver,
  type GraphQLField,
  type GraphQLSchema,
  isAbstractType,
  isInterfaceType,
  isObjectType,
  validateSchema,
} from 'graphql';
import { didYouMean } from '../../common/did-you-mean.js';
import { messageOf, quote } from '../../common/errors.js';
import type { Model } from '../../model/model.js';
import type { ResolverContext } from '../context.js';
import { explainOtherCopy } from '../libraries/graphql-copies.js';
import { mergeExtension } from '../shaping/merge-extension.js';
import type { SchemaShaper } from '../shaping/schema-shaper.js';
import { contextOf } from './context.js';
import { extensionError, isThenable, rethrow, withErrorCodes } from './errors.js';
import { addExtensionNodes } from './nodes.js';
import { wrapExtensionSubscription } from './subscriptions.js';
import type { Context as PublicContext, Extension } from './types.js';

type SchemaField = GraphQLField<unknown, ResolverContext>;

function fieldsOf(schema: GraphQLSchema, typeName: string): Readonly<Record<string, SchemaField>> {
  const type = schema.getType(typeName);
  return isObjectType(type) || isInterfaceType(type) ? type.getFields() : {};
}

/** Builds the schema without and with the extension. */
function build(shaper: SchemaShaper, extend: Extension): [GraphQLSchema, GraphQLSchema] {
  const stubs = shaper.createStubs();
  const named = (name: string): unknown => {
    const ref = stubs.objects.get(name);
    if (ref) return ref;
    throw new Error(
      `No class has the type ${quote(name)}.${didYouMean(name, [...stubs.objects.keys()])} schema.include adds a class that is not in use.`,
    );
  };
  try {
    // The extension sees the builder with the public TypeScript types.
    const given = { builder: stubs.builder, types: { ...stubs.interfaces, named } };
    const run: (schema: never) => unknown = extend;
    if (run(given as never) instanceof Promise) {
      throw new Error('It must not be async. Wait for what it needs before you call createGateway.');
    }
    const declared = stubs.toSchema();
    shaper.adoptPlugins(stubs, declared);
    const baseSchema = shaper.finish(declared);
    return [baseSchema, mergeExtension(baseSchema, declared, stubs.typeNames)];
  } catch (error) {
    const message = messageOf(explainOtherCopy(error, 'extend'));
    throw extensionError(
      message.startsWith('Duplicate') ? `${message.replace(/\.$/, '')}. Choose another name.` : message,
      error,
    );
  }
}

function wrapExtensionResolver(field: SchemaField): void {
  const resolve = field.resolve ?? defaultFieldResolver;
  field.resolve = (parent, args, { dirgraph: request }, info) => {
    if (request.entryBudget < 0) return null;
    try {
      return withErrorCodes(resolve(parent, args, contextOf(request) as never, info), field.type);
    } catch (error) {
      return rethrow(error);
    }
  };
}

/** Wraps `resolveType` or `isTypeOf`, so that it gets the public context and its errors get the default code. */
function wrapTypeCheck<Rest extends unknown[], Result>(
  check: (value: unknown, context: PublicContext, ...rest: Rest) => Result,
): (value: unknown, context: ResolverContext | PublicContext, ...rest: Rest) => Result {
  return (value, context, ...rest) => {
    try {
      // The default `resolveType` passes its context, which is already the public one, on to `isTypeOf`.
      const result = check(value, 'dirgraph' in context ? contextOf(context.dirgraph) : context, ...rest);
      return isThenable(result) ? (Promise.resolve(result).catch(rethrow) as Result) : result;
    } catch (error) {
      return rethrow(error);
    }
  };
}

/** Builds the schema with and without the extension. The difference is what the extension added. */
export function buildExtendedSchema(shaper: SchemaShaper, model: Model, extend: Extension): GraphQLSchema {
  const [baseSchema, schema] = build(shaper, extend);
  const [invalid] = validateSchema(schema);
  if (invalid) throw extensionError(invalid.message);
  for (const type of Object.values(schema.getTypeMap())) {
    const before = fieldsOf(baseSchema, type.name);
    for (const field of Object.values(fieldsOf(schema, type.name))) {
      if (Object.hasOwn(before, field.name)) continue;
      wrapExtensionResolver(field);
      if (type === schema.getSubscriptionType()) wrapExtensionSubscription(field);
    }
    if (baseSchema.getType(type.name)) continue;
    if (isAbstractType(type) && type.resolveType) type.resolveType = wrapTypeCheck(type.resolveType);
    if (isObjectType(type) && type.isTypeOf) type.isTypeOf = wrapTypeCheck(type.isTypeOf.bind(type));
  }
  addExtensionNodes(schema, model);
  return schema;
}
