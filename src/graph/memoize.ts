import type { MaybePromise } from '../common/maybe-promise.js';
import type { Model } from '../model/model.js';
import type { Graph } from './graph.js';

/** For each topic. Past it they are forgotten, so that traversing a whole directory does not keep all of it. */
const MAX_RESULTS = 20_000;

class Thrown {
  constructor(readonly error: unknown) {}
}

/**
 * Runs `work` once for each topic and key in an operation. Cyclic links can reach one entry thousands of times before
 * its first result is charged to the entry budget, so a repeat must cost almost nothing.
 *
 * `topic` names the kind of work and `key` its subject. They are separate so that no strings need be joined. The result
 * must not be undefined.
 */
export function memoizePerRequest<T>(
  graph: Graph,
  topic: string | object,
  key: string | object,
  work: () => MaybePromise<T>,
): MaybePromise<T> {
  const results = graph.once(topic, newResults) as Map<string | object, MaybePromise<T> | Thrown>;
  let result = results.get(key);
  if (result === undefined) {
    try {
      result = work();
    } catch (error) {
      result = new Thrown(error);
    }
    if (results.size >= MAX_RESULTS) results.clear();
    results.set(key, result);
    // Replace the promise by its value, so that later calls are synchronous. A rejected promise stays in the map.
    if (result instanceof Promise) {
      result.then(
        (settled) => results.has(key) && results.set(key, settled),
        () => undefined,
      );
    }
  }
  if (result instanceof Thrown) throw result.error;
  return result;
}

function newResults(): Map<string, unknown> {
  return new Map();
}

/** Memoizes work that depends only on the model, across all operations. */
export function memoizePerModel<T extends object>(work: (model: Model) => T): (model: Model) => T {
  const done = new WeakMap<Model, T>();
  return (model) => {
    let result = done.get(model);
    if (!result) done.set(model, (result = work(model)));
    return result;
  };
}
