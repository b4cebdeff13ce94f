import { expect, test } from 'vitest';
import type { ChangeListener, ChangeOrigin } from '../../src/cache/invalidation/invalidator.js';
import type { Change } from '../../src/directory/source.js';
import { ChangeQueue } from '../../src/graph/subscriptions/change-queue.js';
import { parseDn } from '../../src/ldap/dn.js';

// Which of a write's reports comes first is a race, so each order is played here by hand.
test.each([
  {
    what: "the gateway's modify",
    heard: 'gateway:modified otherFeed:modified feed:modified',
    told: 'modified',
  },
  { what: "the gateway's delete", heard: 'gateway:deleted feed:deleted otherFeed:deleted', told: 'deleted' },
  { what: 'a move that the feed reports first', heard: 'feed:moved gateway:moved', told: 'moved' },
  { what: 'a delete that polling cannot see', heard: 'gateway:deleted', told: 'deleted' },
  { what: 'a second life', heard: 'gateway:deleted feed:added feed:deleted', told: 'deleted added deleted' },
  { what: "another replica's gap", heard: 'otherFeed:reset feed:added', told: 'added' },
  { what: 'gaps in a row', heard: 'feed:reset gateway:reset', told: 'reset' },
  {
    what: 'a write with no feed here',
    hasFeed: false,
    heard: 'gateway:added otherFeed:added',
    told: 'added',
  },
])('$what is told once', async ({ heard, told, hasFeed = true }) => {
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
  for (const report of heard.split(' ')) {
    const [origin, kind] = report.split(':');
    listener!({ kind, dn: parseDn('cn=ann') } as Change, origin as ChangeOrigin);
  }
  const last = { kind: 'added', dn: parseDn('cn=end') } as const;
  listener!(last, 'feed');

  const kinds = [];
  for (let next = await queue.next(); (next as typeof last).dn !== last.dn; next = await queue.next())
    kinds.push(next!.kind);
  expect(kinds.join(' ')).toBe(told);
  controller.abort();
  expect(listener).toBeUndefined();
});
