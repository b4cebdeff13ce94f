import DataLoader from 'dataloader';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { Task } from '../common/task.js';
import { Throttle } from '../common/throttle.js';

interface LoaderOptions<Key, Result> {
  readonly task: Task;
  readonly maxBatchSize: number;
  readonly cacheKeyOf: (key: Key) => string;
  /** Roughly the memory that a result takes, in bytes. */
  readonly sizeOf: (result: Result) => number;
  readonly loadBatch: (keys: readonly Key[]) => Promise<readonly (Result | Error)[]>;
}

/** How many full batches may be in flight. The keys beyond them wait. */
const BATCHES_IN_FLIGHT = 2;
/** Past this, the loader forgets its results. A key that is asked for again is then loaded again. */
const MAX_CACHED_BYTES = 8 * 1024 * 1024;

/** How many turns of the event loop a batch may stay open. */
const MAX_BATCH_TURNS = 10;

/**
 * Dispatches a batch after the pending microtasks, as DataLoader does by default. If the task has yielded in the middle
 * of a level of its query, the batch stays open for the rest of that level, so that yielding adds no round trip.
 */
function scheduleBatch(task: Task, dispatch: () => void, turns = 0): void {
  const dispatchUnlessYielding = (): void => {
    if (task.isYielding && turns < MAX_BATCH_TURNS) setImmediate(scheduleBatch, task, dispatch, turns + 1);
    else dispatch();
  };
  void Promise.resolve().then(() => process.nextTick(dispatchUnlessYielding));
}

/** A DataLoader that returns synchronously for a key that it has already loaded, and whose memory is bounded. */
export class Loader<Key, Result> {
  /** Each key's result, or the promise of it. The failure of a whole batch is not cached. */
  private readonly cache = new Map<string, MaybePromise<Result>>();
  private cachedBytes = 0;
  private readonly dataLoader: DataLoader<Key, Result>;

  constructor(private readonly options: LoaderOptions<Key, Result>) {
    const { task, maxBatchSize, cacheKeyOf, loadBatch } = options;
    const throttle = new Throttle(task, maxBatchSize * BATCHES_IN_FLIGHT);
    this.dataLoader = new DataLoader(
      async (keys) => {
        try {
          const results = await throttle.run(keys.length, () => loadBatch(keys));
          this.remember(keys, results);
          return results;
        } catch (error) {
          for (const key of keys) this.cache.delete(cacheKeyOf(key));
          throw error;
        }
      },
      { cache: false, maxBatchSize, batchScheduleFn: (dispatch) => scheduleBatch(task, dispatch) },
    );
  }

  load(key: Key): MaybePromise<Result> {
    const cacheKey = this.options.cacheKeyOf(key);
    let result = this.cache.get(cacheKey);
    if (result === undefined) this.cache.set(cacheKey, (result = this.dataLoader.load(key)));
    return result;
  }

  private remember(keys: readonly Key[], results: readonly (Result | Error)[]): void {
    const { cacheKeyOf, sizeOf } = this.options;
    if (this.cachedBytes > MAX_CACHED_BYTES) {
      for (const [cacheKey, result] of this.cache)
        if (!(result instanceof Promise)) this.cache.delete(cacheKey);
      this.cachedBytes = 0;
    }
    keys.forEach((key, index) => {
      const result = results[index];
      if (result === undefined || result instanceof Error) return;
      this.cache.set(cacheKeyOf(key), result);
      this.cachedBytes += sizeOf(result);
    });
  }
}
