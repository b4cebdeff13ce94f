import { setImmediate as nextTurn } from 'node:timers/promises';

type Read<Value> = (keys: readonly string[]) => Promise<readonly Value[]>;

/** So many keys are worth a command of their own, whose reply can be worked on while Redis answers the next. */
const MANY_KEYS = 100;

/** A command costs far more than a key, so the reads of one turn of the event loop share theirs. */
export function inOneTurn<Value>(read: Read<Value>): Read<Value> {
  let batch: { readonly keys: string[]; readonly values: Promise<readonly Value[]> } | undefined;
  return async (wanted) => {
    if (wanted.length >= MANY_KEYS) return read(wanted);
    if (!batch) {
      const keys: string[] = [];
      const values = nextTurn().then(() => {
        batch = undefined;
        return read(keys);
      });
      batch = { keys, values };
    }
    const start = batch.keys.push(...wanted) - wanted.length;
    return (await batch.values).slice(start, start + wanted.length);
  };
}
