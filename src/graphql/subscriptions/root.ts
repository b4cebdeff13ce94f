/** What a subscription's field is started with, and what each of its events carries. */

import type { ViewAccessFactory } from '../../access/view-access.js';
import { hasCode } from '../../common/errors.js';
import type { Change } from '../../directory/source.js';
import type { MemberLists } from '../../graph/subscriptions/member-lists.js';
import type { Turns } from '../../graph/subscriptions/turns.js';
import type { ViewRegistry } from '../../graph/subscriptions/view-registry.js';
import type { CallerChecks } from './caller-checks.js';

/** What all of a gateway's subscriptions share. */
export interface SubscriptionServices {
  readonly views: ViewRegistry;
  readonly viewAccess: ViewAccessFactory;
  readonly callerChecks: CallerChecks;
  readonly turns: Turns;
  readonly memberLists: MemberLists;
  /** Reports each change once the cache has been invalidated for it. */
  readonly watch: (listener: (change: Change) => void) => () => void;
}

/** The root value that a subscription is started with. */
export interface SubscriptionRoot {
  /** Aborted when the subscription ends, for whatever reason. */
  readonly signal: AbortSignal;
  readonly services: SubscriptionServices;
  /** Whether a reload is starting the subscription again. See `afterReload`. */
  readonly isResumed?: boolean | undefined;
}

export const RETRY_DELAY_MS = 1000;

/** Whether a subscription outlasts this error, and tries again. */
export function isTransient(error: unknown): boolean {
  return hasCode(error, 'DIRECTORY_UNAVAILABLE') || hasCode(error, 'TIMEOUT') || hasCode(error, 'OVERLOADED');
}
