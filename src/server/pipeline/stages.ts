/**
 * The stages before execution. They know no transport. `yoga.ts` calls them from Yoga's hooks, and `pipeline.ts`
 * directly. See docs/internals/pipeline.md.
 */
import { getOperationAST, GraphQLError, type GraphQLSchema, Kind, OperationTypeNode } from 'graphql';
import type { Logger } from 'pino';
import { quote } from '../../common/errors.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Settings } from '../../config/settings.js';
import { createPlanner } from '../../executor/plan.js';
import { isLoginField } from '../../graphql/shaping/declared-names.js';
import type { ReloadListeners } from '../reload/reload-listeners.js';
import type { GatewayRuntime } from '../runtime.js';
import { recordOperation } from '../telemetry/record-operation.js';
import { Documents } from './documents.js';
import { requestError, responseError } from './errors.js';
import { checkVariableSize, type Limits } from './limits.js';
import { createPersistedQueries, namesPersistedQuery, type PersistedQueries } from './persisted-queries.js';
import { plannerOptionsFor } from './planner-options.js';
import { passwordMutationsOf, redactErrors } from './redact-passwords.js';
import { ReloadHints } from './reload-hint.js';
import type { RequestState } from './request-state.js';
import { createSubscriber, type Subscriber } from './subscriptions.js';
import { withTimeout } from './timeout.js';
import { readTrustedDocuments, type TrustedDocuments } from './trusted-documents.js';
import type { GraphQLResponse } from './types.js';

/** A stage that returns a response rejects the request with it. One that returns undefined passes the request on. */
export type Stage = (
  request: RequestState,
  services: StageServices,
) => MaybePromise<GraphQLResponse | undefined>;

/** What the stages share among all requests. */
export interface StageServices {
  readonly runtime: GatewayRuntime;
  /** The runtime's schema, unless a plugin has replaced it. */
  schema: GraphQLSchema;
  readonly limits: Limits;
  readonly log: Logger;
  readonly trustedDocuments: TrustedDocuments | undefined;
  readonly persistedQueries: PersistedQueries;
  readonly documents: Documents;
  readonly getPlan: ReturnType<typeof createPlanner>;
  readonly subscribe: Subscriber;
  readonly passwordMutations: readonly string[];
  readonly reloadHints: ReloadHints;
  /** Undefined in a command, which cannot be reloaded. `current` gives the services of the current generation. */
  readonly reloading: { readonly listeners: ReloadListeners; current(): StageServices } | undefined;
}

export function createStageServices(
  runtime: GatewayRuntime,
  settings: Settings,
  log: Logger,
  { isLocalOnly, reloading }: { isLocalOnly?: boolean; reloading?: StageServices['reloading'] },
): StageServices {
  const { limits, server } = settings;
  const manifest = isLocalOnly ? undefined : server.trustedDocuments;
  return {
    runtime,
    schema: runtime.schema,
    limits,
    log,
    trustedDocuments: manifest === undefined ? undefined : readTrustedDocuments(manifest),
    persistedQueries: createPersistedQueries(),
    documents: new Documents(limits),
    getPlan: createPlanner(runtime.schema, plannerOptionsFor(runtime.schema)),
    subscribe: createSubscriber(runtime.openSubscription, log),
    passwordMutations: passwordMutationsOf(runtime.schema),
    reloadHints: new ReloadHints(runtime, settings),
    reloading,
  };
}

/** A `loginOnly` caller gets this in place of any error in the document, which could reveal the schema. */
export const LOGIN_REQUIRED = rejection(
  'UNAUTHENTICATED',
  'This gateway requires authentication. Log in, or send credentials.',
);

const NOT_TRUSTED = rejection(
  'FORBIDDEN',
  'Only trusted documents run here, and this is not one. Add it to server.trustedDocuments.',
);

/** Far more than a login needs, and too little to keep the parser busy. */
const MAX_LOGIN_QUERY_LENGTH = 10_000;

export function rejection(code: string, message: string): GraphQLResponse {
  return { errors: [responseError(code, message)] };
}

