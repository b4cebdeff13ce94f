/**
 * The k shortest paths without loops, by Yen's algorithm with Lawler's refinement. Twenty levels of two groups have a
 * million paths, but the work here is at most one breadth-first search for each step of each path that is returned.
 */

import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { mapInSlices } from '../../common/slices.js';
import type { Task } from '../../common/task.js';
import { whileAsync } from '../../common/while-async.js';

/** Nodes are numbers. Of two paths of one length, the one with the lower node at their first difference comes first. */
export type IndexPath = readonly number[];

interface PathQuery {
  /** For each node, the nodes that it leads to, in ascending order. */
  readonly successors: readonly (readonly number[])[];
  readonly from: number;
  readonly to: number;
  readonly count: number;
}

/** The shortest of the paths that begin as `path` does up to the index `fork`, and go on to none of `excluded`. */
interface Candidate {
  readonly path: IndexPath;
  readonly fork: number;
  readonly excluded: readonly number[];
}

export function shortestPaths(task: Task, query: PathQuery): MaybePromise<IndexPath[]> {
  const paths: IndexPath[] = [];
  let candidates = query.count > 0 ? complete(query, [query.from], []) : [];
  const takeShortest = (): MaybePromise<boolean> => {
    const best = candidates.shift();
    if (!best || paths.push(best.path) === query.count) return false;
    // Every other path of this candidate's set leaves the best one at exactly one of these indexes.
    const forks = [...best.path.keys()].slice(best.fork, -1);
    const branchAt = (fork: number): Candidate[] =>
      complete(query, best.path.slice(0, fork + 1), [
        ...(fork === best.fork ? best.excluded : []),
        best.path[fork + 1] as number,
      ]);
    return andThen(mapInSlices(task, forks, branchAt, 1), (branches) => {
      candidates = [...candidates, ...branches.flat()].sort(compare).slice(0, query.count - paths.length);
      return andThen(task.yieldIfDue(), () => true);
    });
  };
  return andThen(whileAsync(takeShortest), () => paths);
}

/** Extends `prefix` to the target by a breadth-first search. Empty if that is not possible. */
function complete(
  { successors, to }: PathQuery,
  prefix: IndexPath,
  excluded: readonly number[],
): Candidate[] {
  const start = prefix.at(-1) as number;
  const previous = new Map(prefix.map((node, index) => [node, prefix[index - 1]]));
  const queue = [start];
  for (const node of queue) {
    for (const next of successors[node] ?? []) {
      if (previous.has(next) || (node === start && excluded.includes(next))) continue;
      previous.set(next, node);
      queue.push(next);
      if (next !== to) continue;
      const path: number[] = [];
      for (let at: number | undefined = to; at !== undefined; at = previous.get(at)) path.push(at);
      return [{ path: path.reverse(), fork: prefix.length - 1, excluded }];
    }
  }
  return [];
}

function compare({ path: a }: Candidate, { path: b }: Candidate): number {
  if (a.length !== b.length) return a.length - b.length;
  const index = a.findIndex((node, at) => node !== b[at]);
  return (a[index] ?? 0) - (b[index] ?? 0);
}
