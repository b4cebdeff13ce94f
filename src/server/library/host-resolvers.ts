/**
 * Wraps the gateway's resolvers for a host server, which runs none of the pipeline. Each wrapper finds the request
 * context, applies the timeout and the entry budget, and converts errors.
 */

import {
  getNullableType,
  type GraphQLResolveInfo,
  type GraphQLType,
  isListType,
  isNonNullType,
  type ResponsePath,
} from 'graphql';
import { DirgraphError } from '../../common/errors.js';
import { andThen, recover } from '../../common/maybe-promise.js';
import type { ResolverContext } from '../../graphql/context.js';
import { withAsyncFailure } from '../pipeline/async-failure.js';
import { GatewayRequestContext } from '../request-context.js';
import type { HostContexts } from './host-context.js';
import { missingContextError } from './host-errors.js';
import { FailedEvent, type HostOperation, rootPathOf } from './host-operation.js';
import type { HostRequest } from './host-request.js';
import type { InSchema, Resolver, TypeCheck } from './reloaded-fields.js';

/** The root type that a field is on, or `nested` for any other. */
export type FieldPosition = 'query' | 'mutation' | 'subscription' | 'nested';

/**
 * Past the entry budget, each field fails, up to this many beneath one root field. The nullable ones after them are
 * null: the response already says why, and a million errors would cost more than the query that was stopped.
 */
const MAX_BUDGET_ERRORS = 1000;
const budgetErrorCounts = new WeakMap<ResponsePath, number>();

/** The root fields of mutations whose write has been made. */
const completedWrites = new WeakSet<ResponsePath>();

/** What one call of a resolver has to hand. */
interface FieldCall {
  readonly operation: HostOperation;
  readonly request: HostRequest;
  readonly context: GatewayRequestContext;
  readonly info: GraphQLResolveInfo;
}

/** The gateway's own pipeline calls a wrapper if the application has put a resolver around it. */
function ownContextOf(context: unknown): GatewayRequestContext | undefined {
  const dirgraph = (context as Partial<ResolverContext> | null | undefined)?.dirgraph;
  return dirgraph instanceof GatewayRequestContext ? dirgraph : undefined;
}

function failPastBudget({ context, info }: FieldCall, type: GraphQLType): null {
  const root = rootPathOf(info);
  const count = budgetErrorCounts.get(root) ?? 0;
  if (count >= MAX_BUDGET_ERRORS && !isNonNullType(type)) return null;
  budgetErrorCounts.set(root, count + 1);
  throw context.tooLargeError();
}

/**
 * Checks a resolver's result once it has settled. Past the budget a resolver gives null or an empty list, which must
 * not pass for an answer. The items of a list may be promises or errors too.
 */
function checkResult(result: unknown, type: GraphQLType, call: FieldCall): unknown {
  if (result instanceof Promise) {
    return call.request.wait(result).then((settled: unknown) => checkResult(settled, type, call));
  }
  if (result instanceof Error) throw result;
  const list = getNullableType(type);
  const isList =
    isListType(list) && typeof result === 'object' && result !== null && Symbol.iterator in result;
  // The items are checked even if their list is then dropped. A rejection that nothing handles ends the host's process.
  const checked = isList ? checkItems(result as Iterable<unknown>, list.ofType, call) : result;
  return call.context.entryBudget < 0 ? failPastBudget(call, type) : checked;
}

function checkItems(result: Iterable<unknown>, type: GraphQLType, call: FieldCall): unknown[] {
  const toItemError = (error: unknown): Error => toFieldError(error, call.operation, call.info);
  const items: unknown[] = [];
  for (const item of result) {
    // Only an extension's generator can be this long, and it may be endless.
    if (!Array.isArray(result) && items.length > call.context.graph.limits.entriesPerRequest) {
      throw call.context.tooLargeError();
    }
    // An executor treats an item that is an error as that item's failure.
    items.push(recover(() => checkResult(item, type, call), toItemError));
  }
  return items;
}

/** A field that a limit cuts off may make its mutation's whole result null, which must not read as a failed write. */
function toFieldError(error: unknown, operation: HostOperation, info: GraphQLResolveInfo): Error {
  const isCutOff =
    error instanceof DirgraphError && ['TIMEOUT', 'LIMIT_EXCEEDED', 'OVERLOADED'].includes(error.code);
  if (!isCutOff || !completedWrites.has(rootPathOf(info))) return operation.toHostError(error);
  return operation.toHostError(
    new DirgraphError(error.code, `The write was made, but part of its result is left out. ${error.message}`),
  );
}

function withHostErrors(operation: HostOperation, info: GraphQLResolveInfo, work: () => unknown): unknown {
  return recover(work, (error) => {
    throw toFieldError(error, operation, info);
  });
}

export function wrapResolve(
  resolveIn: InSchema<Resolver>,
  position: FieldPosition,
  contexts: HostContexts,
): Resolver {
  return withAsyncFailure((parent, args, hostContext, info) => {
    const own = ownContextOf(hostContext);
    if (own) return resolveIn(own.schema)(parent, args, hostContext, info);
    const operation = contexts.operationOf(hostContext);
    if (!operation) throw missingContextError();
    if (parent instanceof FailedEvent) throw parent.error;
    return withHostErrors(operation, info, () => {
      const request = operation.requestFor(info);
      const run = (context: GatewayRequestContext): unknown =>
        resolveIn(context.schema)(parent, args, context.contextValue, info);
      if (position === 'query') request.requireActive();
      return andThen(request.open(), (context) => {
        const call = { operation, request, context, info };
        if (position === 'mutation') {
          // Not passed to `checkResult` as a promise: at the timeout, the mutation reports what became of its write.
          return andThen(request.mutate(String(info.path.key), run), (result) => {
            if (context.writeState === 'done') completedWrites.add(info.path);
            return checkResult(result, info.returnType, call);
          });
        }
        return checkResult(context.entryBudget < 0 ? null : run(context), info.returnType, call);
      });
    });
  });
}

export function wrapSubscribe(subscribeIn: InSchema<Resolver>, contexts: HostContexts): Resolver {
  return (parent, args, hostContext, info) => {
    const own = ownContextOf(hostContext);
    if (own) return subscribeIn(own.schema)(parent, args, hostContext, info);
    const operation = contexts.operationOf(hostContext);
    if (!operation) throw missingContextError();
    return operation.subscribe((root, context) =>
      subscribeIn(context.schema)(root, args, context.contextValue, info),
    );
  };
}

export function wrapTypeCheck(
  check: TypeCheck,
  checkIn: InSchema<TypeCheck>,
  contexts: HostContexts,
): TypeCheck {
  return (value, hostContext, info, ...rest) => {
    const operation = contexts.operationOf(hostContext);
    // A `resolveType` may call `isTypeOf`, with the context that it was given itself.
    if (!operation) return check(value, hostContext, info, ...rest);
    return withHostErrors(operation, info, () => {
      const request = operation.requestFor(info);
      return andThen(request.open(), (context) => {
        const result = checkIn(context.schema)(value, context.contextValue, info, ...rest);
        return result instanceof Promise ? request.wait(result) : result;
      });
    });
  };
}