/** Takes the text that the client sent or named. With `server.trustedDocuments`, it must be a trusted document. */
export function resolveQueryText(
  request: RequestState,
  { trustedDocuments, persistedQueries }: StageServices,
): ReturnType<Stage> {
  const { params, urlDocumentId } = request;
  if (trustedDocuments && !request.isLocal) {
    request.query = trustedDocuments({ documentId: urlDocumentId, ...params }) ?? '';
    if (request.query) return undefined;
    return request.loginOnly ? LOGIN_REQUIRED : NOT_TRUSTED;
  }
  request.query = typeof params.query === 'string' ? params.query : '';
  return namesPersistedQuery(params) ? persistedQueries(request) : undefined;
}

/** A `loginOnly` caller may run one `login` field and nothing else, so a request holds one guess at a password. */
export function requireLogin(request: RequestState, services: StageServices): GraphQLResponse | undefined {
  if (!request.loginOnly) return undefined;
  if (request.query.length > MAX_LOGIN_QUERY_LENGTH) return LOGIN_REQUIRED;
  const isValid = !parseQuery(request, services) && !validateDocument(request, services);
  return isValid && !selectOperation(request) && isLogin(request, services) ? undefined : LOGIN_REQUIRED;
}

export function isLogin({ operation }: RequestState, { runtime }: StageServices): boolean {
  const [field, ...others] = operation.selectionSet.selections;
  const selectsLogin = field?.kind === Kind.FIELD && isLoginField(runtime.schema, field.name.value);
  return operation.operation === OperationTypeNode.MUTATION && selectsLogin && others.length === 0;
}

/** Also applies the limits on tokens and nesting. */
export function parseQuery(
  request: RequestState,
  { documents, passwordMutations }: StageServices,
): GraphQLResponse | undefined {
  try {
    request.document = documents.parse(request.query);
    return undefined;
  } catch (error) {
    if (!(error instanceof GraphQLError)) throw error;
    return redactErrors(
      request.query,
      { errors: [requestError(error, 'GRAPHQL_PARSE_FAILED')] },
      passwordMutations,
    );
  }
}

/** Also applies the limits on depth, aliases and size. */
export function validateDocument(
  { query, document }: RequestState,
  { documents, schema, passwordMutations }: StageServices,
): GraphQLResponse | undefined {
  let errors: readonly GraphQLError[] | undefined;
  try {
    errors = documents.validate(schema, document);
  } finally {
    if (errors?.length !== 0) documents.forget(query);
  }
  if (errors.length === 0) return undefined;
  const response = { errors: errors.map((error) => requestError(error, 'GRAPHQL_VALIDATION_FAILED')) };
  return redactErrors(query, response, passwordMutations);
}

/** GraphQL, section 6.1: GetOperation. */
export function selectOperation(request: RequestState): GraphQLResponse | undefined {
  const { operationName } = request.params;
  const operation = getOperationAST(request.document, operationName || null);
  if (operation) {
    request.operation = operation;
    return undefined;
  }
  const message = operationName
    ? `The document has no operation named ${quote(operationName)}.`
    : 'The document has several operations. Name the one to run.';
  return rejection('OPERATION_RESOLUTION_FAILURE', message);
}

/** Adds the operation's type and name to the request's OpenTelemetry span. */
export function traceOperation({ operation }: RequestState): undefined {
  recordOperation(operation);
}

/** Rejects what the transport cannot carry, such as a mutation by GET, and what the schema has no root type for. */
export function checkOperationType(
  request: RequestState,
  { schema }: StageServices,
): GraphQLResponse | undefined {
  const type = request.operation.operation;
  const unsupported = request.unsupportedOperations?.[type];
  if (unsupported) return { errors: [unsupported] };
  if (schema.getRootType(type)) return undefined;
  return rejection('GRAPHQL_VALIDATION_FAILED', `The schema has no ${type}s.`);
}

/** Throws if the variables nest so deeply that coercing them could overflow the stack, or would take long. */
export function checkVariables({ params }: RequestState, { limits }: StageServices): undefined {
  checkVariableSize(params.variables, limits);
}

/** Loads the caller's permissions, and opens the directory as the caller sees it. */
export function createContext(
  request: RequestState,
  { runtime, limits }: StageServices,
): MaybePromise<undefined> {
  const created = runtime.createContext(request);
  return andThen(
    created instanceof Promise ? withTimeout(created, request.controller, limits) : created,
    (context) => {
      request.context = context;
      request.responseBytes = 0;
      return undefined;
    },
  );
}
