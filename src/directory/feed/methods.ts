/** The ways of following changes, and the choice among them. */

import type { Settings } from '../../config/settings.js';
import type { ServerInfo, FeedStatus } from '../source.js';
import { notification, NOTIFICATION, pollSequenceNumbers } from './active-directory.js';
import { contentSync } from './content-sync.js';
import { SYNC_REQUEST } from './sync-messages.js';
import { PERSISTENT_SEARCH, persistentSearch } from './persistent-search.js';
import { pollTimestamps } from './polling.js';
import type { FeedSession } from './feed-session.js';

/** A way to learn of changes. */
export interface FeedMethod {
  readonly mode: FeedStatus['mode'];
  /** For the log. */
  readonly name: string;
  /** Reports changes through the session, and rejects when it cannot continue. */
  follow(session: FeedSession): Promise<never>;
}

export interface FeedMethods {
  readonly preferred: FeedMethod;
  /** Polling. It is the same object as `preferred` if the server offers nothing better. */
  readonly fallback: FeedMethod;
}

/**
 * The methods by which a server pushes changes, each with the control that it needs, in order of preference.
 * Persistent search comes first, because it alone gives the old DN of a renamed entry.
 */
const PUSH_METHODS: readonly (FeedMethod & { control: string })[] = [
  {
    control: PERSISTENT_SEARCH,
    mode: 'persistentSearch',
    name: 'persistent search',
    follow: persistentSearch,
  },
  { control: SYNC_REQUEST, mode: 'contentSync', name: 'content sync', follow: contentSync },
  { control: NOTIFICATION, mode: 'notification', name: 'change notification', follow: notification },
];

export function methodsFor(
  { controls, vendor, baseDns }: ServerInfo,
  { watch, pollInterval }: Settings['cache'],
): FeedMethods {
  const fallback: FeedMethod = {
    mode: 'polling',
    name: `polling every ${pollInterval / 1000} s`,
    follow: vendor.hasUpdateSequenceNumbers ? pollSequenceNumbers : pollTimestamps,
  };
  // A global catalog that serves a whole forest has the empty base DN, on which no notification can be requested.
  const mustPoll = watch === 'poll' || baseDns.some(({ key }) => key === '');
  const offered = mustPoll ? undefined : PUSH_METHODS.find(({ control }) => controls.includes(control));
  return { preferred: offered ?? fallback, fallback };
}
