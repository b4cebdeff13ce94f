/** A warm read makes no promise. These keep a result synchronous until something really waits. */

export type MaybePromise<T> = T | Promise<T>;

export function after<T, U>(value: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

export function all<T>(values: MaybePromise<T>[]): MaybePromise<T[]> {
  return values.some((value) => value instanceof Promise) ? Promise.all(values) : (values as T[]);
}

/** Starts `work` for every item and gathers the results. No promise is left unhandled if one start throws. */
export function mapAll<T, U>(
  items: readonly T[],
  work: (item: T, index: number) => MaybePromise<U>,
): MaybePromise<U[]> {
  const started: MaybePromise<U>[] = [];
  try {
    items.forEach((item, index) => started.push(work(item, index)));
  } catch (error) {
    void Promise.allSettled(started.filter((value) => value instanceof Promise));
    throw error;
  }
  return all(started);
}
