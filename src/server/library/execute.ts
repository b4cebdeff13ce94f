/** `gateway.execute` and `gateway.subscribe`: a program's own operations, through the same pipeline as HTTP's. */

import { type DocumentNode, type ExecutionResult, GraphQLError, Kind, print } from 'graphql';
import { isMap } from '../../config/layer.js';
import { Json } from '../../executor/json-writer.js';
import { maskErrors, responseError, type ResponseError } from '../pipeline/errors.js';
import { withTimeout } from '../pipeline/timeout.js';
import type {
  GraphQLParams,
  GraphQLRequest,
  GraphQLResponse,
  Pipeline,
  PipelineResult,
} from '../pipeline/types.js';
import { createEventStream } from './event-stream.js';
import {
  createLocalRequest,
  type LocalCall,
  type LocalServices,
  parseContextOptions,
} from './local-request.js';
import type { ExecuteOptions } from './types.js';
import { OperationAborted } from './work-tracker.js';

type Services = LocalServices & { readonly pipeline: Pipeline };
type Options = ExecuteOptions | undefined;

interface LocalOperation extends Pick<GraphQLRequest, 'params' | 'unsupportedOperations'> {
  readonly call: LocalCall;
}

const USE_SUBSCRIBE = responseError(
  'BAD_USER_INPUT',
  'execute gives one result. Use subscribe for a subscription.',
);
const USE_EXECUTE = responseError(
  'BAD_USER_INPUT',
  'subscribe takes a subscription. Use execute for this operation.',
);

/** The pipeline caches documents by their text, so each `DocumentNode` is printed once. */
const printedDocuments = new WeakMap<DocumentNode, string>();

function queryTextOf(document: unknown, method: string): string {
  if (typeof document === 'string') return document;
  if ((document as Partial<DocumentNode> | null | undefined)?.kind !== Kind.DOCUMENT) {
    throw new TypeError(`The first argument of ${method} must be a string or a DocumentNode.`);
  }
  const node = document as DocumentNode;
  let text = printedDocuments.get(node);
  if (text === undefined) printedDocuments.set(node, (text = print(node)));
  return text;
}

function parseParams(document: unknown, options: Options, method: string): GraphQLParams {
  const { variables = null, operationName = null } = options ?? {};
  if (variables !== null && !isMap(variables)) {
    throw new TypeError(`The option "variables" of ${method} must be an object.`);
  }
  if (operationName !== null && typeof operationName !== 'string') {
    throw new TypeError(`The option "operationName" of ${method} must be a string.`);
  }
  // graphql-js reads an undefined variable as null, which would clear an attribute. JSON leaves it out.
  const given = Object.entries(variables ?? {}).filter(([, value]) => value !== undefined);
  return { query: queryTextOf(document, method), variables: Object.fromEntries(given), operationName };
}

/** Identifies the caller, and runs the pipeline. Like the pipeline, it never rejects. */
async function run(
  { call, ...operation }: LocalOperation,
  controller: AbortController,
  services: Services,
): Promise<PipelineResult> {
  const { runtime, settings, log, pipeline } = services;
  try {
    const created = createLocalRequest(call, controller, services);
    const request =
      created instanceof Promise ? await withTimeout(created, controller, settings.limits) : created;
    const loginOnly = !runtime.authenticator.isAllowed(request.caller);
    return await pipeline({ ...request, ...operation, isLocal: true, ignoresDefer: true, loginOnly });
  } catch (error) {
    return { errors: maskErrors([error], log) };
  }
}

function toGraphQLError({ message, locations, path, extensions }: ResponseError): GraphQLError {
  return Object.assign(new GraphQLError(message, { path, extensions: { ...extensions } }), { locations });
}

/** `data` becomes what a client would parse from the response: plain objects, whichever executor made it. */
function toExecutionResult({ errors, data, extensions }: GraphQLResponse): ExecutionResult {
  const result: ExecutionResult = {};
  if (errors) result.errors = errors.map(toGraphQLError);
  if (data !== undefined) {
    const plain: unknown = data instanceof Json ? data.toJSON() : JSON.parse(JSON.stringify(data));
    result.data = plain as ExecutionResult['data'];
  }
  if (extensions) result.extensions = extensions;
  return result;
}

/** An aborted mutation still has a result to give: which of its writes were made, or may have been. */
function reportsWrites({ data, errors = [] }: GraphQLResponse): boolean {
  return Boolean(data) || errors.some(({ extensions }) => extensions.code === 'OUTCOME_UNKNOWN');
}

export async function execute(
  document: unknown,
  options: Options,
  services: Services,
): Promise<ExecutionResult> {
  const params = parseParams(document, options, 'execute');
  const call = parseContextOptions(options, 'execute');
  services.tracker.requireOpen();
  call.signal?.throwIfAborted();
  const controller = new AbortController();
  const finish = services.tracker.addOperation(controller, call.signal);
  const operation = { call, params, unsupportedOperations: { subscription: USE_SUBSCRIBE } };
  // Only a subscription gives a stream, and those are refused.
  const response = (await run(operation, controller, services)) as GraphQLResponse;
  finish();
  if (!reportsWrites(response)) call.signal?.throwIfAborted();
  return toExecutionResult(response);
}

// eslint-disable-next-line @typescript-eslint/require-await -- it has nothing to wait for, but must be an async iterable
async function* only(response: GraphQLResponse): AsyncGenerator<ExecutionResult> {
  yield toExecutionResult(response);
}

export async function subscribe(
  document: unknown,
  options: Options,
  services: Services,
): Promise<AsyncIterableIterator<ExecutionResult>> {
  const params = parseParams(document, options, 'subscribe');
  const call = parseContextOptions(options, 'subscribe');
  services.tracker.requireOpen();
  call.signal?.throwIfAborted();
  const controller = services.tracker.addSubscription(call.signal);
  const operation = { call, params, unsupportedOperations: { query: USE_EXECUTE, mutation: USE_EXECUTE } };
  const result = await run(operation, controller, services);
  if (!('events' in result)) {
    controller.abort(new OperationAborted());
    call.signal?.throwIfAborted();
    return only(result);
  }
  // The stream outlasts a reload, so it must not refer to `services`.
  const { log } = services;
  return createEventStream(result.events, controller, {
    fromEvent(response) {
      // A response with no data is the last. Its slot is freed now, as the program may not ask for another.
      if (!('data' in response)) controller.abort(new OperationAborted());
      return toExecutionResult(response);
    },
    fromError: (error) => toExecutionResult({ errors: maskErrors([error], log) }),
  });
}
