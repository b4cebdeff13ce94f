import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { whileAsync } from '../../common/while-async.js';
import type { Entry } from '../../ldap/entry.js';
import { fromBatches, MAX_BATCH_SIZE, nextBatch, type Stream } from '../stream.js';

/** The same entries, in batches whose sizes do not depend on how the stream was batched. */
export function inRegularBatches(stream: Stream): Stream {
  return fromBatches((firstSize, context) => {
    const batches = stream(firstSize, context);
    let waiting: Entry[] = [];
    let size = firstSize;
    const fill = (): MaybePromise<boolean> =>
      waiting.length < size &&
      andThen(nextBatch(batches), (batch) => {
        if (batch) waiting = waiting.concat(batch);
        return batch !== undefined;
      });
    return () =>
      andThen(whileAsync(fill), () => {
        const batch = waiting.splice(0, size);
        size = Math.min(size * 2, MAX_BATCH_SIZE);
        return batch.length > 0 ? batch : undefined;
      });
  });
}
