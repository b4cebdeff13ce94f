/** One `entryChanged` subscription that reads the change log. Its position takes the place of a backlog. */

import type { Warning } from '../../common/errors.js';
import { onAbort } from '../../common/on-abort.js';
import type { ChangeQuery } from '../../graph/changes/change-query.js';
import { LogReader, type LoggedChange, type Place } from '../../graph/changes/log-reader.js';
import type { RequestContext } from '../context.js';
import { withOwnReset } from './after-reload.js';
import type { SubscriptionEvent } from './entry-subscriber.js';
import type { SubscriptionRoot } from './root.js';
import { SubscriberLoop } from './subscriber-loop.js';

const RECORDS_PER_READ = 100;
/** A slow subscriber's events are worked out again after this long, as an entry may have become hidden since. */
const MAX_PENDING_AGE_MS = 5000;
/** Reading from here gives a `RESET` with the present cursor. After a reload, `after` would repeat all that was sent. */
const UNKNOWN_PLACE: Place = { epoch: '', position: undefined, rightsKey: undefined };

interface LogSubscription {
  readonly query: ChangeQuery;
  readonly after: string | undefined;
  /** Where the caller gave `after`, for errors. */
  readonly afterName: string;
  /** They are added to each event. */
  readonly warnings: readonly Warning[];
}

/** Resolves when the subscription is live. */
export async function subscribeToLog(
  first: RequestContext,
  root: SubscriptionRoot,
  { query, after, afterName, warnings }: LogSubscription,
): Promise<AsyncIterable<SubscriptionEvent>> {
  const { signal } = root;
  const log = first.changeLog;
  const readerFor = (request: RequestContext): LogReader =>
    new LogReader(log, query, { access: request.changeAccess(), signal });
  /** After the last event that was sent. */
  let place = root.isResumed ? UNKNOWN_PLACE : await readerFor(first).placeOf(after, afterName);
  /** The events that follow, and where they lead. Each is sent with an authentication that began after it was read. */
  let pending: { changes: LoggedChange[]; end: Place; readAt: number } | undefined;

  const loop = new SubscriberLoop(first, root);
  onAbort(
    signal,
    log.listen(() => loop.wake()),
  );
  loop.wake();

  function takePending(request: RequestContext): LoggedChange | undefined {
    const isValid =
      pending?.end.rightsKey === request.changeAccess().rightsKey &&
      performance.now() - pending.readAt < MAX_PENDING_AGE_MS;
    const change = isValid ? pending?.changes.shift() : undefined;
    if (change) place = pending?.changes.length === 0 ? pending.end : change.place;
    if (!change || pending?.changes.length === 0) pending = undefined;
    return change;
  }

  const events = loop.events(async (request) => {
    const change = takePending(request);
    if (change) {
      request.bypassCache();
      for (const warning of warnings) request.graph.warn(warning);
      loop.wake();
      return change;
    }
    const reader = readerFor(request);
    const { changes, place: end, rest } = await reader.read(place, RECORDS_PER_READ);
    if (changes.length > 0) pending = { changes: [...changes], end, readAt: performance.now() };
    else place = end;
    // If the log cannot catch up, this throws the reason.
    if (changes.length === 0 && rest === 'pending') await reader.presentPlace();
    if (changes.length > 0 || rest !== 'none') loop.wake();
    return undefined;
  });
  return withOwnReset(events);
}
