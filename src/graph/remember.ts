import type { MaybePromise } from '../directory/maybe-promise.js';
import type { Model } from '../model/model.js';
import type { Graph } from './graph.js';

/**
 * Does a piece of work once in an operation. Cyclic links bring one entry round thousands of times before the
 * first of its answers can be counted against the limit, so repeats must cost next to nothing.
 */
export function remember<T>(graph: Graph, key: string, work: () => MaybePromise<T>): MaybePromise<T> {
  const memo = graph.once(key, () => {
    const made = { answer: work() };
    // Later askers then get the answer itself, and make no promise. A failure reaches them through the promise.
    if (made.answer instanceof Promise) {
      made.answer.then(
        (answer) => (made.answer = answer),
        () => undefined,
      );
    }
    return made;
  });
  return memo.answer;
}

/** Does a piece of work once for all operations, as it depends on the model alone. */
export function perModel<T extends object>(work: (model: Model) => T): (model: Model) => T {
  const done = new WeakMap<Model, T>();
  return (model) => {
    let result = done.get(model);
    if (!result) done.set(model, (result = work(model)));
    return result;
  };
}
