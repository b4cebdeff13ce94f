/**
 * Entries in batches, read only as far as they are wanted. An async generator would make promises even when all is
 * in memory. These are plain generators, which yield a promise where they really have to wait.
 */

import { mapAll, type MaybePromise } from '../common/maybe-promise.js';
import type { Entry } from '../ldap/entry.js';

/** Resume the generator when it has resolved. It never rejects. */
export type Wait = Promise<unknown>;
export type Batches = Generator<readonly Entry[] | Wait, void, undefined>;

/**
 * The first batch is of about `size`, the entries are whole, and each comes once. A stream adds to `referrals`, and
 * need not read the entries whose keys are `known`.
 */
export type Stream = (size: number, referrals?: Set<string>, known?: ReadonlySet<string>) => Batches;

export type Load<T> = (items: readonly T[]) => MaybePromise<readonly (Entry | null)[]>;

export const MAX_BATCH_SIZE = 1000;

/** `yield* waitFor(value)` is a generator's `await value`. */
export function* waitFor<T>(value: MaybePromise<T>): Generator<Wait, T, undefined> {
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
export function runGenerator<T>(steps: Iterator<T | Wait, T, undefined>): MaybePromise<T> {
  const { value } = steps.next();
  return value instanceof Promise ? value.then(() => runGenerator(steps)) : value;
}

export function nextBatch(batches: Batches): MaybePromise<readonly Entry[] | undefined> {
  return runGenerator(batches as Iterator<readonly Entry[] | Wait, undefined, undefined>);
}

/** Loads items a batch at a time. Batches grow, in case most entries are turned down further on. */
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
  return (size, referrals) => accepted(stream(size, referrals), accepts);
}

function* accepted(batches: Batches, accepts: (entry: Entry) => MaybePromise<boolean>): Batches {
  for (let batch; (batch = yield* waitFor(nextBatch(batches)));) {
    const verdicts = yield* waitFor(mapAll(batch, accepts));
    yield verdicts.includes(false) ? batch.filter((_entry, index) => verdicts[index]) : batch;
  }
}
