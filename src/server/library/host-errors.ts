/**
 * Errors as a host server must get them. Yoga masks an error unless it and all its causes are `GraphQLError`s, and
 * other servers mask nothing. So each is rebuilt with no cause, and an unexpected one is masked here.
 */

import { GraphQLError } from 'graphql';
import type { Logger } from 'pino';
import { maskErrors, MAX_LOGGED_ERRORS } from '../pipeline/errors.js';

export type ToHostError = (error: unknown) => GraphQLError;

/** Makes the converter for one operation. It logs the first few unexpected errors. */
export function createErrorConverter(log: Logger): ToHostError {
  let maskedCount = 0;
  let activeLog = log;
  return (error) => {
    const [formatted] = maskErrors([error], activeLog);
    if (formatted?.extensions.code === 'INTERNAL_SERVER_ERROR' && ++maskedCount === MAX_LOGGED_ERRORS) {
      activeLog = log.child({}, { level: 'silent' });
    }
    return new GraphQLError(formatted?.message ?? '', { extensions: { ...formatted?.extensions } });
  };
}

export function missingContextError(): GraphQLError {
  return new GraphQLError(
    "This field needs its gateway's context. Spread the result of gateway.createContext({ as }) into the operation's context, or add gateway.yogaPlugin({ as }) to Yoga's plugins.",
    { extensions: { code: 'INTERNAL_SERVER_ERROR' } },
  );
}
