/** Runs one operation within the limits. It knows no transport: HTTP and the command line both come here. */
import { setMaxListeners } from 'node:events';
import { execute, type ExecutionResult, getOperationAST, locatedError, OperationTypeNode } from 'graphql';
import type { Logger } from 'pino';
import type { MaybePromise } from '../../directory/maybe-promise.js';
import { DirgraphError, quote } from '../../ldap/errors.js';
import type { Stack } from '../stack.js';
import { documentReader } from './documents.js';
import { type AnswerError, presentErrors, requestError } from './errors.js';
import { checkNesting, type Limits } from './limits.js';

export interface Params {
  readonly query: string;
  readonly variables?: Record<string, unknown> | null;
  readonly operationName?: string | null;
}

export interface Call {
  readonly fresh: boolean;
  readonly explain: boolean;
  readonly origin: string;
  /** The transport aborts it when the caller leaves, and the runner when time is up. */
  readonly controller: AbortController;
  /** Refuse anything but a query, as for GET. */
  readonly queriesOnly?: boolean;
}

/** With no `data`, the operation was refused before it ran. */
export interface Answer {
  readonly errors?: readonly AnswerError[];
  readonly data?: Record<string, unknown> | null;
  readonly extensions?: Record<string, unknown>;
}

/** Never throws or rejects, and makes no promise for an operation that waits for nothing. */
export type Runner = (params: Params, call: Call) => MaybePromise<Answer>;

export const NOT_A_QUERY = 'METHOD_NOT_ALLOWED';

function refusal(code: string, message: string): Answer {
  return { errors: [{ message, extensions: { code } }] };
}

function unresolved(operationName: Params['operationName']): Answer {
  const message = operationName
    ? `The document has no operation named ${quote(operationName)}.`
    : 'The document has several operations. Name the one to run.';
  return refusal('OPERATION_RESOLUTION_FAILURE', message);
}

/** Ends when the work does or the controller aborts, so that a resolver that hangs holds nobody up. */
export function inTime<T>(work: Promise<T>, controller: AbortController, limits: Limits): Promise<T> {
  const { signal } = controller;
  const timer = setTimeout(() => {
    const message = `The request took more than ${limits.requestTimeout} ms. Ask for less, or raise limits.requestTimeout.`;
    controller.abort(new DirgraphError('TIMEOUT', message));
  }, limits.requestTimeout);
  return new Promise<T>((resolve, reject) => {
    const giveUp = (): void => reject(signal.reason as Error);
    if (signal.aborted) giveUp();
    else signal.addEventListener('abort', giveUp);
    work.then(resolve, reject);
  }).finally(() => clearTimeout(timer));
}

export function createRunner(stack: Stack, limits: Limits, log: Logger): Runner {
  const { schema } = stack;
  const read = documentReader(schema, limits);
  const failure = (error: unknown): Answer => ({ errors: presentErrors([error], log) });

  function present(result: ExecutionResult): Answer {
    const { errors, ...rest } = result;
    if (!errors?.length) return rest;
    if ('data' in result) return { errors: presentErrors(errors, log), ...rest };
    // graphql-js gives no data only when it cannot coerce the variables.
    return { errors: errors.map((error) => requestError(error, 'BAD_USER_INPUT')), ...rest };
  }

  function run({ query, variables, operationName }: Params, call: Call): MaybePromise<Answer> {
    const prepared = read(query);
    if ('errors' in prepared) return prepared;
    const { document } = prepared;
    const kind = getOperationAST(document, operationName || null)?.operation;
    if (kind === undefined) return unresolved(operationName);
    if (call.queriesOnly && kind !== OperationTypeNode.QUERY) {
      return refusal(NOT_A_QUERY, `Send a ${kind} with POST.`);
    }
    if (!schema.getRootType(kind)) return refusal('GRAPHQL_VALIDATION_FAILED', `The schema has no ${kind}s.`);
    checkNesting(variables);

    const { fresh, explain, origin, controller } = call;
    // Each search of a request listens, and Node would warn of a leak at the eleventh.
    setMaxListeners(0, controller.signal);
    const operation = stack.begin({ fresh, explain, origin, signal: controller.signal });
    const result = execute({
      schema,
      document,
      operationName: operationName || null,
      variableValues: variables,
      contextValue: operation.context,
    });
    if (!(result instanceof Promise)) return present(operation.finish(result));
    return inTime(result, controller, limits)
      .catch((error: unknown) => ({ data: null, errors: [locatedError(error, undefined)] }))
      .then((settled) => present(operation.finish(settled)))
      .catch(failure);
  }

  return (params, call) => {
    try {
      return run(params, call);
    } catch (error) {
      return failure(error);
    }
  };
}
