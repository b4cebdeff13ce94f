import { type GraphQLFieldResolver, isNonNullType } from 'graphql';

/**
 * Makes a non-null field fail through a promise. If an item of a list fails synchronously, an executor may drop the
 * promises of the earlier items, and an unhandled rejection among them would end the process. A caller could bring
 * that about, because past the entry budget every field fails or is null.
 */
export function withAsyncFailure<Context>(
  resolve: GraphQLFieldResolver<unknown, Context>,
): GraphQLFieldResolver<unknown, Context> {
  return (parent, args, context, info) => {
    try {
      const result = resolve(parent, args, context, info);
      const hasNoValue = result === null || result === undefined || result instanceof Error;
      return hasNoValue && isNonNullType(info.returnType) ? Promise.resolve(result) : result;
    } catch (error) {
      if (!isNonNullType(info.returnType)) throw error;
      // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passes on whatever was thrown
      return Promise.reject(error);
    }
  };
}
