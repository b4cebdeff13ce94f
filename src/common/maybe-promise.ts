/** Promise combinators that stay synchronous until something really waits, so that a warm read creates no promise. */

export type MaybePromise<T> = T | Promise<T>;

export function andThen<T, U>(value: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** `try` and `catch`, whether the work throws or rejects. */
export function recover<T>(
  work: () => MaybePromise<T>,
  handle: (error: unknown) => MaybePromise<T>,
): MaybePromise<T> {
  let result: MaybePromise<T>;
  try {
    result = work();
  } catch (error) {
    return handle(error);
  }
  return result instanceof Promise ? result.catch(handle) : result;
}

/** Like `Promise.all`, but synchronous if no value is a promise. */
export function all<T>(values: MaybePromise<T>[]): MaybePromise<T[]> {
  const first = values[0];
  if (values.length === 1 && first instanceof Promise) return first.then(toSingleton);
  for (const value of values) if (value instanceof Promise) return Promise.all(values);
  return values as T[];
}

function toSingleton<T>(value: T): T[] {
  return [value];
}

/** Maps the items concurrently. If one call throws, the promises of the earlier calls are not left unhandled. */
export function mapAll<T, U>(
  items: readonly T[],
  work: (item: T, index: number) => MaybePromise<U>,
): MaybePromise<U[]> {
  const started = new Array<MaybePromise<U>>(items.length);
  try {
    for (let index = 0; index < items.length; index++) started[index] = work(items[index] as T, index);
  } catch (error) {
    void Promise.allSettled(started.filter((value) => value instanceof Promise));
    throw error;
  }
  return all(started);
}

/** Like `mapAll`, for two functions with different result types. */
export function both<A, B>(
  first: () => MaybePromise<A>,
  second: () => MaybePromise<B>,
): MaybePromise<[A, B]> {
  return mapAll<() => unknown, unknown>([first, second], (work) => work()) as MaybePromise<[A, B]>;
}
