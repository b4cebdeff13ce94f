import { setImmediate } from 'node:timers/promises';
import type { Entry } from '../../ldap/entry.js';
import type { MaybePromise } from '../../common/maybe-promise.js';

/** How long a scan may block the event loop. */
const TIME_SLICE_MS = 15;
const ENTRIES_PER_CLOCK_READING = 64;

/**
 * The first `max` entries that pass the test. A long scan yields, so that other requests run and an abort takes
 * effect.
 */
export function scan(
  entries: Iterable<Entry>,
  passes: (entry: Entry) => boolean,
  { max, signal }: { max: number; signal: AbortSignal | undefined },
): MaybePromise<Entry[]> {
  const found: Entry[] = [];
  const iterator = entries[Symbol.iterator]();
  let count = 0;
  const resume = (): MaybePromise<Entry[]> => {
    signal?.throwIfAborted();
    const pauseAt = performance.now() + TIME_SLICE_MS;
    for (let next = iterator.next(); !next.done && found.length < max; next = iterator.next()) {
      if (passes(next.value)) found.push(next.value);
      if (++count % ENTRIES_PER_CLOCK_READING === 0 && performance.now() > pauseAt) {
        return setImmediate().then(resume);
      }
    }
    return found;
  };
  return resume();
}
