/** Turns what an executor, Yoga or a plugin produced into a response whose errors are fit for the caller. */
import { GraphQLError } from 'graphql';
import type { Logger } from 'pino';
import { maskErrors, requestError, type ResponseError, rootCause } from './errors.js';
import { redactErrors } from './redact-passwords.js';
import type { StageServices } from './stages.js';
import type { GraphQLResponse } from './types.js';

type FormatServices = Pick<StageServices, 'log' | 'passwordMutations'>;

/** An error that is a plain object has been formatted already. */
type AnyError = Error | ResponseError;

/** A result whose errors may still be unformatted. Only a later payload of `@defer` or `@stream` has `incremental`. */
export interface RawResult {
  readonly errors?: readonly AnyError[];
  readonly data?: GraphQLResponse['data'];
  readonly extensions?: Record<string, unknown>;
  readonly incremental?: readonly RawResult[];
  readonly hasNext?: boolean;
}

export type RawOutcome = RawResult | AsyncIterable<RawResult>;

/** Thrown from a plugin's hook, to end the operation with a stage's response. */
export class Rejection extends GraphQLError {
  constructor(readonly response: GraphQLResponse) {
    super(response.errors?.[0]?.message ?? '', { extensions: { ...response.errors?.[0]?.extensions } });
  }
}

/** Whether it is about the request as a whole, and was written for the caller: by graphql-js, Yoga or a plugin. */
function isRequestError(error: AnyError): error is GraphQLError {
  if (!(error instanceof GraphQLError) || error.path || error.extensions.unexpected) return false;
  return error.nodes !== undefined || rootCause(error) instanceof GraphQLError;
}

function withoutExtensions(error: ResponseError, ...names: string[]): ResponseError {
  const kept = Object.entries(error.extensions).filter(([name]) => !names.includes(name));
  return { ...error, extensions: Object.fromEntries(kept) as ResponseError['extensions'] };
}

function formatRequestError(error: GraphQLError): ResponseError {
  // With `spec`, Yoga asks for the status of GraphQL over HTTP, which the route chooses anyway.
  const isDefaultStatus = error.extensions.http?.spec;
  // Yoga's `originalError` quotes a malformed body, which may hold a password.
  return withoutExtensions(
    requestError(error, 'BAD_REQUEST'),
    'originalError',
    ...(isDefaultStatus ? ['http'] : []),
  );
}

/** An executor's result has no data only when the variables could not be coerced. */
export function formatVariableErrors({ errors = [] }: RawResult): RawResult {
  return {
    errors: errors.map((error) =>
      isRequestError(error) && (error.nodes || !error.extensions.code)
        ? withoutExtensions(requestError(error, 'BAD_USER_INPUT'), 'http')
        : error,
    ),
  };
}

function formatErrors(errors: readonly AnyError[], isRejection: boolean, log: Logger): ResponseError[] {
  const prepared = errors.flatMap((error): readonly AnyError[] => {
    if (error instanceof Rejection) return error.response.errors ?? [];
    if (isRejection && isRequestError(error)) return [formatRequestError(error)];
    if (error instanceof Error) return [error];
    // A plugin's own plain error may lack a code.
    const extensions = error.extensions as Partial<ResponseError['extensions']> | undefined;
    return [extensions?.code ? error : { ...error, extensions: { ...extensions, code: 'BAD_REQUEST' } }];
  });
  const unformatted = prepared.filter((error) => error instanceof Error);
  const masked = maskErrors(unformatted, log).values();
  return prepared.map((error) => (error instanceof Error ? (masked.next().value as ResponseError) : error));
}

/**
 * Gives each error a code, masks the unexpected ones, and removes quoted values that could be passwords. Formatting
 * a response again changes nothing.
 */
export function formatResponse(result: RawResult, query: string, services: FormatServices): GraphQLResponse {
  if (!result.errors && !result.incremental) return result as GraphQLResponse;
  const { errors = [], ...rest } = result;
  if (rest.incremental)
    rest.incremental = rest.incremental.map((part) => formatResponse(part, query, services));
  if (errors.length === 0) return rest;
  const isRejection = !('data' in result || 'items' in result);
  const formatted = formatErrors(errors, isRejection, services.log);
  return redactErrors(query, { errors: formatted, ...rest }, services.passwordMutations);
}

/** A subscription outlasts a reload, so the stream must not refer to the other services, which hold the runtime. */
export function formatStream(
  results: AsyncIterable<RawResult>,
  query: string,
  { log, passwordMutations }: FormatServices,
): AsyncGenerator<GraphQLResponse> {
  return (async function* () {
    for await (const result of results) yield formatResponse(result, query, { log, passwordMutations });
  })();
}

export function isStream<Item>(outcome: object | AsyncIterable<Item>): outcome is AsyncIterable<Item> {
  return Symbol.asyncIterator in outcome;
}
