/** Finds out who is calling, and turns away those who may not go on. */
import type { Caller, Credentials } from '../../auth/caller.js';
import type { Authenticator } from '../../auth/authenticator.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { ResponseError } from '../pipeline/errors.js';
import { isFromBrowser } from './cross-origin.js';
import { errorResponse, type HttpRequest, type HttpResponse } from './types.js';

/** Throws `UNAUTHENTICATED` at wrong credentials, and `RATE_LIMITED`. The caller may be anonymous. */
export function identify(
  request: HttpRequest,
  credentials: Credentials,
  authenticator: Authenticator,
): MaybePromise<Caller> {
  return andThen(authenticator.identify(credentials), (caller) => {
    request.caller = caller.key;
    return andThen(authenticator.countRequest(caller, credentials), () => caller);
  });
}

export function isAllowed(caller: Caller, { allowsAnonymous }: Authenticator): boolean {
  return caller.kind !== 'anonymous' || allowsAnonymous;
}

/** The reply to an error that HTTP has its own words for; undefined for any other. */
export function authErrorResponse(
  request: HttpRequest,
  error: ResponseError,
  { challenges }: Authenticator,
): HttpResponse | undefined {
  const { code, retryAfter = 60 } = error.extensions;
  if (code === 'RATE_LIMITED') return errorResponse(429, error, { 'retry-after': String(retryAfter) });
  if (code !== 'UNAUTHENTICATED') return undefined;
  // A browser would meet Basic with its own password box, and then send that password with every request.
  const offered = challenges.filter((each) => !(isFromBrowser(request) && /^basic\b/i.test(each)));
  return errorResponse(401, error, offered.length > 0 ? { 'www-authenticate': offered.join(', ') } : {});
}
