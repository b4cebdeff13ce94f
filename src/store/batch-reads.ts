import DataLoader from 'dataloader';

/** One value for each key, in the same order. */
type Read<Value> = (keys: readonly string[]) => Promise<readonly Value[]>;

/** A read of this many keys gets its own command, so that its reply can be decoded while Redis works on the next. */
const MIN_UNBATCHED_KEYS = 100;

/** Joins the small reads of one turn of the event loop into one, as a Redis command costs far more than a key. */
export function batchReads<Value>(read: Read<Value>): Read<Value> {
  // With setImmediate a batch spans requests: DataLoader's default would send it before the next socket is read.
  const loader = new DataLoader(read, { cache: false, batchScheduleFn: setImmediate });
  return (keys) =>
    keys.length >= MIN_UNBATCHED_KEYS ? read(keys) : Promise.all(keys.map((key) => loader.load(key)));
}
