/** Fixed schedules on the model: what each change may cost, and races that are too rare to leave to chance. */
import './virtual-time.js';
import { describe, expect, onTestFinished, test } from 'vitest';
import { QUIET_PERIOD_MS } from '../../../src/directory/quiet-period.js';
import { BOSS, CREW, type ModelDirectory, TEAM } from './directory.js';
import { ANN, BOB, DI, ED, GREEN, type QueryName, RED } from './queries.js';
import { type Conditions, World } from './world.js';

/** Replica 0 has a feed and memory, replica 1 has no memory, and replica 2 has no feed. */
async function openWorld(conditions: Partial<Conditions> = {}): Promise<World> {
  const world = new World(
    {
      nestsMemberOf: false,
      rewriteDelay: () => 500,
      readLatency: () => 1,
      redisLatency: () => 1,
      feedLag: () => 1,
      losesMessage: () => false,
      canResume: () => true,
      ...conditions,
    },
    [
      { hasFeed: true, hasMemory: true },
      { hasFeed: true, hasMemory: false },
      { hasFeed: false, hasMemory: true },
    ],
  );
  onTestFinished(() => world.close());
  await world.advance(100);
  return world;
}

interface Case {
  change: string;
  make: (directory: ModelDirectory) => void;
  unaffected: QueryName[];
  patched?: QueryName[];
}

const CASES: Case[] = [
  {
    change: 'a new title',
    make: (directory) => directory.modify(DI, { title: 'Clerk' }),
    unaffected: [
      'card of ann',
      'memberOf of bob',
      'members of all',
      'lookup of reports of ann',
      'search by title',
      'search by member',
      'scan, long',
      'roles of bob',
      'managers of bob',
    ],
    patched: ['search, long', 'scan, long, with links'],
  },
  {
    change: 'a new person',
    make: (directory) => directory.add(ED, { sn: 'Evans', title: 'Cook' }, { manager: BOSS }),
    unaffected: [
      'card of ann',
      'memberOf of bob',
      'lookup of groups of bob',
      'search by prefix',
      'search, long',
      'search, truncated',
      'roles of ann',
      'managers of di',
    ],
    patched: ['scan, long', 'lookup of reports, long'],
  },
  {
    change: 'a new member',
    make: (directory) => directory.toggleMember(GREEN, ANN),
    unaffected: [
      'card of ann',
      'memberOf of bob',
      'memberOf of di',
      'members of blue',
      'lookup of groups of bob',
      'search by member',
      'scan, long, with links',
      'roles of bob',
      'managers of di',
    ],
    // Only the server can say whether the changed group has this memberOf itself.
    patched: ['search by memberOf, long'],
  },
  {
    change: 'a delete',
    make: (directory) => directory.delete(DI),
    unaffected: [
      'card of bob',
      'memberOf of bob',
      'members of staff',
      'lookup of groups of bob',
      'search by link',
      'search by memberOf',
      'search, long',
      'search in team',
      'roles of ann',
      'managers of bob',
    ],
    patched: ['scan, long'],
  },
  {
    change: 'a rename',
    make: (directory) => directory.move(BOB, ED),
    unaffected: [
      'card of di',
      'memberOf of di',
      'members of staff',
      'lookup of reports, long',
      'search by title',
      'search by prefix',
      'roles of ann',
      'managers of di',
    ],
    patched: ['search, long', 'scan, long, with links'],
  },
  {
    change: 'a subtree move',
    make: (directory) => directory.move(TEAM, CREW),
    unaffected: [
      'card of bob',
      'memberOf of bob',
      'members of staff',
      'lookup of groups of bob',
      'lookup of reports, long',
      'search by title',
      'roles of bob',
      'managers of bob',
    ],
  },
];

