/**
 * `Stream`: entries in batches, read only as far as they are consumed, and the combinators that build and read one.
 *
 * PERF: an async generator would make promises even when everything is cached. These are plain generators, which yield
 * a promise only where they really wait. That style stays in this file: other modules use the exported combinators.
 */
import type { Slot } from '../common/fair-queue.js';
import { concatenated } from '../common/lists.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import { mapInSlices } from '../common/slices.js';
import { Task } from '../common/task.js';
import { DerivedLists } from '../directory/derived-lists.js';
import type { SearchResult } from '../directory/directory.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import type { AttributeType } from '../ldap/subschema.js';
import { type Graph, unseen } from './graph.js';

/** Yielded by a generator that must wait. Resume the generator when it resolves. It never rejects. */
type Wait = Promise<unknown>;
type Batches = Generator<readonly Entry[] | Wait, void, undefined>;

/** A reader that has gone through this many entries needs its slot in the queue of whole lists. */
export const LONG_LIST_SIZE = 2000;

/** What the streams that one reader opens have in common. */
export class StreamContext {
  /** The streams add their referrals here. */
  referrals: Set<string> | undefined;
  private entriesRead = 0;

  constructor(
    readonly task = new Task(),
    readonly slot?: Slot,
  ) {}

  /** Call it before going through `count` more entries. It waits for the slot, or for the next time slice, if need be. */
  admit(count: number): MaybePromise<void> {
    const isFirst = this.entriesRead === 0;
    this.entriesRead += count;
    const acquired = this.entriesRead > LONG_LIST_SIZE ? this.slot?.acquire() : undefined;
    return acquired ?? (isFirst ? undefined : this.task.yieldIfDue());
  }

  addReferrals(urls: readonly string[]): void {
    for (const url of urls) (this.referrals ??= new Set()).add(url);
  }
}

/**
 * Opens a sequence of batches, the first of about `size` entries. Entries have the main attribute list, and none is
 * repeated. A stream may skip the entries whose DN keys are in `known`.
 */
export interface Stream {
  (size: number, context: StreamContext, known?: ReadonlySet<string>): Batches;
  /**
   * All the entries as one array that the cache keeps up to date, with at least these attributes, which must be in the
   * main attribute list. Undefined if there is no such array now.
   */
  readonly rows?: (attributes: readonly AttributeType[]) => MaybePromise<readonly Entry[] | undefined>;
}

export function withRows(stream: Stream, rows: Stream['rows']): Stream {
  (stream as { rows?: Stream['rows'] }).rows = rows;
  return stream;
}

export type ResultList = Pick<SearchResult, 'entries' | 'more' | 'referrals'>;

export type Load<T> = (items: readonly T[]) => MaybePromise<readonly (Entry | null)[]>;

export const MAX_BATCH_SIZE = 1000;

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
export function* inBatches<T>(
  context: StreamContext,
  items: readonly T[],
  firstSize: number,
  load: Load<T>,
): Batches {
  for (
    let start = 0, size = firstSize;
    start < items.length;
    start += size, size = Math.min(size * 2, MAX_BATCH_SIZE)
  ) {
    const admitted = context.admit(Math.min(size, items.length - start));
    if (admitted) yield* waitFor(admitted);
    const entries = yield* waitFor(load(items.slice(start, start + size)));
    yield entries.includes(null) ? entries.filter((entry) => entry !== null) : (entries as readonly Entry[]);
  }
}

export function filtered(stream: Stream, accepts: (entry: Entry) => MaybePromise<boolean>): Stream {
  return (size, context) => filterBatches(context.task, stream(size, context), accepts);
}

/** A test of an entry's values that gives the same answer in every request, and remembers the lists that it has filtered. */
export class ValueTest {
  readonly lists = new DerivedLists();
  readonly viewOf = (entry: Entry): Entry | null => (this.accepts(entry) ? entry : null);

  /** `attributes` are those that `accepts` reads, apart from `objectClass`. They must be in the main attribute list. */
  constructor(
    readonly accepts: (entry: Entry) => boolean,
    readonly attributes: readonly AttributeType[] = [],
  ) {}
}

/** `filtered`, for a stream that keeps its `rows`. */
export function filteredByValues(task: Task, stream: Stream, test: ValueTest): Stream {
  const { lists, viewOf } = test;
  const filterRows = (rows: readonly Entry[]): MaybePromise<readonly Entry[]> =>
    lists.get(rows, viewOf) ?? andThen(mapInSlices(task, rows, viewOf), (views) => lists.set(rows, views));
  return withRows(filtered(stream, test.accepts), (attributes) =>
    andThen(stream.rows?.([...attributes, ...test.attributes]), (rows) => rows && filterRows(rows)),
  );
}

function* filterBatches(
  task: Task,
  batches: Batches,
  accepts: (entry: Entry) => MaybePromise<boolean>,
): Batches {
  for (let batch; (batch = yield* waitFor(nextBatch(batches)));) {
    const results = yield* waitFor(mapInSlices(task, batch, accepts));
    yield results.includes(false) ? batch.filter((_entry, index) => results[index]) : batch;
  }
}

