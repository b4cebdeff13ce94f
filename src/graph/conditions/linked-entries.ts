/** Follows a `Traversal` from one entry, with the same reads as the fields that show it. */

import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { whileAsync } from '../../common/while-async.js';
import type { Entry } from '../../ldap/entry.js';
import type { Graph } from '../graph.js';
import { streamLinkingEntries } from '../links.js';
import { loadGroups, streamMembers } from '../membership/membership.js';
import {
  breadthFirst,
  deferred,
  filtered,
  inBatches,
  nextBatch,
  type Stream,
  StreamContext,
} from '../stream.js';
import { distinctDnsIn } from '../values.js';
import type { AttributeEdge, Traversal } from './link-condition.js';

export function streamLinked(graph: Graph, entry: Entry, { edge, isReverse, nested }: Traversal): Stream {
  if (edge === 'membership') {
    if (isReverse) return deferred(() => loadGroups(graph, entry, nested));
    return graph.model.classes.is(entry, 'Group') ? streamMembers(graph, entry, nested) : deferred(() => []);
  }
  const direct = (each: Entry): Stream =>
    isReverse ? streamLinkingEntries(graph, each, edge, edge.from) : streamTargets(graph, each, edge);
  if (!nested) return direct(entry);
  return breadthFirst(entry, { childrenOf: (each) => [direct(each)], shouldDescend: () => true });
}

function streamTargets(graph: Graph, entry: Entry, { attribute, to }: AttributeEdge): Stream {
  const targets = deferred(() =>
    andThen(graph.values(entry, attribute), (values): Stream => {
      const dns = distinctDnsIn(graph, entry, attribute, values);
      return (size, context) => inBatches(context, dns, size, (batch) => graph.entries(batch));
    }),
  );
  return filtered(targets, (target) => graph.model.classes.is(target, to));
}

/**
 * Reads batches, the first of about `size` entries, until `onBatch` gives false. They are charged to the entry budget.
 * It takes no slot, because the list that is being filtered may hold the request's slot and wait for the result.
 * Gives the stream's referrals.
 */
export function readWhile(
  graph: Graph,
  stream: Stream,
  size: number,
  onBatch: (batch: readonly Entry[]) => MaybePromise<boolean>,
): MaybePromise<Iterable<string>> {
  const context = new StreamContext(graph.task);
  const batches = stream(size, context);
  const done = whileAsync(() =>
    andThen(nextBatch(batches), (batch) => {
      if (!batch) return false;
      graph.chargeBudget(batch.length);
      return onBatch(batch);
    }),
  );
  return andThen(done, () => context.referrals ?? []);
}
