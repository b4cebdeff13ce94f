import DataLoader from 'dataloader';
import type { MaybePromise } from '../common/maybe-promise.js';

/** A DataLoader that answers at once, with no promise, for a key that it has already loaded. */
export class Loader<Key, Answer> {
  /** An answer, or the promise of one. The failure of a whole batch is not remembered. */
  private readonly known = new Map<string, MaybePromise<Answer>>();
  private readonly batches: DataLoader<Key, Answer>;

  constructor(
    private readonly keyOf: (key: Key) => string,
    loadBatch: (keys: readonly Key[]) => Promise<readonly (Answer | Error)[]>,
  ) {
    this.batches = new DataLoader(
      async (keys) => {
        try {
          const answers = await loadBatch(keys);
          keys.forEach((key, index) => {
            const answer = answers[index];
            if (answer !== undefined && !(answer instanceof Error)) this.known.set(keyOf(key), answer);
          });
          return answers;
        } catch (error) {
          for (const key of keys) this.known.delete(keyOf(key));
          throw error;
        }
      },
      { cache: false },
    );
  }

  load(key: Key): MaybePromise<Answer> {
    const name = this.keyOf(key);
    let answer = this.known.get(name);
    if (answer === undefined) this.known.set(name, (answer = this.batches.load(key)));
    return answer;
  }
}
