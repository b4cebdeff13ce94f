/** What a transport knows of a request before it runs: who sent it, and how it is to be read and aborted. */

import type { Authenticator } from '../auth/authenticator.js';
import { type Caller, type Credentials, queueKeyOf } from '../auth/caller.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import { Task } from '../common/task.js';

export interface RequestContextOptions {
  readonly caller: Caller;
  /** What the caller was authenticated with. The operator has none. */
  readonly credentials?: Credentials | undefined;
  /** Identifies the caller again, if that is not done with `credentials`. */
  readonly identify?: (authenticator: Authenticator) => MaybePromise<Caller>;
  /** Whether to bypass the cache. */
  readonly fresh: boolean;
  /** Whether the caller asked for `extensions.explain`. */
  readonly explain: boolean;
  /** Where the caller reaches the gateway, for the URLs in the response. */
  readonly origin: string;
  /** The transport aborts it when the caller disconnects or a subscription ends, and the pipeline at the timeout. */
  readonly controller: AbortController;
}

export const NO_CREDENTIALS: Credentials = {
  header: () => undefined,
  peer: undefined,
  client: undefined,
  request: () => new Request('http://localhost/graphql'),
};

export function identifyAgain(
  { identify, credentials, caller }: RequestContextOptions,
  authenticator: Authenticator,
): MaybePromise<Caller> {
  if (identify) return identify(authenticator);
  return credentials ? authenticator.identify(credentials) : caller;
}

export function taskFor({ caller, credentials, controller }: RequestContextOptions): Task {
  return new Task(queueKeyOf(caller, credentials), controller.signal);
}
