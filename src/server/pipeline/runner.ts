/** Runs one operation within the limits. It knows no transport: HTTP and the command line both come here. */
import {
  type ExecutionArgs,
  type ExecutionResult,
  getOperationAST,
  Kind,
  locatedError,
  type OperationDefinitionNode,
  OperationTypeNode,
} from 'graphql';
import type { Logger } from 'pino';
import type { Caller, Credentials } from '../../auth/caller.js';
import { unlessAborted } from '../../common/on-abort.js';
import type { Settings } from '../../config/settings.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { DirgraphError, quote } from '../../common/errors.js';
import { noteOperation } from '../telemetry/note-operation.js';
import type { OperationContext } from '../request-context.js';
import type { GatewayRuntime } from '../runtime.js';
import { redactErrors } from './redact-passwords.js';
import { documentReader } from './documents.js';
import { type ResponseError, maskErrors, requestError } from './errors.js';
import { execute, type JsonExecutionResult } from '../../executor/execute.js';
import type { Variables } from '../../executor/values.js';
import type { Json } from '../../executor/json-writer.js';
import { checkNesting, type Limits, MAX_RESPONSE_BYTES } from './limits.js';
import { MutationGuard } from './mutation-guard.js';
import { type Plan, createPlanner } from '../../executor/plan.js';
import { PLANNER_OPTIONS } from './planner-options.js';
import { createSubscriber } from './subscriber.js';

export interface GraphQLParams {
  readonly query: string;
  readonly variables?: Record<string, unknown> | null;
  readonly operationName?: string | null;
}

export interface RequestOptions {
  readonly caller: Caller;
  readonly credentials?: Credentials;
  readonly fresh: boolean;
  readonly explain: boolean;
  readonly origin: string;
  /** The transport aborts it when the caller leaves or a subscription ends, and the runner when time is up. */
  readonly controller: AbortController;
  /** The caller is not let in, and may only log in. */
  readonly loginOnly?: boolean;
  /** The kinds of operation that the transport cannot carry, each with what to tell the caller. */
  readonly refusals?: Partial<Record<`${OperationTypeNode}`, ResponseError>>;
}

/** With no `data`, the operation was refused before it ran. */
export interface GraphQLResponse {
  readonly errors?: readonly ResponseError[];
  readonly data?: Json | Record<string, unknown> | null;
  readonly extensions?: Record<string, unknown>;
}

/** A subscription's answers. The last holds the error that ended it. */
export interface ResponseStream {
  readonly events: AsyncIterable<GraphQLResponse>;
}

/** Never throws or rejects, and makes no promise for an operation that waits for nothing. */
export type Runner = (
  params: GraphQLParams,
  options: RequestOptions,
) => MaybePromise<GraphQLResponse | ResponseStream>;

export const NOT_LET_IN: ResponseError = {
  message: 'This gateway answers only callers that it knows. Log in, or send credentials.',
  extensions: { code: 'UNAUTHENTICATED' },
};

/** Far more than a login needs, and too little to keep the parser busy. */
const MAX_LOGIN_QUERY_LENGTH = 10_000;

/** One field, so that a request holds one guess at a password. */
function isLogin({ operation, selectionSet }: OperationDefinitionNode): boolean {
  const [field, ...others] = selectionSet.selections;
  const isLoginField = field?.kind === Kind.FIELD && field.name.value === 'login';
  return operation === OperationTypeNode.MUTATION && isLoginField && others.length === 0;
}

function refusal(code: string, message: string): GraphQLResponse {
  return { errors: [{ message, extensions: { code } }] };
}

function unresolved(operationName: GraphQLParams['operationName']): GraphQLResponse {
  const message = operationName
    ? `The document has no operation named ${quote(operationName)}.`
    : 'The document has several operations. Name the one to run.';
  return refusal('OPERATION_RESOLUTION_FAILURE', message);
}

function abortAtTimeout(controller: AbortController, limits: Limits): NodeJS.Timeout {
  return setTimeout(() => {
    const message = `The request took more than ${limits.requestTimeout} ms. Ask for less, or raise limits.requestTimeout.`;
    controller.abort(new DirgraphError('TIMEOUT', message));
  }, limits.requestTimeout);
}

/** Ends when the work does or the controller aborts, so that a resolver that hangs holds nobody up. */
export function withTimeout<T>(work: Promise<T>, controller: AbortController, limits: Limits): Promise<T> {
  const timer = abortAtTimeout(controller, limits);
  return unlessAborted(work, controller.signal).finally(() => clearTimeout(timer));
}

