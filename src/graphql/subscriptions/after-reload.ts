/** Tells a subscriber that events may have been missed, because a reload has started their subscription again. */

import type { RequestContext } from '../context.js';
import { isExtensionStream } from '../extension/subscriptions.js';

const MISSED_EVENTS = 'The gateway was reloaded, so events before this one may have been missed.';

const streamsWithOwnReset = new WeakSet<object>();

/** Marks a stream that begins with its own `RESET` when `SubscriptionRoot.isResumed` is set, so that none is added. */
export function withOwnReset<Stream extends AsyncIterable<unknown>>(stream: Stream): Stream {
  streamsWithOwnReset.add(stream);
  return stream;
}

/** A built-in subscription begins with a `RESET`. An extension's has no such event, so its first gets a warning. */
export function afterReload(
  source: AsyncIterable<unknown>,
  request: RequestContext,
): AsyncIterableIterator<unknown> {
  const events = source[Symbol.asyncIterator]();
  let isFirst = !streamsWithOwnReset.has(source);
  return {
    async next() {
      if (!isFirst) return events.next();
      isFirst = false;
      if (!isExtensionStream(source)) return { done: false, value: { change: { kind: 'reset' }, request } };
      const next = await events.next();
      const event = next.value as { readonly request: RequestContext } | undefined;
      event?.request.graph.warn({ code: 'INCOMPLETE', message: MISSED_EVENTS });
      return next;
    },
    async return() {
      await events.return?.();
      return { done: true, value: undefined };
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
