/** Loops over long lists that yield to other requests, and stop when their task's signal aborts. */

import { all, andThen, type MaybePromise } from './maybe-promise.js';
import type { Task } from './task.js';

/** Few, because one item can take a millisecond, as when it is matched against a filter of 2,000 terms. */
const ITEMS_PER_CHECK = 16;
/** Sorting this many takes a few milliseconds. */
const MAX_SORTED_AT_ONCE = 2048;

/**
 * Like `mapAll`, but yields whenever the time slice is used up. It stays synchronous otherwise. Pass 1 as
 * `itemsPerCheck` if each item is a whole batch.
 */
export function mapInSlices<T, U>(
  task: Task,
  items: readonly T[],
  work: (item: T) => MaybePromise<U>,
  itemsPerCheck = ITEMS_PER_CHECK,
): MaybePromise<U[]> {
  const results = new Array<MaybePromise<U>>(items.length);
  let next = 0;
  let hasPromises = false;
  const resume = (): MaybePromise<U[]> => {
    while (next < items.length) {
      const result = (results[next] = work(items[next] as T));
      if (result instanceof Promise) {
        hasPromises = true;
        // It may reject before the loop ends, or the loop may never end.
        result.catch(ignore);
      }
      const pause = ++next % itemsPerCheck === 0 && next < items.length && task.yieldIfDue();
      if (pause) return pause.then(resume);
    }
    return hasPromises ? all(results) : (results as U[]);
  };
  return resume();
}

function ignore(): void {}

/** A stable merge sort that yields. The result equals that of `toSorted`. */
export async function sortInSlices<T>(
  task: Task,
  items: readonly T[],
  compare: (a: T, b: T) => number,
): Promise<T[]> {
  if (items.length <= MAX_SORTED_AT_ONCE) return andThen(task.yieldIfDue(), () => items.toSorted(compare));
  const middle = items.length >> 1;
  const left = await sortInSlices(task, items.slice(0, middle), compare);
  const right = await sortInSlices(task, items.slice(middle), compare);
  let [l, r] = [0, 0];
  const takeSmallest = (): T => {
    const isLeft = r === right.length || (l < left.length && compare(left[l] as T, right[r] as T) <= 0);
    return (isLeft ? left[l++] : right[r++]) as T;
  };
  return mapInSlices(task, items, takeSmallest, 256);
}
