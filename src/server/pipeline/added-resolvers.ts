/** Wraps the resolvers that extensions and plugins have added. Built-in ones need neither wrapper, and keep their shortcuts. */
import {
  type GraphQLFieldResolver,
  type GraphQLSchema,
  isIntrospectionType,
  isNonNullType,
  isObjectType,
} from 'graphql';
import type { ResolverContext } from '../../graphql/context.js';
import { withAsyncFailure } from './async-failure.js';
import { withMutationDeadline } from './mutation-guard.js';

type Resolver = GraphQLFieldResolver<unknown, Partial<ResolverContext> | undefined>;

/** A plugin may change the schema again, and no resolver must be wrapped twice. */
const wrappers = new WeakSet<Resolver>();

/** A field that hangs in a mutation's result fails at the deadline, so that the rest of the result is kept. */
function withDeadline(resolve: Resolver): Resolver {
  return (parent, args, context, info) => {
    const result = resolve(parent, args, context, info);
    return result instanceof Promise ? withMutationDeadline(result, context?.dirgraph) : result;
  };
}

export function wrapAddedResolvers(schema: GraphQLSchema, usesYogaExecutor: boolean): void {
  for (const type of Object.values(schema.getTypeMap())) {
    // `MutationGuard` ends a mutation's root fields itself, with an error that says whether the write was made.
    if (!isObjectType(type) || isIntrospectionType(type) || type === schema.getMutationType()) continue;
    for (const field of Object.values(type.getFields())) {
      const { resolve, extensions } = field;
      if (!resolve || resolve === extensions.pothosOriginalResolve || wrappers.has(resolve)) continue;
      const timed = withDeadline(resolve);
      field.resolve = usesYogaExecutor && isNonNullType(field.type) ? withAsyncFailure(timed) : timed;
      wrappers.add(field.resolve);
    }
  }
}
