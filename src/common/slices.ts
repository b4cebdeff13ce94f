/** Processes a long list in slices, and yields to the event loop between them, so that other requests are served. */

import { setImmediate as nextTurn } from 'node:timers/promises';

/** This many entries take a few milliseconds. */
const SLICE_SIZE = 2048;

/** Like `items.map(work)`, but yields after every `size` items. */
export async function mapInSlices<T, U>(
  items: readonly T[],
  work: (item: T) => U,
  size = SLICE_SIZE,
): Promise<U[]> {
  const results = new Array<U>(items.length);
  for (let index = 0; index < items.length; index++) {
    if (index > 0 && index % size === 0) await nextTurn();
    results[index] = work(items[index] as T);
  }
  return results;
}

/** A stable merge sort that yields between slices. The result equals that of `toSorted`. */
export async function sortInSlices<T>(items: readonly T[], compare: (a: T, b: T) => number): Promise<T[]> {
  if (items.length <= SLICE_SIZE) return items.toSorted(compare);
  const middle = items.length >> 1;
  const left = await sortInSlices(items.slice(0, middle), compare);
  await nextTurn();
  const right = await sortInSlices(items.slice(middle), compare);
  let [l, r] = [0, 0];
  const takeSmallest = (): T => {
    const isLeft = r === right.length || (l < left.length && compare(left[l] as T, right[r] as T) <= 0);
    return (isLeft ? left[l++] : right[r++]) as T;
  };
  return mapInSlices(items, takeSmallest);
}
