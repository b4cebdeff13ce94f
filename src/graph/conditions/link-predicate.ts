/** Tests entries against a link condition one by one, by following the link from each. */

import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { mapInSlices } from '../../common/slices.js';
import type { Entry } from '../../ldap/entry.js';
import type { Graph } from '../graph.js';
import { memoizePerRequest } from '../memoize.js';
import type { LinkCondition } from './condition.js';
import type { EntryPredicate } from './entry-matcher.js';
import { loadLinkTest } from './joined-rows.js';
import { readWhile, streamLinked } from './linked-entries.js';

/** Once a request has tested this many entries, a join with whole lists costs less than following more links. */
export const MAX_FOLLOWED_ENTRIES = 1000;
const [MIN_BATCH_SIZE, MAX_BATCH_SIZE] = [10, 1000];

/** `matches` tests a linked entry against `link.where`. */
export function linkPredicate(graph: Graph, link: LinkCondition, matches: EntryPredicate): EntryPredicate {
  const { relation, count } = link;
  const matchesOnce: EntryPredicate = (linked) =>
    memoizePerRequest(graph, matches, linked.dn.key, () => matches(linked));
  const batchSize = Math.min(Math.max(count.enough, MIN_BATCH_SIZE), MAX_BATCH_SIZE);

  const follow = (entry: Entry): MaybePromise<boolean> => {
    let found = 0;
    const counted = readWhile(graph, streamLinked(graph, entry, relation), batchSize, (batch) =>
      andThen(
        mapInSlices(graph.task, batch, matchesOnce),
        (results) => (found += results.filter(Boolean).length) < count.enough,
      ),
    );
    return andThen(counted, () => count.accepts(found));
  };

  let tested = 0;
  return (entry) => {
    if (++tested <= MAX_FOLLOWED_ENTRIES) return follow(entry);
    return andThen(
      memoizePerRequest(graph, 'link tests', link, () => loadLinkTest(graph, link)),
      (test) => (test ? andThen(graph.withAttributes(entry, test.attributes), test.accepts) : follow(entry)),
    );
  };
}
