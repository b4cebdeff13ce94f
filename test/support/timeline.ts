/**
 * Checks answers that are given while writes and faults go on. Writes are made one at a time, and state `n` is the
 * directory after `n` of them. An answer must be true of some state in a range that the test works out.
 */

import { isDeepStrictEqual } from 'node:util';

/** The answer to each probe, by the probe's name. */
export type State = Record<string, unknown>;

export interface Observation {
  readonly replica: number;
  readonly probeName: string;
  readonly answer: unknown;
  /** The answer may be no older than this state. */
  readonly oldest: number;
  /** The writes that had been sent when it arrived. */
  readonly newest: number;
}

/** The observations that no state in their range explains, each with the answers that would have been right. */
export function violations(states: readonly State[], observations: readonly Observation[]): object[] {
  return observations.flatMap((observation) => {
    const { probeName, answer, oldest, newest } = observation;
    const allowed = states.slice(oldest, newest + 1).map((state) => state[probeName]);
    return allowed.some((each) => isDeepStrictEqual(each, answer)) ? [] : [{ ...observation, allowed }];
  });
}
