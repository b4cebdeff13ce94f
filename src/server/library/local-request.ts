/** The request behind an operation that a program starts. It has an `Identity` where an HTTP request has credentials. */

import type { Logger } from 'pino';
import type { Authenticator } from '../../auth/authenticator.js';
import type { Caller, Credentials } from '../../auth/caller.js';
import { type Identity, parseIdentity } from '../../auth/identity.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Settings } from '../../config/settings.js';
import type { InFlight } from '../reload/in-flight.js';
import type { ReloadListeners } from '../reload/reload-listeners.js';
import { NO_CREDENTIALS, type RequestContextOptions } from '../request-options.js';
import type { GatewayRuntime } from '../runtime.js';
import type { ContextOptions } from './types.js';
import type { WorkTracker } from './work-tracker.js';

/** What a program's operations work with, in one generation. */
export interface LocalServices {
  readonly runtime: GatewayRuntime;
  readonly settings: Settings;
  readonly log: Logger;
  readonly tracker: WorkTracker;
  readonly inFlight: InFlight;
  readonly reloadListeners: ReloadListeners;
}

/** Who runs an operation, and for which of the program's requests. */
export interface LocalCall {
  /** Called again whenever a subscription checks its subscriber. */
  readonly identity: () => MaybePromise<Identity>;
  readonly signal: AbortSignal | undefined;
  readonly request: Request | undefined;
}

/** Throws a `TypeError` for options that TypeScript would have refused. */
export function parseContextOptions(options: ContextOptions | undefined, method: string): LocalCall {
  const identity = parseIdentity(options?.as, `The option "as" of ${method}`);
  const signal = options?.signal ?? undefined;
  const request = options?.request ?? undefined;
  if (signal !== undefined && typeof signal.addEventListener !== 'function') {
    throw new TypeError(`The option "signal" of ${method} must be an AbortSignal.`);
  }
  if (request !== undefined && typeof (request as Partial<Request>).headers?.get !== 'function') {
    throw new TypeError(`The option "request" of ${method} must be a Request of the Fetch API.`);
  }
  return { identity: () => identity, signal, request };
}

function credentialsOf(request: Request | undefined): Credentials {
  if (!request) return NO_CREDENTIALS;
  return {
    ...NO_CREDENTIALS,
    header: (name) => request.headers.get(name) ?? undefined,
    request: () => request,
  };
}

/** Throws `UNAUTHENTICATED` if the identity names no usable account. */
export function createLocalRequest(
  { identity, request }: LocalCall,
  controller: AbortController,
  { runtime, settings: { server } }: LocalServices,
): MaybePromise<RequestContextOptions> {
  const identify = (authenticator: Authenticator): MaybePromise<Caller> =>
    andThen(identity(), (named) => authenticator.resolveIdentity(named));
  return andThen(identify(runtime.authenticator), (caller) => ({
    caller,
    identify,
    credentials: credentialsOf(request),
    fresh: false,
    explain: false,
    // With no `publicUrl`, nothing says where the gateway is mounted, so photo URLs are paths.
    origin: server.publicUrl ?? server.basePath ?? '',
    controller,
  }));
}
