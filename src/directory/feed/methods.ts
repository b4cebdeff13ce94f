import type { Settings } from '../../config/settings.js';
import type { ServerInfo, FeedStatus } from '../source.js';
import { notification, NOTIFICATION, pollSequenceNumbers } from './active-directory.js';
import { contentSync, SYNC_REQUEST } from './content-sync.js';
import { PERSISTENT_SEARCH, persistentSearch } from './persistent-search.js';
import { pollTimestamps } from './polling.js';
import type { FeedSession } from './feed-session.js';

/** A way to learn of changes. */
export interface FeedMethod {
  readonly mode: FeedStatus['mode'];
  /** For the log. */
  readonly name: string;
  /** Rejects when it can go on no longer. */
  follow(session: FeedSession): Promise<never>;
}

/** By the control that each needs. Persistent search comes first, as it alone names a rename's old DN. */
const STANDING: readonly (FeedMethod & { control: string })[] = [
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
): { best: FeedMethod; fallback: FeedMethod } {
  const fallback: FeedMethod = {
    mode: 'polling',
    name: `polling every ${pollInterval / 1000} s`,
    follow: vendor.name === 'activeDirectory' ? pollSequenceNumbers : pollTimestamps,
  };
  // A global catalog's whole forest is no subtree that a search can stand on.
  const polls = watch === 'poll' || baseDns.some(({ key }) => key === '');
  const offered = polls ? undefined : STANDING.find(({ control }) => controls.includes(control));
  return { best: offered ?? fallback, fallback };
}
