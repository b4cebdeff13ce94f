/**
 * PERF: the pipeline of the fast path. It calls the stages directly, in the order in which Yoga's hooks call them in
 * `yoga.ts`, and so serves only where no user plugin is set.
 */
import { OperationTypeNode } from 'graphql';
import type { Logger } from 'pino';
import { andThen, type MaybePromise, recover } from '../../common/maybe-promise.js';
import { isMap } from '../../config/layer.js';
import type { Settings } from '../../config/settings.js';
import type { GatewayRuntime } from '../runtime.js';
import { maskErrors } from './errors.js';
import { executeWithinLimits, fastExecutor, startSubscription } from './execution.js';
import { formatResponse, formatStream, isStream, type RawOutcome } from './format-response.js';
import { namesPersistedQuery } from './persisted-queries.js';
import type { RequestState } from './request-state.js';
import {
  checkOperationType,
  checkVariables,
  createContext,
  createStageServices,
  parseQuery,
  requireLogin,
  resolveQueryText,
  selectOperation,
  type StageServices,
  traceOperation,
  validateDocument,
} from './stages.js';
import type { GraphQLParams, GraphQLResponse, Pipeline, PipelineResult } from './types.js';

type Step = (request: RequestState, services: StageServices) => MaybePromise<PipelineResult | undefined>;

const STAGES: readonly Step[] = [
  resolveQueryText,
  requireLogin,
  parseQuery,
  validateDocument,
  selectOperation,
  checkOperationType,
  traceOperation,
  checkVariables,
  createContext,
  executeOperation,
];

function executeOperation(request: RequestState, services: StageServices): MaybePromise<PipelineResult> {
  const { document, operation, params, context } = request;
  const args = {
    schema: services.schema,
    document,
    operationName: params.operationName || null,
    variableValues: params.variables,
    contextValue: context.contextValue,
  };
  const outcome =
    operation.operation === OperationTypeNode.SUBSCRIPTION
      ? startSubscription(request, services, args)
      : executeWithinLimits(request, services, args, fastExecutor(request, services));
  return outcome instanceof Promise
    ? outcome.then((settled) => format(request, services, settled))
    : format(request, services, outcome);
}

function format({ query }: RequestState, services: StageServices, outcome: RawOutcome): PipelineResult {
  return isStream(outcome)
    ? { events: formatStream(outcome, query, services) }
    : formatResponse(outcome, query, services);
}

/** PERF: stays synchronous until a stage returns a promise. The last stage always returns a result. */
function runStages(
  request: RequestState,
  services: StageServices,
  first: number,
): MaybePromise<PipelineResult> {
  let next = first;
  let outcome: ReturnType<Step>;
  do outcome = (STAGES[next++] as Step)(request, services);
  while (outcome === undefined);
  return outcome instanceof Promise
    ? outcome.then((result) => result ?? runStages(request, services, next))
    : outcome;
}

/** Whether the fast path can take these parameters. Yoga gets any that are unusual, and says what is wrong with them. */
export function isWellFormed(params: unknown, allowsDocumentIds: boolean): params is GraphQLParams {
  if (!isMap(params)) return false;
  for (const name in params) {
    const value = params[name];
    if (value === null || value === undefined) continue;
    const isText = name === 'query' || name === 'operationName';
    if (!isText && name !== 'variables' && name !== 'extensions') return false;
    if (!(isText ? typeof value === 'string' : isMap(value))) return false;
  }
  return typeof params.query === 'string' || allowsDocumentIds || namesPersistedQuery(params);
}

export function createFastPipeline(services: StageServices): Pipeline {
  const toErrorResponse = (error: unknown): GraphQLResponse => ({
    errors: maskErrors([error], services.log),
  });
  const withHints = (result: PipelineResult): MaybePromise<PipelineResult> =>
    'events' in result ? result : services.reloadHints.addTo(result);
  return (request) =>
    andThen(
      recover(() => runStages(request as RequestState, services, 0), toErrorResponse),
      withHints,
    );
}

/** For a command, which has no plugins and runs only the operator's own documents. */
export function createPipeline(runtime: GatewayRuntime, settings: Settings, log: Logger): Pipeline {
  return createFastPipeline(createStageServices(runtime, settings, log, { isLocalOnly: true }));
}
