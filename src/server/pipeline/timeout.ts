/** `limits.requestTimeout`. */
import { DirgraphError } from '../../common/errors.js';
import { unlessAborted } from '../../common/on-abort.js';
import type { Limits } from './limits.js';

export function timeoutError({ requestTimeout }: Limits): DirgraphError {
  const message = `The request took more than ${requestTimeout} ms. Ask for less, or raise limits.requestTimeout.`;
  return new DirgraphError('TIMEOUT', message);
}

export function abortAtTimeout(controller: AbortController, limits: Limits): NodeJS.Timeout {
  return setTimeout(() => controller.abort(timeoutError(limits)), limits.requestTimeout);
}

/** Settles when the work does or the controller aborts, so a resolver that hangs cannot hold up the response. */
export function withTimeout<T>(work: Promise<T>, controller: AbortController, limits: Limits): Promise<T> {
  const timer = abortAtTimeout(controller, limits);
  return unlessAborted(work, controller.signal).finally(() => clearTimeout(timer));
}
