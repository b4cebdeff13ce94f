/**
 * The stages that every GraphQL operation goes through, in order. They know no transport: HTTP and `dirgraph query`
 * both authenticate the caller, and then come here. See docs/internals/pipeline.md.
 */
import {
  type DocumentNode,
  getOperationAST,
  Kind,
  locatedError,
  type OperationDefinitionNode,
  OperationTypeNode,
} from 'graphql';
import type { Logger } from 'pino';
import { quote } from '../../common/errors.js';
import { andThen, type MaybePromise, recover } from '../../common/maybe-promise.js';
import type { Settings } from '../../config/settings.js';
import { execute, type JsonExecutionResult } from '../../executor/execute.js';
import { createPlanner } from '../../executor/plan.js';
import type { GatewayRequestContext } from '../request-context.js';
import type { GatewayRuntime } from '../runtime.js';
import { recordOperation } from '../telemetry/record-operation.js';
import { createDocumentParser, type DocumentParser } from './documents.js';
import { formatResult, maskErrors, responseError } from './errors.js';
import { checkNesting, type Limits, MAX_RESPONSE_BYTES } from './limits.js';
import { MutationGuard } from './mutation-guard.js';
import { PLANNER_OPTIONS } from './planner-options.js';
import { redactErrors } from './redact-passwords.js';
import { createSubscriber, type Subscriber } from './subscriptions.js';
import { abortAtTimeout, withTimeout } from './timeout.js';
import type { TrustedDocuments } from './trusted-documents.js';
import type { GraphQLRequest, GraphQLResponse, Pipeline, PipelineResult } from './types.js';

/** A stage that returns a result ends the request with it. One that returns undefined passes the request on. */
type Stage = (request: RequestState, services: StageServices) => MaybePromise<PipelineResult | undefined>;

const STAGES: readonly Stage[] = [
  resolveQueryText,
  limitLoginQuery,
  parseAndValidate,
  selectOperation,
  requireLogin,
  traceOperation,
  checkOperationType,
  checkVariables,
  createContext,
  startSubscription,
  executeMutation,
  executeQuery,
  formatResponse,
];

/** The request, with what the stages add to it. Each property exists from the stage that sets it onwards. */
interface RequestState extends GraphQLRequest {
  /** Set by `resolveQueryText`. */
  query: string;
  /** Set by `parseAndValidate`. */
  document: DocumentNode;
  /** Set by `selectOperation`. */
  operation: OperationDefinitionNode;
  /** Set by `createContext`. */
  context: GatewayRequestContext;
  /** Set by `executeMutation` or `executeQuery`. */
  result: JsonExecutionResult;
}

/** What the stages share among all requests. */
interface StageServices {
  readonly runtime: GatewayRuntime;
  readonly limits: Limits;
  readonly log: Logger;
  readonly trustedDocuments: TrustedDocuments | undefined;
  readonly parseDocument: DocumentParser;
  readonly getPlan: ReturnType<typeof createPlanner>;
  readonly subscribe: Subscriber;
}

/** A `loginOnly` caller gets this in place of any error in the document, which could reveal the schema. */
const LOGIN_REQUIRED = rejection(
  'UNAUTHENTICATED',
  'This gateway requires authentication. Log in, or send credentials.',
);

const NOT_TRUSTED = rejection(
  'FORBIDDEN',
  'Only trusted documents run here, and this is not one. Add it to server.trustedDocuments.',
);

/** Far more than a login needs, and too little to keep the parser busy. */
const MAX_LOGIN_QUERY_LENGTH = 10_000;

/** Takes the client's text or, with `server.trustedDocuments`, the trusted document that it sent or named. */
function resolveQueryText(
  request: RequestState,
  { trustedDocuments }: StageServices,
): GraphQLResponse | undefined {
  const { params, urlDocumentId } = request;
  const mustBeTrusted = trustedDocuments && !request.isLocal;
  const query = mustBeTrusted ? trustedDocuments({ documentId: urlDocumentId, ...params }) : params.query;
  if (mustBeTrusted && !query) return request.loginOnly ? LOGIN_REQUIRED : NOT_TRUSTED;
  request.query = query ?? '';
  return undefined;
}

/** Parses no long document for a caller who may only log in. */
function limitLoginQuery({ loginOnly, query }: RequestState): GraphQLResponse | undefined {
  return loginOnly && query.length > MAX_LOGIN_QUERY_LENGTH ? LOGIN_REQUIRED : undefined;
}

/** Also applies the limits on tokens, depth and aliases. Valid documents are cached. */
function parseAndValidate(
  request: RequestState,
  { parseDocument }: StageServices,
): GraphQLResponse | undefined {
  const parsed = parseDocument(request.query);
  if ('errors' in parsed) return request.loginOnly ? LOGIN_REQUIRED : redactErrors(request.query, parsed);
  request.document = parsed.document;
  return undefined;
}

/** GraphQL, section 6.1: GetOperation. */
function selectOperation(request: RequestState): GraphQLResponse | undefined {
  const { operationName } = request.params;
  const operation = getOperationAST(request.document, operationName || null);
  if (operation) {
    request.operation = operation;
    return undefined;
  }
  if (request.loginOnly) return LOGIN_REQUIRED;
  const message = operationName
    ? `The document has no operation named ${quote(operationName)}.`
    : 'The document has several operations. Name the one to run.';
  return rejection('OPERATION_RESOLUTION_FAILURE', message);
}

