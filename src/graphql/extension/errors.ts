/** An extension's errors: those that stop start-up, and the code for those that it means its callers to see. */

import { getNullableType, GraphQLError, type GraphQLType, isListType } from 'graphql';
import { SetupError } from '../../common/errors.js';

export function extensionError(problem: string, cause?: unknown): SetupError {
  return new SetupError(`extend cannot be applied. ${problem}`, { cause });
}

/**
 * Rethrows a `GraphQLError` with a default code and without its cause. It is recognised by name, because the
 * application may have its own copy of graphql-js.
 */
export function rethrow(error: unknown): never {
  if (!(error instanceof Error) || error.name !== 'GraphQLError') throw error;
  const { message, extensions } = error as Error & { extensions?: Record<string, unknown> };
  throw new GraphQLError(message, { extensions: { code: 'EXTENSION_ERROR', ...extensions } });
}

/** Query builders and database clients return thenables that are not native promises. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

/** Adds the default code to every `GraphQLError` in a result: returned, rejected with, or an item of a list. */
export function withErrorCodes(result: unknown, type: GraphQLType): unknown {
  if (isThenable(result))
    return Promise.resolve(result).then((value) => withErrorCodes(value, type), rethrow);
  const list = getNullableType(type);
  if (isListType(list) && typeof result === 'object' && result !== null && Symbol.iterator in result) {
    const ofItem = (item: unknown): unknown => withErrorCodes(item, list.ofType);
    // A generator stays lazy, so that the limits can stop an endless one.
    const isCollection = Array.isArray(result) || result instanceof Set;
    return isCollection ? Array.from(result, ofItem) : mapLazily(result as Iterable<unknown>, ofItem);
  }
  try {
    return result instanceof Error ? rethrow(result) : result;
  } catch (error) {
    return error;
  }
}

function* mapLazily(items: Iterable<unknown>, map: (item: unknown) => unknown): Generator {
  try {
    for (const item of items) yield map(item);
  } catch (error) {
    rethrow(error);
  }
}
