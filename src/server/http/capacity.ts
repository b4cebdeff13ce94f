/** Sheds load: past `limits.concurrentRequests`, a request is refused at once rather than left to queue. */
import { DirgraphError } from '../../ldap/errors.js';
import type { Limits } from '../execution/limits.js';

/** Does a request's work, or rejects with `OVERLOADED`. */
export type Capacity = <T>(work: () => Promise<T> | T) => Promise<T>;

/** Waiting for a body is not such work, or a few slow senders could take every place. */
export function capacityOf({ concurrentRequests }: Limits): Capacity {
  let working = 0;
  return async (work) => {
    if (working >= concurrentRequests) {
      throw new DirgraphError(
        'OVERLOADED',
        `The gateway is at work on ${concurrentRequests} requests, and takes no more. Try again shortly, add replicas, or raise limits.concurrentRequests.`,
      );
    }
    working++;
    try {
      const outcome = work();
      return outcome instanceof Promise ? await outcome : outcome;
    } finally {
      working--;
    }
  };
}
