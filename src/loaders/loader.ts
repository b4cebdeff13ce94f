import DataLoader from 'dataloader';
import type { MaybePromise } from '../common/maybe-promise.js';

/** A DataLoader that returns synchronously for a key that it has already loaded. */
export class Loader<Key, Result> {
  /** Each key's result, or the promise of it. The failure of a whole batch is not cached. */
  private readonly cache = new Map<string, MaybePromise<Result>>();
  private readonly dataLoader: DataLoader<Key, Result>;

  constructor(
    private readonly cacheKeyOf: (key: Key) => string,
    loadBatch: (keys: readonly Key[]) => Promise<readonly (Result | Error)[]>,
  ) {
    this.dataLoader = new DataLoader(
      async (keys) => {
        try {
          const results = await loadBatch(keys);
          keys.forEach((key, index) => {
            const result = results[index];
            if (result !== undefined && !(result instanceof Error)) this.cache.set(cacheKeyOf(key), result);
          });
          return results;
        } catch (error) {
          for (const key of keys) this.cache.delete(cacheKeyOf(key));
          throw error;
        }
      },
      { cache: false },
    );
  }

  load(key: Key): MaybePromise<Result> {
    const cacheKey = this.cacheKeyOf(key);
    let result = this.cache.get(cacheKey);
    if (result === undefined) this.cache.set(cacheKey, (result = this.dataLoader.load(key)));
    return result;
  }
}
