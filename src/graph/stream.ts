/**
 * `Stream`: entries in batches, read only as far as they are consumed, and the combinators that build and read one.
 *
 * PERF: an async generator would make promises even when everything is cached. These are plain generators, which yield
 * a promise only where they really wait. That style stays in this file: other modules use the exported combinators.
 */
import { concatenated } from '../common/lists.js';
import { mapAll, type MaybePromise } from '../common/maybe-promise.js';
import type { SearchResult } from '../directory/directory.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { type Graph, unseen } from './graph.js';

/** Yielded by a generator that must wait. Resume the generator when it resolves. It never rejects. */
type Wait = Promise<unknown>;
type Batches = Generator<readonly Entry[] | Wait, void, undefined>;

/**
 * Opens a sequence of batches, the first of about `size` entries. Entries have the main attribute list, and none is
 * repeated. A stream adds any referrals to `referrals`, and may skip the entries whose DN keys are in `known`.
 */
export type Stream = (size: number, referrals?: Set<string>, known?: ReadonlySet<string>) => Batches;

export type ResultList = Pick<SearchResult, 'entries' | 'more' | 'referrals'>;

export type Load<T> = (items: readonly T[]) => MaybePromise<readonly (Entry | null)[]>;

const MAX_BATCH_SIZE = 1000;

/** `yield* waitFor(value)` is a generator's `await value`. */
function* waitFor<T>(value: MaybePromise<T>): Generator<Wait, T, undefined> {
  if (!(value instanceof Promise)) return value;
  let outcome!: PromiseSettledResult<T>;
  yield value.then(
    (settled) => (outcome = { status: 'fulfilled', value: settled }),
    (reason: unknown) => (outcome = { status: 'rejected', reason }),
  );
  if (outcome.status === 'rejected') throw outcome.reason;
  return outcome.value;
}

/** Runs a generator past its waits, to the next thing that it yields or returns. */
function runGenerator<T>(steps: Iterator<T | Wait, T, undefined>): MaybePromise<T> {
  const { value } = steps.next();
  return value instanceof Promise ? value.then(() => runGenerator(steps)) : value;
}

export function nextBatch(batches: Batches): MaybePromise<readonly Entry[] | undefined> {
  return runGenerator(batches as Iterator<readonly Entry[] | Wait, undefined, undefined>);
}

/** Loads items a batch at a time. Batches double in size, in case a later filter rejects most entries. */
export function* inBatches<T>(items: readonly T[], firstSize: number, load: Load<T>): Batches {
  for (
    let start = 0, size = firstSize;
    start < items.length;
    start += size, size = Math.min(size * 2, MAX_BATCH_SIZE)
  ) {
    const entries = yield* waitFor(load(items.slice(start, start + size)));
    yield entries.includes(null) ? entries.filter((entry) => entry !== null) : (entries as readonly Entry[]);
  }
}

export function filtered(stream: Stream, accepts: (entry: Entry) => MaybePromise<boolean>): Stream {
  return (size, referrals) => filterBatches(stream(size, referrals), accepts);
}

function* filterBatches(batches: Batches, accepts: (entry: Entry) => MaybePromise<boolean>): Batches {
  for (let batch; (batch = yield* waitFor(nextBatch(batches)));) {
    const results = yield* waitFor(mapAll(batch, accepts));
    yield results.includes(false) ? batch.filter((_entry, index) => results[index]) : batch;
  }
}

/** A stream that calls `open` only when it is first read. A list of entries is yielded as one batch. */
export function deferred(open: () => MaybePromise<Stream | readonly Entry[]>): Stream {
  return (size, referrals) => openDeferred(open, size, referrals);
}

function* openDeferred(
  open: () => MaybePromise<Stream | readonly Entry[]>,
  size: number,
  referrals: Set<string> | undefined,
): Batches {
  const opened = yield* waitFor(open());
  if (typeof opened === 'function') yield* opened(size, referrals);
  else yield opened;
}

/** Reads the first `size` entries of a stream, or all of them if `size` is `Infinity`. Enforces `limits.scan`. */
export function take(graph: Graph, stream: Stream, size: number): MaybePromise<ResultList> {
  return runGenerator(collect(graph, stream, size));
}

function* collect(graph: Graph, stream: Stream, size: number): Generator<Wait, ResultList, undefined> {
  const referrals = new Set<string>();
  // Ask for one extra entry, to learn whether there are more.
  const batches = stream(size === Infinity ? MAX_BATCH_SIZE : size + 1, referrals);
  const taken: (readonly Entry[])[] = [];
  let length = 0;
  for (let batch; (batch = yield* waitFor(nextBatch(batches)));) {
    taken.push(batch);
    length += batch.length;
    if (length > size) break;
    graph.checkScan(length);
  }
  return { entries: concatenated(taken).slice(0, size), more: length > size, referrals: [...referrals] };
}

