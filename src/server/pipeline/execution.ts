/** Runs an operation within the timeout, the entry budget and the response size, whichever executor does the work. */
import {
  type ExecutionArgs,
  type ExecutionResult,
  getOperationAST,
  locatedError,
  type OperationDefinitionNode,
  OperationTypeNode,
} from 'graphql';
import type { MaybePromise } from '../../common/maybe-promise.js';
import { onAbort, unlessAborted } from '../../common/on-abort.js';
import { execute as executePlan } from '../../executor/execute.js';
import { formatVariableErrors, isStream, type RawOutcome, type RawResult } from './format-response.js';
import { limitPayloads } from './incremental.js';
import { MAX_RESPONSE_BYTES } from './limits.js';
import { executeMutation } from './mutations.js';
import type { RequestState } from './request-state.js';
import { chargeResponseSize } from './response-size.js';
import { subscribeResumably } from './resume-subscription.js';
import type { StageServices } from './stages.js';
import { abortAtTimeout, withTimeout } from './timeout.js';

export type Executor = (args: ExecutionArgs) => MaybePromise<RawOutcome>;

/** PERF: the executor of the fast path, which writes `data` as JSON while it runs. */
export function fastExecutor(request: RequestState, { getPlan }: StageServices): Executor {
  return ({ document, variableValues, contextValue }) => {
    const operation =
      document === request.document
        ? request.operation
        : (getOperationAST(document, request.operation.name?.value) as OperationDefinitionNode);
    return executePlan(getPlan(document, operation), variableValues ?? {}, contextValue, {
      maxBytes: MAX_RESPONSE_BYTES - request.responseBytes,
      onOverflow: () => request.context.markOverflowed(),
    });
  };
}

/** Executes a query or a mutation, and adds `extensions.warnings` and `extensions.explain` to its result. */
export function executeWithinLimits(
  request: RequestState,
  services: StageServices,
  args: ExecutionArgs,
  execute: Executor,
): MaybePromise<RawOutcome> {
  if (request.operation.operation === OperationTypeNode.MUTATION)
    return executeTimedMutation(request, services, args, execute);
  const outcome = execute(args);
  // PERF: a warm query needs no timer, and gets none.
  if (outcome instanceof Promise || isStream(outcome)) return awaitQuery(request, services, outcome);
  return finishQuery(request, outcome);
}

async function awaitQuery(
  request: RequestState,
  { limits }: StageServices,
  pending: MaybePromise<RawOutcome>,
): Promise<RawOutcome> {
  const { controller, context } = request;
  const timer = abortAtTimeout(controller, limits);
  let outcome: RawOutcome;
  try {
    // Past a limit the query loses all its data, so its remaining reads are of no use.
    const abort = (): void => controller.abort(context.tooLargeError());
    // PERF: V8 puts a function literal that is assigned straight to a property in the old generation. It would keep
    // each cold request alive, and V8 would then allocate warm ones there too, which costs 30% of their throughput.
    context.onLimit = abort;
    if (context.entryBudget < 0) abort();
    outcome = await unlessAborted(Promise.resolve(pending), controller.signal);
  } catch (error) {
    outcome = { data: null, errors: [locatedError(error, undefined)] };
  }
  context.onLimit = undefined;
  if (isStream(outcome)) {
    // The transport may never read the stream.
    onAbort(controller.signal, () => clearTimeout(timer));
    return limitPayloads(request, outcome, timer);
  }
  clearTimeout(timer);
  return finishQuery(request, outcome);
}

/** A query that has grown too large loses all its data. */
function finishQuery(request: RequestState, result: RawResult): RawResult {
  chargeResponseSize(request, result.data);
  const checked = 'data' in result ? result : formatVariableErrors(result);
  return request.context.finish(checked as ExecutionResult<RawResult['data']>);
}

async function executeTimedMutation(
  request: RequestState,
  { limits }: StageServices,
  args: ExecutionArgs,
  execute: Executor,
): Promise<RawResult> {
  const timer = abortAtTimeout(request.controller, limits);
  try {
    const result = await executeMutation(request, args, execute);
    return request.context.withExtensions(result as ExecutionResult<RawResult['data']>);
  } finally {
    clearTimeout(timer);
  }
}

/** The timeout applies only until the subscription has started. */
export async function startSubscription(
  request: RequestState,
  services: StageServices,
  args: ExecutionArgs,
): Promise<RawOutcome> {
  const result = await withTimeout(
    subscribeResumably(request, services, args),
    request.controller,
    services.limits,
  );
  return 'events' in result ? result.events : result;
}
