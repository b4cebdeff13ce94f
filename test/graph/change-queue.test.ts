import { expect, test } from 'vitest';
import type { ChangeListener, ChangeOrigin } from '../../src/cache/invalidation/invalidator.js';
import type { Change } from '../../src/directory/source.js';
import { ChangeQueue } from '../../src/graph/subscriptions/change-queue.js';
import { parseDn } from '../../src/ldap/dn.js';

// Which of a write's reports comes first is a race, so each order is played here by hand.
test.each([
  {
    what: "the gateway's modify",
    reports: 'gateway:modified otherFeed:modified feed:modified',
    queued: 'modified',
  },
  {
    what: "the gateway's delete",
    reports: 'gateway:deleted feed:deleted otherFeed:deleted',
    queued: 'deleted',
  },
  { what: 'a move that the feed reports first', reports: 'feed:moved gateway:moved', queued: 'moved' },
  { what: 'a delete that polling cannot see', reports: 'gateway:deleted', queued: 'deleted' },
  {
    what: 'an entry that is added again',
    reports: 'gateway:deleted feed:added feed:deleted',
    queued: 'deleted added deleted',
  },
  { what: "another replica's gap", reports: 'otherFeed:reset feed:added', queued: 'added' },
  { what: 'gaps in a row', reports: 'feed:reset gateway:reset', queued: 'reset' },
  {
    what: 'a write with no feed here',
    hasFeed: false,
    reports: 'gateway:added otherFeed:added',
    queued: 'added',
  },
])('$what is reported once', async ({ reports, queued, hasFeed = true }) => {
  let listener: ChangeListener | undefined;
  const controller = new AbortController();
  const watch = (added: ChangeListener) => ((listener = added), () => (listener = undefined));
  const queue = new ChangeQueue({
    watch,
    hasFeed,
    concerns: () => true,
    max: 10,
    signal: controller.signal,
  });
  for (const report of reports.split(' ')) {
    const [origin, kind] = report.split(':');
    listener!({ kind, dn: parseDn('cn=ann') } as Change, origin as ChangeOrigin);
  }
  const last = { kind: 'added', dn: parseDn('cn=end') } as const;
  listener!(last, 'feed');

  const kinds = [];
  for (let next = await queue.next(); (next as typeof last).dn !== last.dn; next = await queue.next())
    kinds.push(next!.kind);
  expect(kinds.join(' ')).toBe(queued);
  controller.abort();
  expect(listener).toBeUndefined();
});
