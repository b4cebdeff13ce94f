/** Shows that the schedules can fail: each row makes one rule of invalidation too narrow, and some schedule must notice. */
import './virtual-time.js';
import { expect, test } from 'vitest';
import { EntryLists } from '../../../src/cache/entry-lists.js';
import { ChangedGroups } from '../../../src/cache/invalidation/changed-groups.js';
import { ChangedSubtrees } from '../../../src/cache/invalidation/changed-subtrees.js';
import { DnBuckets } from '../../../src/cache/invalidation/dn-buckets.js';
import { FeedLease } from '../../../src/cache/invalidation/feed-lease.js';
import { InvalidationLog } from '../../../src/cache/invalidation/invalidation-log.js';
import { JournalPositions } from '../../../src/cache/invalidation/journal-positions.js';
import { QuietPeriod } from '../../../src/cache/invalidation/quiet-period.js';
import { UnreadChanges } from '../../../src/cache/invalidation/unread-changes.js';
import { ChangeImpact } from '../../../src/cache/policies/change-impact.js';
import { ChangedValuesIndex } from '../../../src/cache/policies/changed-values-index.js';
import { Dependencies } from '../../../src/cache/policies/dependencies.js';
import { LinkTargets } from '../../../src/cache/policies/link-targets.js';
import { ListChanges } from '../../../src/cache/policies/list-changes.js';
import { ListIndex } from '../../../src/cache/policies/list-index.js';
import { MemoryReadValidity } from '../../../src/cache/read-validity.js';
import { MemoryTier } from '../../../src/cache/tiers/memory-tier.js';
import { PendingLoad } from '../../../src/cache/tiers/pending-load.js';
import { TieredCache } from '../../../src/cache/tiers/tiered-cache.js';
import { ModelFeed } from './feed.js';
import { WrongAnswer } from './oracle.js';
import { runSchedule } from './schedule.js';

const MAX_SCHEDULES = 3000;

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a mutation may replace a private method
type Replacement = (original: (...args: any[]) => any, ...args: any[]) => unknown;

/** Makes a function that replaces a method, and returns one that restores it. The replacement gets the original first. */
function replace({ prototype }: { prototype: object }, method: string, replacement: Replacement) {
  return () => {
    const original = Reflect.get(prototype, method) as (...args: unknown[]) => unknown;
    expect(original).toBeTypeOf('function');
    Reflect.set(prototype, method, function (this: unknown, ...args: unknown[]) {
      return replacement(original.bind(this), ...args);
    });
    return () => void Reflect.set(prototype, method, original);
  };
}

