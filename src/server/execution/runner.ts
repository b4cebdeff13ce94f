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
import type { Caller, Credentials } from '../../access/caller.js';
import { unlessAborted } from '../../common/on-abort.js';
import type { Settings } from '../../config/settings.js';
import { after, type MaybePromise } from '../../directory/maybe-promise.js';
import { DirgraphError, quote } from '../../ldap/errors.js';
import { noteOperation } from '../monitoring/note-operation.js';
import type { Operation } from '../operation.js';
import type { Stack } from '../stack.js';
import { discreet } from './discretion.js';
import { documentReader } from './documents.js';
import { type AnswerError, presentErrors, requestError } from './errors.js';
import { execute, type Result } from './execute.js';
import type { Variables } from './inputs.js';
import type { Json } from './json.js';
import { checkNesting, type Limits } from './limits.js';
import { MutationGuard } from './mutation-guard.js';
import { type Plan, planner } from './plan.js';
import { createSubscriber } from './subscriber.js';

export interface Params {
  readonly query: string;
  readonly variables?: Record<string, unknown> | null;
  readonly operationName?: string | null;
}

export interface Call {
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
  readonly refusals?: Partial<Record<`${OperationTypeNode}`, AnswerError>>;
}

/** With no `data`, the operation was refused before it ran. */
export interface Answer {
  readonly errors?: readonly AnswerError[];
  readonly data?: Json | Record<string, unknown> | null;
  readonly extensions?: Record<string, unknown>;
}

/** A subscription's answers. The last holds the error that ended it. */
export interface Events {
  readonly events: AsyncIterable<Answer>;
}

/** Never throws or rejects, and makes no promise for an operation that waits for nothing. */
export type Runner = (params: Params, call: Call) => MaybePromise<Answer | Events>;

export const NOT_LET_IN: AnswerError = {
  message: 'This gateway answers only callers that it knows. Log in, or send credentials.',
  extensions: { code: 'UNAUTHENTICATED' },
};

/** Far more than a login needs, and too little to keep the parser busy. */
const LONGEST_LOGIN = 10_000;

/** One field, so that a request holds one guess at a password. */
function isLogin({ operation, selectionSet }: OperationDefinitionNode): boolean {
  const [field, ...others] = selectionSet.selections;
  const isLoginField = field?.kind === Kind.FIELD && field.name.value === 'login';
  return operation === OperationTypeNode.MUTATION && isLoginField && others.length === 0;
}

function refusal(code: string, message: string): Answer {
  return { errors: [{ message, extensions: { code } }] };
}

function unresolved(operationName: Params['operationName']): Answer {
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
export function inTime<T>(work: Promise<T>, controller: AbortController, limits: Limits): Promise<T> {
  const timer = abortAtTimeout(controller, limits);
  return unlessAborted(work, controller.signal).finally(() => clearTimeout(timer));
}

export function createRunner(stack: Stack, settings: Settings, log: Logger): Runner {
  const { schema } = stack;
  const { limits } = settings;
  const subscribe = createSubscriber(settings);
  const read = documentReader(schema, limits);
  const planOf = planner(schema);
  const failure = (error: unknown): Answer => ({ errors: presentErrors([error], log) });

  function present(result: ExecutionResult | Result): Answer {
    if (!result.errors) return result as Answer;
    const { errors, ...rest } = result;
    if (errors.length === 0) return rest;
    if ('data' in result) return { errors: presentErrors(errors, log), ...rest };
    // graphql-js gives no data only when it cannot coerce the variables.
    return { errors: errors.map((error) => requestError(error, 'BAD_USER_INPUT')), ...rest };
  }

  async function* answersOf(results: AsyncIterable<ExecutionResult>): AsyncGenerator<Answer> {
    try {
      for await (const result of results) yield present(result);
    } catch (error) {
      yield failure(error);
    }
  }

  async function start(args: ExecutionArgs, controller: AbortController): Promise<Answer | Events> {
    const started = await inTime(subscribe(args, controller.signal), controller, limits);
    if (Symbol.asyncIterator in started) return { events: answersOf(started) };
    // An error with a path is the resolver's, and any other is in the variables.
    return started.errors?.[0]?.path ? { errors: presentErrors(started.errors, log) } : present(started);
  }

  async function mutate(
    plan: Plan,
    variables: Variables,
    operation: Operation,
    controller: AbortController,
  ): Promise<Result> {
    const timer = abortAtTimeout(controller, limits);
    const guard = new MutationGuard(operation, controller.signal);
    try {
      const onOverflow = (): void => operation.overflow();
      return operation.withExtensions(
        await execute(plan, variables, operation.context, { onOverflow, guard }),
      );
    } finally {
      clearTimeout(timer);
      guard.close();
    }
  }

  function run({ query, variables, operationName }: Params, call: Call): MaybePromise<Answer | Events> {
    const { caller, credentials, fresh, explain, origin, controller, loginOnly } = call;
    if (loginOnly && query.length > LONGEST_LOGIN) return { errors: [NOT_LET_IN] };
    const prepared = read(query);
    // A fault in a document would tell a stranger of the schema.
    if ('errors' in prepared) return loginOnly ? { errors: [NOT_LET_IN] } : discreet(query, prepared);
    const { document } = prepared;
    const definition = getOperationAST(document, operationName || null);
    if (loginOnly && !(definition && isLogin(definition))) return { errors: [NOT_LET_IN] };
    if (!definition) return unresolved(operationName);
    noteOperation(definition);
    const kind = definition.operation;
    const refused = call.refusals?.[kind];
    if (refused) return { errors: [refused] };
    if (!schema.getRootType(kind)) return refusal('GRAPHQL_VALIDATION_FAILED', `The schema has no ${kind}s.`);
    checkNesting(variables);

    const begun = stack.begin({ caller, credentials, fresh, explain, origin, signal: controller.signal });
    return after(begun instanceof Promise ? inTime(begun, controller, limits) : begun, (operation) => {
      const { context } = operation;
      if (kind === OperationTypeNode.SUBSCRIPTION) {
        const args = { schema, document, operationName: operationName || null, variableValues: variables };
        return start({ ...args, contextValue: context }, controller);
      }
      const plan = planOf(document, definition);
      if (kind === OperationTypeNode.MUTATION) {
        return mutate(plan, variables ?? {}, operation, controller).then((result) =>
          discreet(query, present(result)),
        );
      }
      const answer = (result: Result): Answer => discreet(query, present(operation.finish(result)));
      const result = execute(plan, variables ?? {}, context, { onOverflow: () => operation.overflow() });
      if (!(result instanceof Promise)) return answer(result);
      return inTime(result, controller, limits).then(answer, (error: unknown) =>
        answer({ data: null, errors: [locatedError(error, undefined)] }),
      );
    });
  }

  return (params, call) => {
    try {
      const outcome = run(params, call);
      return outcome instanceof Promise ? outcome.catch(failure) : outcome;
    } catch (error) {
      return failure(error);
    }
  };
}
