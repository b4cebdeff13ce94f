import { mapAll, type MaybePromise } from '../directory/maybe-promise.js';
import type { Entry } from '../ldap/entry.js';
import { unseen } from './graph.js';
import type { Stream } from './listing.js';

interface Descent {
  readonly beneath: (entry: Entry) => MaybePromise<readonly Stream[]>;
  /** Absent: only the first level is wanted. */
  readonly descendsInto: ((entry: Entry) => boolean) | undefined;
}

/** What lies beneath an entry, breadth first and each entry once. A descent never comes back to its start. */
export function levelByLevel(start: Entry, { beneath, descendsInto }: Descent): Stream {
  return async function* (size, referrals) {
    const seen = new Set(descendsInto ? [start.dn.key] : []);
    for (let level = [start], depth = 0; level.length > 0; depth++) {
      const streams = (await mapAll(level, beneath)).flat();
      const next: Entry[][] = [];
      // The very first stream often fills the page, and then no other need be read.
      for await (const batch of sideBySide(streams, depth === 0 ? 1 : NARROWEST)(size, referrals, seen)) {
        const entries = unseen(batch, seen);
        if (descendsInto) next.push(entries.filter(descendsInto));
        yield entries;
      }
      level = next.flat();
    }
  };
}

const NARROWEST = 32;
const WIDEST = 512;

/** One stream after another. Each would cost a round trip, so the first batches of many are fetched together. */
function sideBySide(streams: readonly Stream[], firstWidth: number): Stream {
  return async function* (size, referrals, known) {
    for (
      let start = 0, width = firstWidth;
      start < streams.length;
      start += width, width = Math.min(width * NARROWEST, WIDEST)
    ) {
      const started = streams.slice(start, start + width).map((stream) => {
        const iterator = stream(size, referrals, known)[Symbol.asyncIterator]();
        const first = iterator.next();
        // A stream's failure counts only if the reader gets as far as that stream.
        first.catch(() => undefined);
        return { iterator, first };
      });
      for (const { iterator, first } of started) {
        for (let step = await first; step.done !== true; step = await iterator.next()) yield step.value;
      }
    }
  };
}