/** The name of each mutation, the queries that can show it, and how it is applied. */
const MUTATIONS: [string, RegExp, () => () => void][] = [
  [
    'a move does not affect the buckets of descendants',
    /^cards/,
    replace(DnBuckets, 'recordSubtree', () => undefined),
  ],
  [
    'a modify does not affect entry lists',
    /^entry list/,
    replace(EntryLists, 'changedPositions', (changed, ...args) => changed(...args) && []),
  ],
  [
    'a move does not affect descendants',
    /^cards/,
    replace(
      ChangedSubtrees,
      'includeSince',
      (includes, version, key) =>
        includes(version, key) && !includes(version, key.slice(key.indexOf(',') + 1)),
    ),
  ],
  [
    'a move or delete does not affect entries that link to it',
    /^card/,
    replace(LinkTargets, 'changedSince', () => false),
  ],
  [
    'a move or delete does not affect long member lists',
    /^members of staff/,
    replace(ChangedSubtrees, 'someSince', () => false),
  ],
  [
    'a move or delete does not affect rows that link to it',
    /with links/,
    replace(ListChanges, 'rowLinksChanged', () => false),
  ],
  [
    'a move or delete does not affect filters on links',
    /by (any )?link/,
    replace(Dependencies, 'changedSince', () => false),
  ],
  [
    'a move or delete does not affect lookups of its DN',
    /^lookup/,
    replace(ChangedSubtrees, 'includeSince', () => false),
  ],
  [
    'a subtree move does not affect lists of its descendants',
    /long/,
    replace(ListIndex, 'mayHoldDescendantsOf', () => false),
  ],
  [
    'the descendants of a moved entry are not read',
    /in team/,
    replace(UnreadChanges, 'add', (add, change) =>
      add(change.missing === 'subtree' ? { ...change, missing: 'entry' } : change),
    ),
  ],
  [
    'an add or delete does not affect the parent',
    /^children/,
    replace(InvalidationLog, 'recordEntries', (record, dns, categories) =>
      record(dns.slice(0, 1), categories),
    ),
  ],
  [
    'a change to a group does not affect memberOf',
    /^memberOf/,
    replace(ChangedGroups, 'someSince', () => false),
  ],
  [
    'a change to a group does not affect the buckets of memberOf',
    /^memberOf/,
    replace(DnBuckets, 'recordUpdate', (record, version) => record(version, false)),
  ],
  [
    'a member list is not in the buckets of its members',
    /^members of staff/,
    replace(DnBuckets, 'register', (register, dnKeys, updates) => register(dnKeys.slice(0, 1), updates)),
  ],
  [
    'a change to a group does not affect filters on memberOf',
    /by memberOf/,
    replace(Dependencies, 'changedSince', () => false),
  ],
  [
    'a change to a group does not affect the members of groups nested in it',
    /^memberOf/,
    replace(ChangedGroups, 'set', (set, members, version) =>
      set(
        {
          ...members,
          lists: new Map([
            ['member', new Set([...members.lists.get('member')].filter((key) => !key.startsWith('cn=')))],
          ]),
        },
        version,
      ),
    ),
  ],
  [
    'the members of a changed group are not read',
    /groups of|by member/,
    replace(UnreadChanges, 'add', (add, change) => change.missing === 'members' || add(change)),
  ],
  [
    'a list is served while a write is unread',
    /^search by (title|prefix)/,
    replace(UnreadChanges, 'knownVersion', (known, version) => known(version, undefined)),
  ],
  [
    'a change that comes during the read of another counts as read',
    /groups of/,
    replace(UnreadChanges, 'markRead', (mark, changes, version) => mark(changes, version + 5)),
  ],
  [
    'no changed entry has the value that a filter asks for',
    /by title|reports/,
    replace(ChangedValuesIndex, 'mayHoldSince', () => false),
  ],
  [
    'no changed entry has the prefix that a filter asks for',
    /by prefix/,
    replace(ChangedValuesIndex, 'testFor', (testFor, filter) =>
      filter.kind === 'substrings' ? () => false : testFor(filter),
    ),
  ],
  [
    'no changed entry matches a negation',
    /with not/,
    replace(ChangedValuesIndex, 'testFor', (testFor, filter) =>
      testFor(filter.kind === 'not' ? filter.filter : filter),
    ),
  ],
  [
    'an unknown match counts as no match',
    /by memberOf/,
    replace(
      ChangeImpact,
      'matcher',
      (matcher, ...args) =>
        (entry: unknown) =>
          matcher(...args)(entry) ?? false,
    ),
  ],
  ['a modify does not affect rows', /^scan/, replace(ChangeImpact, 'rowUnchanged', () => true)],
  [
    'a truncated list still has more',
    /barely/,
    replace(ListChanges, 'effectOfUpdate', (effectOf, event, mayMatch) =>
      effectOf(event, mayMatch) === 'entry' ? 'entry' : 'none',
    ),
  ],
  [
    'a patch leaves out a DN',
    /long/,
    replace(ListChanges, 'affectedDns', (affected, max) => affected(max)?.slice(1)),
  ],
  [
    'a patch forgets the changes of a quiet period',
    /long, with links/,
    replace(MemoryTier, 'put', (put, policy, key, record) =>
      put(policy, key, Object.assign(record, { patchVersion: undefined })),
    ),
  ],
  ['there is no quiet period', /^card|^members/, replace(QuietPeriod, 'recentChanges', () => undefined)],
  [
    'a load that outlasts its quiet period is joined',
    /^members of all/,
    replace(PendingLoad, 'expiredWithQuietPeriod', () => false),
  ],
  ['a load that began before a change is joined', /^cards/, replace(TieredCache, 'canJoin', () => true)],
  [
    'a scan that began before a change is not brought up to date',
    /^scan/,
    replace(TieredCache, 'catchUp', (_catchUp, _policy, joined) => joined),
  ],
  [
    'roles do not depend on what was read',
    /^roles/,
    replace(MemoryReadValidity, 'dependOn', () => undefined),
  ],
  [
    'manager chains depend only on their first read',
    /^managers/,
    replace(MemoryReadValidity, 'dependOn', onlyFirstRead),
  ],
  [
    'roles are reused although a read was not tracked',
    /^roles/,
    replace(MemoryReadValidity, 'expireAt', (expireAt, time) => time === 0 || expireAt(time)),
  ],
  [
    'a value in Redis counts as current',
    /^cards/,
    replace(JournalPositions, 'versionAt', (versionAt, { epoch }) => versionAt({ epoch, number: Infinity })),
  ],
  ['a starting replica trusts Redis', /^cards/, replace(FeedLease, 'decide', () => 'trust')],
  [
    'a feed resumes from a checkpoint that is ahead of the journal',
    /^cards/,
    replace(ModelFeed, 'checkpoint', (checkpoint) => ({
      ...checkpoint(),
      positions: { next: String(Number(checkpoint().positions.next) + 3) },
    })),
  ],
];

function onlyFirstRead(dependOn: (read: unknown) => void, read: { key: { text: string } }): void {
  if (/^uid=(bob|di),/.test(read.key.text)) dependOn(read);
}

test.each(MUTATIONS)('a schedule fails if %s', async (_name, queries, mutate) => {
  const restore = mutate();
  let seed = 0;
  const runAll = async () => {
    while (++seed <= MAX_SCHEDULES) await runSchedule(seed, queries);
  };
  await expect(runAll().finally(restore)).rejects.toThrow(WrongAnswer);
  // It was the mutation that made this schedule fail.
  await runSchedule(seed, queries);
});
