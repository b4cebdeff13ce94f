/** Errors as callers see them: each has a code, and one that nobody expected tells nothing. */
import { GraphQLError, type GraphQLFormattedError, type SourceLocation } from 'graphql';
import type { Logger } from 'pino';
import { DirgraphError, type ErrorDetails } from '../../common/errors.js';

export interface ResponseError extends GraphQLFormattedError {
  readonly extensions: Pick<ErrorDetails, 'retryAfter'> & { readonly code: string };
}

const MASKED: ResponseError = {
  message: "Unexpected error. The gateway's log has the details.",
  extensions: { code: 'INTERNAL_SERVER_ERROR' },
};

const MAX_LOGGED = 5;

function causeOf(error: unknown): unknown {
  return error instanceof GraphQLError && error.originalError ? causeOf(error.originalError) : error;
}

function placeOf(error: unknown): Pick<GraphQLFormattedError, 'locations' | 'path'> {
  if (!(error instanceof GraphQLError)) return {};
  const fromTokens = error.nodes?.flatMap(({ loc }): SourceLocation[] =>
    loc ? [{ line: loc.startToken.line, column: loc.startToken.column }] : [],
  );
  return { locations: fromTokens ?? error.locations, path: error.path };
}

/** A fault in the document or the variables. It has `code`, unless one of our scalars gave its own. */
export function requestError(error: GraphQLError, code: string): ResponseError {
  const cause = causeOf(error);
  if (cause instanceof DirgraphError) {
    return { message: cause.message, ...placeOf(error), extensions: { ...cause.extensions } };
  }
  return { message: error.message, ...placeOf(error), extensions: { code, ...error.extensions } };
}

/** What graphql-js and Pothos raise while running, of a null variable or a malformed ID. */
function blamesArguments(error: GraphQLError): boolean {
  return error.name === 'PothosValidationError' || error.message.startsWith('Argument "');
}

function expected(error: unknown): ResponseError | undefined {
  const cause = causeOf(error);
  if (cause instanceof DirgraphError) return { message: cause.message, extensions: { ...cause.extensions } };
  if (!(cause instanceof GraphQLError)) return undefined;
  if (cause.extensions.code === undefined && !blamesArguments(cause)) return undefined;
  return { message: cause.message, extensions: { code: 'BAD_USER_INPUT', ...cause.extensions } };
}

/** Errors that were thrown while answering. The unexpected ones are logged, and masked. */
export function maskErrors(errors: readonly unknown[], log: Logger): ResponseError[] {
  let unexpected = 0;
  return errors.map((error) => {
    const known = expected(error);
    // One fault in a resolver is repeated for every entry of a list.
    if (!known && ++unexpected <= MAX_LOGGED) log.error({ err: causeOf(error) }, 'Unexpected error');
    const { message, extensions } = known ?? MASKED;
    return { message, ...placeOf(error), extensions };
  });
}
