import { concatenated } from '../common/lists.js';
import { mapAll, type MaybePromise } from '../common/maybe-promise.js';
import type { Entry } from '../ldap/entry.js';
import { unseen } from './graph.js';
import { type Batches, nextBatch, type Stream, waitFor } from './stream.js';

interface Descent {
  readonly beneath: (entry: Entry) => MaybePromise<readonly Stream[]>;
  /** Absent: only the first level is wanted. */
  readonly descendsInto: ((entry: Entry) => boolean) | undefined;
}

const NARROWEST = 32;
const WIDEST = 512;

/** What lies beneath an entry, breadth first and each entry once. A descent never comes back to its start. */
export function breadthFirst(start: Entry, descent: Descent): Stream {
  return (size, referrals) => descend(start, descent, (stream, seen) => stream(size, referrals, seen));
}

function* descend(
  start: Entry,
  { beneath, descendsInto }: Descent,
  open: (stream: Stream, seen: ReadonlySet<string>) => Batches,
): Batches {
  const seen = new Set(descendsInto ? [start.dn.key] : []);
  for (let level: readonly Entry[] = [start], depth = 0; level.length > 0; depth++) {
    const streams = concatenated(yield* waitFor(mapAll(level, beneath)));
    // The usual group. With one stream, no entry can come twice.
    if (!descendsInto && streams.length === 1 && streams[0]) return yield* open(streams[0], seen);
    const next: Entry[][] = [];
    // The very first stream often fills the page, and then no other need be read.
    const batches = sideBySide(streams, depth === 0 ? 1 : NARROWEST, (stream) => open(stream, seen));
    for (let batch; (batch = yield* waitFor(nextBatch(batches)));) {
      const entries = unseen(batch, seen);
      if (descendsInto) next.push(entries.filter(descendsInto));
      yield entries;
    }
    level = concatenated(next);
  }
}

/** One stream after another. Each would cost a round trip, so the first batches of many are fetched together. */
function* sideBySide(
  streams: readonly Stream[],
  firstWidth: number,
  open: (stream: Stream) => Batches,
): Batches {
  for (
    let start = 0, width = firstWidth;
    start < streams.length;
    start += width, width = Math.min(width * NARROWEST, WIDEST)
  ) {
    const started = streams.slice(start, start + width).map((stream) => begun(open(stream)));
    for (const batches of started) yield* batches;
  }
}

/** The same batches, with the first already asked for. Its failure counts only if the reader gets as far as that. */
function begun(batches: Batches): Batches {
  try {
    const first = nextBatch(batches);
    if (first instanceof Promise) first.catch(() => undefined);
    return resumed(() => first, batches);
  } catch (error) {
    return resumed(() => {
      throw error;
    }, batches);
  }
}

function* resumed(first: () => ReturnType<typeof nextBatch>, rest: Batches): Batches {
  const batch = yield* waitFor(first());
  if (batch) yield batch;
  yield* rest;
}
