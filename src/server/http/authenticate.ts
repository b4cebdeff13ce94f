/** Authenticates an HTTP request, and gives authentication errors their status and headers. */
import type { Caller, Credentials } from '../../auth/caller.js';
import type { Authenticator } from '../../auth/authenticator.js';
import { isCredentialsError } from '../../common/errors.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { ResponseError } from '../pipeline/errors.js';
import { isFromBrowser } from './csrf.js';
import { errorResponse } from './responses.js';
import type { HttpRequest, HttpResponse } from './types.js';

/** Throws `UNAUTHENTICATED` for wrong credentials, and `RATE_LIMITED` past a rate limit. The caller may be anonymous. */
export function authenticate(
  request: HttpRequest,
  credentials: Credentials,
  authenticator: Authenticator,
): MaybePromise<Caller> {
  return andThen(authenticator.identify(credentials), (caller) => {
    request.callerKey = caller.key;
    return andThen(authenticator.countRequest(caller, credentials), () => caller);
  });
}

/** 401 for refused credentials, 429 for `RATE_LIMITED`, and undefined for any other error. */
export function authErrorResponse(
  request: HttpRequest,
  error: ResponseError,
  { challenges }: Authenticator,
): HttpResponse | undefined {
  const { code, retryAfter = 60 } = error.extensions;
  if (code === 'RATE_LIMITED') return errorResponse(429, error, { 'retry-after': String(retryAfter) });
  if (!isCredentialsError(code)) return undefined;
  // A browser would answer a Basic challenge with its own password dialog, and then send that password with every request.
  const offered = challenges.filter((each) => !(isFromBrowser(request) && /^basic\b/i.test(each)));
  return errorResponse(401, error, offered.length > 0 ? { 'www-authenticate': offered.join(', ') } : {});
}
