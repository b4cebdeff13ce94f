/** Finds out who is calling, and turns away those who may not go on. */
import type { Caller, Credentials } from '../../access/caller.js';
import type { Authenticator } from '../../access/callers/authenticator.js';
import { after, type MaybePromise } from '../../directory/maybe-promise.js';
import type { AnswerError } from '../execution/errors.js';
import { isFromBrowser } from './cross-origin.js';
import { errorReply, type Incoming, type Reply } from './exchange.js';

/** Throws `UNAUTHENTICATED` at wrong credentials, and `RATE_LIMITED`. The caller may be anonymous. */
export function identify(
  request: Incoming,
  credentials: Credentials,
  authenticator: Authenticator,
): MaybePromise<Caller> {
  return after(authenticator.identify(credentials), (caller) => {
    request.caller = caller.key;
    return after(authenticator.countRequest(caller, credentials), () => caller);
  });
}

export function isLetIn(caller: Caller, { admitsAnonymous }: Authenticator): boolean {
  return caller.kind !== 'anonymous' || admitsAnonymous;
}

/** The reply to an error that HTTP has its own words for; undefined for any other. */
export function turnAway(
  request: Incoming,
  error: AnswerError,
  { challenges }: Authenticator,
): Reply | undefined {
  const { code, retryAfter = 60 } = error.extensions;
  if (code === 'RATE_LIMITED') return errorReply(429, error, { 'retry-after': String(retryAfter) });
  if (code !== 'UNAUTHENTICATED') return undefined;
  // A browser would meet Basic with its own password box, and then send that password with every request.
  const offered = challenges.filter((each) => !(isFromBrowser(request) && /^basic\b/i.test(each)));
  return errorReply(401, error, offered.length > 0 ? { 'www-authenticate': offered.join(', ') } : {});
}
