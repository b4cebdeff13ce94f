/** Formats errors for the response: each gets a code, and an unexpected one is masked. */
import { type ExecutionResult, GraphQLError, type GraphQLFormattedError, type SourceLocation } from 'graphql';
import type { Logger } from 'pino';
import { DirgraphError, type ErrorDetails } from '../../common/errors.js';

export interface ResponseError extends GraphQLFormattedError {
  readonly extensions: Pick<ErrorDetails, 'retryAfter'> & { readonly code: string };
}

export const MASKED: ResponseError = {
  message: "Unexpected error. The gateway's log has the details.",
  extensions: { code: 'INTERNAL_SERVER_ERROR' },
};

/** One bug in a resolver is repeated for every entry of a list. */
export const MAX_LOGGED_ERRORS = 5;

export function responseError(code: string, message: string): ResponseError {
  return { message, extensions: { code } };
}

export function rootCause(error: unknown): unknown {
  return error instanceof GraphQLError && error.originalError ? rootCause(error.originalError) : error;
}

function locationAndPath(error: unknown): Pick<GraphQLFormattedError, 'locations' | 'path'> {
  if (!(error instanceof GraphQLError)) return {};
  const fromTokens = error.nodes?.flatMap(({ loc }): SourceLocation[] =>
    loc ? [{ line: loc.startToken.line, column: loc.startToken.column }] : [],
  );
  return { locations: fromTokens ?? error.locations, path: error.path };
}

/** A request error (GraphQL, section 7.1.2): one in the document or the variables. A scalar's own code overrides `code`. */
export function requestError(error: GraphQLError, code: string): ResponseError {
  const cause = rootCause(error);
  if (cause instanceof DirgraphError) {
    return { message: cause.message, ...locationAndPath(error), extensions: { ...cause.extensions } };
  }
  return { message: error.message, ...locationAndPath(error), extensions: { code, ...error.extensions } };
}

/** Whether graphql-js or Pothos raised it during execution for a bad argument, such as a null variable or a malformed ID. */
function isArgumentError(error: GraphQLError): boolean {
  return error.name === 'PothosValidationError' || error.message.startsWith('Argument "');
}

/** Undefined for an error that was not meant for callers. */
function formatExpectedError(error: unknown): ResponseError | undefined {
  const cause = rootCause(error);
  if (cause instanceof DirgraphError) return { message: cause.message, extensions: { ...cause.extensions } };
  if (!(cause instanceof GraphQLError)) return undefined;
  if (cause.extensions.code === undefined && !isArgumentError(cause)) return undefined;
  return { message: cause.message, extensions: { code: 'BAD_USER_INPUT', ...cause.extensions } };
}

/** Formats errors that were thrown while handling a request. The unexpected ones are logged, and masked. */
export function maskErrors(errors: readonly unknown[], log: Logger): ResponseError[] {
  let unexpected = 0;
  return errors.map((error) => {
    const expected = formatExpectedError(error);
    if (!expected && ++unexpected <= MAX_LOGGED_ERRORS)
      log.error({ err: rootCause(error) }, 'Unexpected error');
    const { message, extensions } = expected ?? MASKED;
    return { message, ...locationAndPath(error), extensions };
  });
}

/** An execution result, with its errors as callers see them. */
export function formatResult<Data>(
  result: ExecutionResult<Data>,
  log: Logger,
): Omit<ExecutionResult<Data>, 'errors'> & { errors?: ResponseError[] } {
  if (!result.errors) return result as Omit<ExecutionResult<Data>, 'errors'>;
  const { errors, ...rest } = result;
  if (errors.length === 0) return rest;
  if ('data' in result) return { errors: maskErrors(errors, log), ...rest };
  // A result has no data only when its variables could not be coerced.
  return { errors: errors.map((error) => requestError(error, 'BAD_USER_INPUT')), ...rest };
}
