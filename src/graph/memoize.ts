import type { MaybePromise } from '../common/maybe-promise.js';
import type { Model } from '../model/model.js';
import type { Graph } from './graph.js';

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
  key: string,
  work: () => MaybePromise<T>,
): MaybePromise<T> {
  const answers = graph.once(topic, newAnswers) as Map<string, MaybePromise<T> | Thrown>;
  let answer = answers.get(key);
  if (answer === undefined) {
    try {
      answer = work();
    } catch (error) {
      answer = new Thrown(error);
    }
    answers.set(key, answer);
    // Replace the promise by its value, so that later calls are synchronous. A rejected promise stays in the map.
    if (answer instanceof Promise) {
      answer.then(
        (settled) => answers.set(key, settled),
        () => undefined,
      );
    }
  }
  if (answer instanceof Thrown) throw answer.error;
  return answer;
}

function newAnswers(): Map<string, unknown> {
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
