import DataLoader from 'dataloader';
import type { MaybePromise } from '../directory/maybe-promise.js';

/** A DataLoader that answers at once, with no promise, for a key that it has already loaded. */
export class Loader<Key, Answer> {
  private readonly loaded = new Map<string, Answer>();
  private readonly batches: DataLoader<Key, Answer, string>;

  constructor(
    private readonly keyOf: (key: Key) => string,
    loadBatch: (keys: readonly Key[]) => Promise<readonly (Answer | Error)[]>,
  ) {
    this.batches = new DataLoader(
      async (keys) => {
        const answers = await loadBatch(keys);
        keys.forEach((key, index) => {
          const answer = answers[index];
          if (answer !== undefined && !(answer instanceof Error)) this.loaded.set(keyOf(key), answer);
        });
        return answers;
      },
      { cacheKeyFn: keyOf },
    );
  }

  load(key: Key): MaybePromise<Answer> {
    const answer = this.loaded.get(this.keyOf(key));
    return answer === undefined ? this.batches.load(key) : answer;
  }
}