/** A `loginOnly` caller may run one `login` field and nothing else, so a request holds one guess at a password. */
function requireLogin({ loginOnly, operation }: RequestState): GraphQLResponse | undefined {
  if (!loginOnly) return undefined;
  const [field, ...others] = operation.selectionSet.selections;
  const isLoginField = field?.kind === Kind.FIELD && field.name.value === 'login';
  const isLogin = operation.operation === OperationTypeNode.MUTATION && isLoginField && others.length === 0;
  return isLogin ? undefined : LOGIN_REQUIRED;
}

/** Adds the operation's type and name to the request's OpenTelemetry span. */
function traceOperation({ operation }: RequestState): undefined {
  recordOperation(operation);
}

/** Rejects what the transport cannot carry, such as a mutation by GET, and what the schema has no root type for. */
function checkOperationType(request: RequestState, { runtime }: StageServices): GraphQLResponse | undefined {
  const type = request.operation.operation;
  const unsupported = request.unsupportedOperations?.[type];
  if (unsupported) return { errors: [unsupported] };
  if (runtime.schema.getRootType(type)) return undefined;
  return rejection('GRAPHQL_VALIDATION_FAILED', `The schema has no ${type}s.`);
}

/** Throws if the variables nest so deeply that coercing them could overflow the stack. */
function checkVariables({ params }: RequestState): undefined {
  checkNesting(params.variables);
}

/** Loads the caller's permissions, and opens the directory as the caller sees it. */
function createContext(request: RequestState, { runtime, limits }: StageServices): MaybePromise<undefined> {
  const created = runtime.createContext(request);
  return andThen(
    created instanceof Promise ? withTimeout(created, request.controller, limits) : created,
    (context) => {
      request.context = context;
      return undefined;
    },
  );
}

/** A subscription leaves the pipeline here, as a stream of formatted responses. graphql-js executes each event. */
function startSubscription(
  request: RequestState,
  services: StageServices,
): Promise<PipelineResult> | undefined {
  const { operation, document, params, context, controller } = request;
  if (operation.operation !== OperationTypeNode.SUBSCRIPTION) return undefined;
  const args = {
    schema: services.runtime.schema,
    document,
    operationName: params.operationName || null,
    variableValues: params.variables,
    contextValue: context.contextValue,
  };
  return withTimeout(services.subscribe(args, controller.signal), controller, services.limits);
}

/** A mutation that times out or grows too large keeps the results of its finished fields: see `MutationGuard`. */
function executeMutation(request: RequestState, services: StageServices): Promise<undefined> | undefined {
  return request.operation.operation === OperationTypeNode.MUTATION
    ? executeGuarded(request, services)
    : undefined;
}

async function executeGuarded(request: RequestState, services: StageServices): Promise<undefined> {
  const { context, controller } = request;
  const timer = abortAtTimeout(controller, services.limits);
  const guard = new MutationGuard(context, controller.signal);
  try {
    request.result = context.withExtensions(await executePlan(request, services, guard));
  } finally {
    clearTimeout(timer);
    guard.close();
  }
}

/** A query that times out or grows too large loses all its data. A warm query needs no timer, and gets none. */
function executeQuery(request: RequestState, services: StageServices): MaybePromise<undefined> {
  const { operation, context, controller } = request;
  if (operation.operation !== OperationTypeNode.QUERY) return undefined;
  let result = executePlan(request, services);
  if (result instanceof Promise) {
    result = withTimeout(result, controller, services.limits).catch((error: unknown) => ({
      data: null,
      errors: [locatedError(error, undefined)],
    }));
  }
  return andThen(result, (settled) => {
    request.result = context.finish(settled);
    return undefined;
  });
}

/** Gives each error a code, masks the unexpected ones, and removes quoted values that could be passwords. */
function formatResponse({ query, result }: RequestState, { log }: StageServices): GraphQLResponse {
  return redactErrors(query, formatResult(result, log));
}

function executePlan(
  { document, operation, params, context }: RequestState,
  { getPlan }: StageServices,
  guard?: MutationGuard,
): MaybePromise<JsonExecutionResult> {
  const options = { maxBytes: MAX_RESPONSE_BYTES, onOverflow: () => context.markOverflowed(), guard };
  return execute(getPlan(document, operation), params.variables ?? {}, context.contextValue, options);
}

function rejection(code: string, message: string): GraphQLResponse {
  return { errors: [responseError(code, message)] };
}

/** PERF: stays synchronous until a stage returns a promise. The last stage always returns a result. */
function runStages(
  request: RequestState,
  services: StageServices,
  first: number,
): MaybePromise<PipelineResult> {
  let next = first;
  let outcome: ReturnType<Stage>;
  do outcome = (STAGES[next++] as Stage)(request, services);
  while (outcome === undefined);
  return outcome instanceof Promise
    ? outcome.then((result) => result ?? runStages(request, services, next))
    : outcome;
}

export function createPipeline(
  runtime: GatewayRuntime,
  settings: Settings,
  log: Logger,
  trustedDocuments?: TrustedDocuments,
): Pipeline {
  const services: StageServices = {
    runtime,
    limits: settings.limits,
    log,
    trustedDocuments,
    parseDocument: createDocumentParser(runtime.schema, settings.limits),
    getPlan: createPlanner(runtime.schema, PLANNER_OPTIONS),
    subscribe: createSubscriber(runtime.openSubscription, log),
  };
  const toErrorResponse = (error: unknown): GraphQLResponse => ({ errors: maskErrors([error], log) });
  return (request) => recover(() => runStages(request as RequestState, services, 0), toErrorResponse);
}
