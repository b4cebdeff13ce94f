import type { MaybePromise } from '../common/maybe-promise.js';
import type { Model } from '../model/model.js';
import type { Graph } from './graph.js';

class Thrown {
  constructor(readonly error: unknown) {}
}

/**
 * Does a piece of work once in an operation. Cyclic links bring one entry round thousands of times before the
 * first of its answers can be counted against the limit, so repeats must cost next to nothing. `topic` names the
 * kind of work and `key` its subject, so that no strings need be joined. The answer is never undefined.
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
    // Later askers then get the answer itself, and make no promise. A failure reaches them through the promise.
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

/** Does a piece of work once for all operations, as it depends on the model alone. */
export function memoizePerModel<T extends object>(work: (model: Model) => T): (model: Model) => T {
  const done = new WeakMap<Model, T>();
  return (model) => {
    let result = done.get(model);
    if (!result) done.set(model, (result = work(model)));
    return result;
  };
}
