/** Calls the `authenticate` option of an embedded gateway. Whatever goes wrong in it, the request is refused. */

import { DirgraphError } from '../common/errors.js';
import { unlessAborted } from '../common/on-abort.js';
import type { Credentials } from './caller.js';
import { AuthenticationError } from './errors.js';
import { type Identity, parseIdentity } from './identity.js';

function toIdentity(result: unknown): Identity | undefined {
  return result === undefined
    ? undefined
    : parseIdentity(result, 'What authenticate returns, unless it is undefined,');
}

/** An error with the code `UNAUTHENTICATED` is the application's refusal. Any other is unexpected, and is masked. */
function rethrow(error: unknown): never {
  const { extensions } = (error ?? {}) as { extensions?: { code?: unknown } | null };
  if (error instanceof Error && extensions?.code === 'UNAUTHENTICATED') {
    throw new AuthenticationError(error.message, 'authenticate refused the request');
  }
  throw new Error('The authenticate option failed.', { cause: error });
}

/** A call that never settled would hold one of `limits.concurrentRequests` for ever. */
async function withinTimeout(result: Promise<unknown>, timeoutMs: number): Promise<unknown> {
  const controller = new AbortController();
  const timer = setTimeout(() => {
    controller.abort(
      new DirgraphError('TIMEOUT', `Authentication took more than ${timeoutMs} ms. Try again.`),
    );
  }, timeoutMs);
  try {
    return await unlessAborted(result, controller.signal);
  } finally {
    clearTimeout(timer);
  }
}

/** Undefined means that the application passes the request on to the configured methods. */
export async function callAuthenticate(
  authenticate: (request: Request) => unknown,
  credentials: Credentials,
  timeoutMs: number,
): Promise<Identity | undefined> {
  const result = new Promise((resolve) => resolve(authenticate(credentials.request())));
  return toIdentity(await withinTimeout(result.catch(rethrow), timeoutMs));
}