export function createRunner(runtime: GatewayRuntime, settings: Settings, log: Logger): Runner {
  const { schema } = runtime;
  const { limits } = settings;
  const subscribe = createSubscriber(settings);
  const read = documentReader(schema, limits);
  const planOf = createPlanner(schema, PLANNER_OPTIONS);
  const failure = (error: unknown): GraphQLResponse => ({ errors: maskErrors([error], log) });

  function present(result: ExecutionResult | JsonExecutionResult): GraphQLResponse {
    if (!result.errors) return result as GraphQLResponse;
    const { errors, ...rest } = result;
    if (errors.length === 0) return rest;
    if ('data' in result) return { errors: maskErrors(errors, log), ...rest };
    // graphql-js gives no data only when it cannot coerce the variables.
    return { errors: errors.map((error) => requestError(error, 'BAD_USER_INPUT')), ...rest };
  }

  async function* answersOf(results: AsyncIterable<ExecutionResult>): AsyncGenerator<GraphQLResponse> {
    try {
      for await (const result of results) yield present(result);
    } catch (error) {
      yield failure(error);
    }
  }

  async function start(
    args: ExecutionArgs,
    controller: AbortController,
  ): Promise<GraphQLResponse | ResponseStream> {
    const started = await withTimeout(subscribe(args, controller.signal), controller, limits);
    if (Symbol.asyncIterator in started) return { events: answersOf(started) };
    // An error with a path is the resolver's, and any other is in the variables.
    return started.errors?.[0]?.path ? { errors: maskErrors(started.errors, log) } : present(started);
  }

  async function mutate(
    plan: Plan,
    variables: Variables,
    operation: OperationContext,
    controller: AbortController,
  ): Promise<JsonExecutionResult> {
    const timer = abortAtTimeout(controller, limits);
    const guard = new MutationGuard(operation, controller.signal);
    try {
      const onOverflow = (): void => operation.overflow();
      return operation.withExtensions(
        await execute(plan, variables, operation.context, {
          maxBytes: MAX_RESPONSE_BYTES,
          onOverflow,
          guard,
        }),
      );
    } finally {
      clearTimeout(timer);
      guard.close();
    }
  }

  function run(
    { query, variables, operationName }: GraphQLParams,
    options: RequestOptions,
  ): MaybePromise<GraphQLResponse | ResponseStream> {
    const { caller, credentials, fresh, explain, origin, controller, loginOnly } = options;
    if (loginOnly && query.length > MAX_LOGIN_QUERY_LENGTH) return { errors: [NOT_LET_IN] };
    const prepared = read(query);
    // A fault in a document would tell a stranger of the schema.
    if ('errors' in prepared) return loginOnly ? { errors: [NOT_LET_IN] } : redactErrors(query, prepared);
    const { document } = prepared;
    const definition = getOperationAST(document, operationName || null);
    if (loginOnly && !(definition && isLogin(definition))) return { errors: [NOT_LET_IN] };
    if (!definition) return unresolved(operationName);
    noteOperation(definition);
    const kind = definition.operation;
    const refused = options.refusals?.[kind];
    if (refused) return { errors: [refused] };
    if (!schema.getRootType(kind)) return refusal('GRAPHQL_VALIDATION_FAILED', `The schema has no ${kind}s.`);
    checkNesting(variables);

    const begun = runtime.begin({ caller, credentials, fresh, explain, origin, signal: controller.signal });
    return andThen(begun instanceof Promise ? withTimeout(begun, controller, limits) : begun, (operation) => {
      const { context } = operation;
      if (kind === OperationTypeNode.SUBSCRIPTION) {
        const args = { schema, document, operationName: operationName || null, variableValues: variables };
        return start({ ...args, contextValue: context }, controller);
      }
      const plan = planOf(document, definition);
      if (kind === OperationTypeNode.MUTATION) {
        return mutate(plan, variables ?? {}, operation, controller).then((result) =>
          redactErrors(query, present(result)),
        );
      }
      const answer = (result: JsonExecutionResult): GraphQLResponse =>
        redactErrors(query, present(operation.finish(result)));
      const result = execute(plan, variables ?? {}, context, {
        maxBytes: MAX_RESPONSE_BYTES,
        onOverflow: () => operation.overflow(),
      });
      if (!(result instanceof Promise)) return answer(result);
      return withTimeout(result, controller, limits).then(answer, (error: unknown) =>
        answer({ data: null, errors: [locatedError(error, undefined)] }),
      );
    });
  }

  return (params, options) => {
    try {
      const outcome = run(params, options);
      return outcome instanceof Promise ? outcome.catch(failure) : outcome;
    } catch (error) {
      return failure(error);
    }
  };
}