describe.each([
  { reporter: 'the feeds', writer: undefined },
  { reporter: 'its writer and the feeds', writer: 0 },
])('a change that is reported by $reporter', ({ writer }) => {
  test.each(CASES)(
    '$change costs one read of what changed, and patches',
    async ({ make, unaffected, patched = [] }) => {
      const world = await openWorld();
      await world.requestAll([...unaffected, ...patched]);
      await world.advance(300);
      world.change(make, writer);
      await world.advance(QUIET_PERIOD_MS + 100);
      const operationsFor = async (name: QueryName) => {
        await world.requestAll([name]);
        return world.replicas.flatMap(({ operations }) => operations.splice(0));
      };
      for (const { operations } of world.replicas) operations.length = 0;

      const changeReads: string[] = [];
      for (const name of unaffected) {
        const operations = await operationsFor(name);
        changeReads.push(...operations);
        expect(
          operations.filter((kind) => kind !== 'change'),
          name,
        ).toEqual([]);
      }
      // A move takes two operations: one for entries, and one for the subtree.
      expect(changeReads.length).toBeLessThanOrEqual(2 * world.replicas.length);
      for (const name of patched) {
        const operations = await operationsFor(name);
        expect(operations, name).toContain('base search');
        expect(
          operations.filter((kind) => kind === 'search' || kind === 'lookup'),
          name,
        ).toEqual([]);
      }
    },
  );
});

test('roles and manager chains are reused until a change affects what they were derived from', async () => {
  const world = await openWorld();
  const [replica] = world.replicas;
  const derivationsAfter = async (make?: Case['make']) => {
    if (make) world.change(make);
    await world.advance(QUIET_PERIOD_MS + 100);
    const before = replica!.derivationCount;
    await world.requestAll(['roles of bob', 'managers of bob']);
    return replica!.derivationCount - before;
  };
  // Only a result that came wholly from memory is reused.
  expect([await derivationsAfter(), await derivationsAfter(), await derivationsAfter()]).toEqual([2, 2, 0]);
  expect(await derivationsAfter((directory) => directory.modify(DI, { title: 'Pilot' }))).toBe(0);
  expect(await derivationsAfter((directory) => directory.delete(DI))).toBe(0);
  expect(await derivationsAfter((directory) => directory.setManager(ANN, ANN))).toBe(1);
});

describe('a value that was read before a rewrite is not served after the quiet period', () => {
  async function expectRewriteToShow(world: World, name: QueryName): Promise<void> {
    await world.finishRequests();
    expect(world.directory.isRewriting).toBe(true);
    await world.advance(2 * QUIET_PERIOD_MS);
    await world.requestAll([name]);
  }

  test('by a replica that started in between', async () => {
    const world = await openWorld();
    world.change((directory) => directory.move(ANN, ED));
    await world.advance(20);
    world.restart(0, false);
    world.request(0, 'card of bob');
    await expectRewriteToShow(world, 'card of bob');
  });

  test('if its entry joined a group and was renamed at once', async () => {
    const world = await openWorld();
    await world.requestAll(['lookup of groups of bob']);
    world.change((directory) => directory.toggleMember(RED, DI));
    world.change((directory) => directory.move(DI, ED));
    await world.advance(20);
    // This makes the replica read the group, which still lists the old DN.
    world.request(0, 'lookup of groups of bob');
    await world.advance(20);
    world.request(0, 'memberOf of all');
    await expectRewriteToShow(world, 'memberOf of all');
  });

  test.each(['card of bob', 'search by link', 'scan, long, with links'] as const)(
    'to a request that joins its slow load: %s',
    async (name) => {
      const latencies = [5000];
      const world = await openWorld({ readLatency: () => latencies.shift() ?? 1 });
      world.change((directory) => directory.delete(ANN));
      await world.advance(20);
      world.request(0, name);
      await world.advance(2 * QUIET_PERIOD_MS);
      world.request(0, name);
      await world.finishRequests();
      expect(world.replicas[0]!.operations.length).toBeGreaterThan(1);
    },
  );
});