/** A stream that calls `open` only when it is first read. A list of entries is yielded as one batch. */
export function deferred(open: () => MaybePromise<Stream | readonly Entry[]>): Stream {
  return (size, context) => openDeferred(open, size, context);
}

function* openDeferred(
  open: () => MaybePromise<Stream | readonly Entry[]>,
  size: number,
  context: StreamContext,
): Batches {
  const opened = yield* waitFor(open());
  if (typeof opened === 'function') return yield* opened(size, context);
  // An empty list has cost a look-up too.
  yield* waitFor(context.admit(opened.length + 1));
  yield opened;
}

/** A stream whose batches come from the function that `open` returns, until that gives undefined. */
export function fromBatches(
  open: (size: number, context: StreamContext) => () => MaybePromise<readonly Entry[] | undefined>,
): Stream {
  return (size, context) => callUntilEnd(open(size, context));
}

function* callUntilEnd(next: () => MaybePromise<readonly Entry[] | undefined>): Batches {
  for (let batch; (batch = yield* waitFor(next()));) yield batch;
}

/** Reads the first `size` entries of a stream. Enforces `limits.scan`. */
export function take(graph: Graph, stream: Stream, size: number): MaybePromise<ResultList> {
  return graph.withScanSlot((slot) =>
    runGenerator(collect(graph, stream, size, new StreamContext(graph.task, slot))),
  );
}

function* collect(
  graph: Graph,
  stream: Stream,
  size: number,
  context: StreamContext,
): Generator<Wait, ResultList, undefined> {
  // Ask for one extra entry, to learn whether there are more.
  const batches = stream(size + 1, context);
  const taken: (readonly Entry[])[] = [];
  let length = 0;
  for (let batch; (batch = yield* waitFor(nextBatch(batches)));) {
    taken.push(batch);
    length += batch.length;
    if (length > size) break;
    graph.checkScan(length);
  }
  return {
    entries: concatenated(taken).slice(0, size),
    more: length > size,
    referrals: [...(context.referrals ?? [])],
  };
}

export type OnBatch = (entries: readonly Entry[]) => MaybePromise<void>;

/** Passes all of a stream's batches to `onBatch`, and resolves to its referrals. Enforces `limits.scan`. */
export async function forEachBatch(
  graph: Graph,
  stream: Stream,
  slot: Slot | undefined,
  onBatch: OnBatch,
): Promise<readonly string[]> {
  const context = new StreamContext(graph.task, slot);
  const batches = stream(MAX_BATCH_SIZE, context);
  for (let batch, length = 0; (batch = await nextBatch(batches));) {
    graph.checkScan((length += batch.length));
    if (batch.length > 0) await onBatch(batch);
  }
  return [...(context.referrals ?? [])];
}

/** What `fromSearch` needs of a search. */
interface RepeatableSearch {
  firstPage(size: number): MaybePromise<ResultList>;
  /** The DN of every entry, as text if there are too many to keep parsed. */
  listDns(
    slot: Slot | undefined,
  ): MaybePromise<{ dns: readonly (Dn | string)[]; referrals: readonly string[] }>;
  readonly parse: (text: string) => Dn;
  readonly load: Load<Dn>;
}

/** Streams a search: repeats it with a doubling limit up to `MAX_BATCH_SIZE`, then scans for the rest and reads them by DN. */
export function fromSearch(search: RepeatableSearch): Stream {
  return (size, context) => searchBatches(search, size, context);
}

function* searchBatches(search: RepeatableSearch, size: number, context: StreamContext): Batches {
  const seen = new Set<string>();
  for (let limit = size; limit <= Math.max(size, MAX_BATCH_SIZE); limit *= 2) {
    const page = yield* waitFor(search.firstPage(limit));
    context.addReferrals(page.referrals);
    const entries = unseen(page.entries, seen);
    yield* waitFor(context.admit(entries.length));
    yield entries;
    if (!page.more) return;
  }
  // More than a batch matches, so the reader gets its slot before it holds the list of the rest.
  yield* waitFor(context.slot?.acquire());
  const { dns, referrals } = yield* waitFor(search.listDns(context.slot));
  context.addReferrals(referrals);
  yield* inBatches(context, dns, MAX_BATCH_SIZE, (batch) =>
    search.load(
      batch.map((dn) => (typeof dn === 'string' ? search.parse(dn) : dn)).filter(({ key }) => !seen.has(key)),
    ),
  );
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
  const all: Stream = (size, context) =>
    traverse(context.task, start, traversal, (stream, seen) => stream(size, context, seen));
  if (traversal.shouldDescend) return all;
  return withRows(all, (attributes) =>
    andThen(traversal.childrenOf(start), (streams) =>
      streams.length === 1 ? streams[0]?.rows?.(attributes) : undefined,
    ),
  );
}

function* traverse(
  task: Task,
  start: Entry,
  { childrenOf, shouldDescend }: Traversal,
  open: (stream: Stream, seen: ReadonlySet<string>) => Batches,
): Batches {
  const seen = new Set(shouldDescend ? [start.dn.key] : []);
  for (let level: readonly Entry[] = [start], depth = 0; level.length > 0; depth++) {
    const streams = concatenated(yield* waitFor(mapInSlices(task, level, childrenOf)));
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
