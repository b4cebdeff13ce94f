import { setImmediate } from 'node:timers/promises';

/** One value for each key, in the same order. */
type Read<Value> = (keys: readonly string[]) => Promise<readonly Value[]>;

/** A read of this many keys gets its own command, so that its reply can be decoded while Redis works on the next. */
const MIN_UNBATCHED_KEYS = 100;

/**
 * Joins the small reads of one turn of the event loop into one, as a Redis command costs far more than a key. A read
 * never joins a command that has been sent, so it sees every write that was acknowledged before it began.
 *
 * PERF: makes one promise for each read, where DataLoader would make one for each key.
 */
export function batchReads<Value>(read: Read<Value>): Read<Value> {
  let batch: { keys: string[]; values: Promise<readonly Value[]> } | undefined;

  async function readAfterThisTurn(keys: readonly string[]): Promise<readonly Value[]> {
    // By then every ready socket has been read, so a batch spans requests.
    await setImmediate();
    batch = undefined;
    return read(keys);
  }

  return (keys) => {
    if (keys.length >= MIN_UNBATCHED_KEYS) return read(keys);
    if (keys.length === 0) return Promise.resolve([]);
    if (!batch) {
      const batched: string[] = [];
      batch = { keys: batched, values: readAfterThisTurn(batched) };
    }
    const start = batch.keys.length;
    const end = batch.keys.push(...keys);
    return batch.values.then((values) => values.slice(start, end));
  };
}