/** The part of a `ResultSource` that `fromSearch` needs. */
interface RepeatableSearch {
  firstPage(size: number): MaybePromise<ResultList>;
  all(attributes: readonly []): MaybePromise<ResultList>;
  readonly load: Load<Dn>;
}

/** Streams a search: repeats it with a doubling limit up to `MAX_BATCH_SIZE`, then scans for the rest and reads them by DN. */
export function fromSearch(search: RepeatableSearch): Stream {
  return (size, referrals) => searchBatches(search, size, referrals);
}

function* searchBatches(search: RepeatableSearch, size: number, referrals: Set<string> | undefined): Batches {
  const seen = new Set<string>();
  const newEntriesIn = (result: ResultList): Entry[] => {
    for (const url of result.referrals) referrals?.add(url);
    return unseen(result.entries, seen);
  };
  for (let limit = size; limit <= Math.max(size, MAX_BATCH_SIZE); limit *= 2) {
    const page = yield* waitFor(search.firstPage(limit));
    yield newEntriesIn(page);
    if (!page.more) return;
  }
  const rest = newEntriesIn(yield* waitFor(search.all([]))).map((entry) => entry.dn);
  yield* inBatches(rest, MAX_BATCH_SIZE, search.load);
}

interface Traversal {
  readonly childrenOf: (entry: Entry) => MaybePromise<readonly Stream[]>;
  /** Whether to traverse an entry's children too. If undefined, only the first level is read. */
  readonly shouldDescend: ((entry: Entry) => boolean) | undefined;
}

const MIN_PARALLEL_STREAMS = 32;
const MAX_PARALLEL_STREAMS = 512;

/**
 * The entries reachable from `start`, breadth first and without duplicates. A nested traversal never yields `start`.
 */
export function breadthFirst(start: Entry, traversal: Traversal): Stream {
  return (size, referrals) => traverse(start, traversal, (stream, seen) => stream(size, referrals, seen));
}

function* traverse(
  start: Entry,
  { childrenOf, shouldDescend }: Traversal,
  open: (stream: Stream, seen: ReadonlySet<string>) => Batches,
): Batches {
  const seen = new Set(shouldDescend ? [start.dn.key] : []);
  for (let level: readonly Entry[] = [start], depth = 0; level.length > 0; depth++) {
    const streams = concatenated(yield* waitFor(mapAll(level, childrenOf)));
    // The usual case for a group: one level and one stream, which has no duplicates to remove.
    if (!shouldDescend && streams.length === 1 && streams[0]) return yield* open(streams[0], seen);
    const next: Entry[][] = [];
    // Open the very first stream alone: it often fills the page, and then no other need be read.
    const batches = concatWithPrefetch(streams, depth === 0 ? 1 : MIN_PARALLEL_STREAMS, (stream) =>
      open(stream, seen),
    );
    for (let batch; (batch = yield* waitFor(nextBatch(batches)));) {
      const entries = unseen(batch, seen);
      if (shouldDescend) next.push(entries.filter(shouldDescend));
      yield entries;
    }
    level = concatenated(next);
  }
}

/** Concatenates streams. Each would cost a round trip, so the first batches of many streams are fetched in parallel. */
function* concatWithPrefetch(
  streams: readonly Stream[],
  firstWidth: number,
  open: (stream: Stream) => Batches,
): Batches {
  for (
    let start = 0, width = firstWidth;
    start < streams.length;
    start += width, width = Math.min(width * MIN_PARALLEL_STREAMS, MAX_PARALLEL_STREAMS)
  ) {
    const started = streams.slice(start, start + width).map((stream) => prefetchFirst(open(stream)));
    for (const batches of started) yield* batches;
  }
}

/** Starts to fetch the first batch now. A failure is thrown only if the reader gets as far as that batch. */
function prefetchFirst(batches: Batches): Batches {
  try {
    const first = nextBatch(batches);
    if (first instanceof Promise) first.catch(() => undefined);
    return prependBatch(() => first, batches);
  } catch (error) {
    return prependBatch(() => {
      throw error;
    }, batches);
  }
}

function* prependBatch(first: () => ReturnType<typeof nextBatch>, rest: Batches): Batches {
  const batch = yield* waitFor(first());
  if (batch) yield batch;
  yield* rest;
}
