/** Turns a seed into a schedule of requests, changes and faults, and runs it. */
import { QUIET_PERIOD_MS } from '../../../src/directory/quiet-period.js';
import { Random } from './clock.js';
import { BOSS, CREW, type ModelDirectory, PEOPLE, person, STAFF, TEAM } from './directory.js';
import { ANN, BLUE, BOB, DI, ED, GOLD, QUERIES, type QueryName, RED } from './queries.js';
import { type Conditions, World } from './world.js';

const STEPS = 30;
const QUERIES_PER_SCHEDULE = 3;
const CHANGES_PER_SCHEDULE = 3;
const PAUSES_MS = [
  [0, 0, 1, 3, 10, 40, 150, 600, 1100],
  [0, 1, 3, 10, 40, 400],
];
/** Enough for a feed's lag, a starting replica's wait for the lease, a heartbeat and the quiet period after them. */
const SETTLE_MS = 5000;

/** Rejects if an answer is wrong or a request hangs. `only` limits the queries that the schedule chooses from. */
export async function runSchedule(seed: number, only = /./): Promise<void> {
  const random = new Random(seed);
  const names = (Object.keys(QUERIES) as QueryName[]).filter((name) => only.test(name));
  const queries = [...new Set(Array.from({ length: QUERIES_PER_SCHEDULE }, () => random.pick(names)))];
  const world = new World(chooseConditions(random), [
    { hasFeed: true, hasMemory: true },
    { hasFeed: random.chance(0.5), hasMemory: false },
    ...(random.chance(0.4) ? [{ hasFeed: random.chance(0.5), hasMemory: true }] : []),
  ]);
  const faultShare = random.pick([0, 0.05, 0.15]);
  const pauses = random.pick(PAUSES_MS);
  // A few kinds of change, each made several times, race with each other more often than all kinds would.
  const kinds = Array.from({ length: CHANGES_PER_SCHEDULE }, () => random.below(1000));
  const readContext = random.chance(0.1) ? ({ bindIdentity: { kind: 'anonymous' } } as const) : {};
  world.note(`seed ${seed}: ${JSON.stringify(world.replicas.map(({ options }) => options))}`);
  try {
    await world.requestAll(queries);
    for (let step = 0; step < STEPS; step++) {
      const replica = random.below(world.replicas.length);
      if (random.chance(faultShare)) {
        injectFault(world, replica, random);
      } else if (random.chance(step < STEPS - 8 ? 0.3 : 0.1)) {
        const writer = random.chance(0.5) ? replica : undefined;
        world.change(
          (directory) => makeChange(directory, random.pick(kinds), random),
          writer,
          random.pick([0, 0, 5, 200]),
        );
      } else {
        // Replica 0 gets most requests, so that they often find what an earlier one has cached or is loading.
        world.request(random.chance(0.5) ? 0 : replica, random.pick(queries), readContext);
      }
      await world.advance(random.pick(pauses));
    }
    // Once all is quiet, every replica must give exactly what the directory holds, whatever it has been told.
    await world.finishRequests();
    await world.advance(SETTLE_MS);
    world.mayBeUnavailable = false;
    for (const replica of world.replicas) replica.acknowledgeAll();
    await world.requestAll(queries);
  } finally {
    await world.close();
  }
}

function chooseConditions(random: Random): Conditions {
  const oneOf = (...choices: number[][]) => {
    const times = random.pick(choices);
    return () => random.pick(times);
  };
  const lossShare = random.pick([0, 0.3]);
  return {
    nestsMemberOf: random.chance(0.3),
    rewriteDelay: random.chance(0.6)
      ? oneOf([5, 200, QUIET_PERIOD_MS - 1], [QUIET_PERIOD_MS - 1])
      : undefined,
    readLatency: oneOf([1], [1, 1, 20, 300], [1, 50, 2500]),
    redisLatency: oneOf([1], [1, 2, 60]),
    feedLag: oneOf([1], [1, 30, 400], [1500]),
    losesMessage: () => random.chance(lossShare),
    canResume: () => random.chance(0.7),
  };
}

/** Makes a change, or none if the one that it chose is impossible now. */
function makeChange(directory: ModelDirectory, kind: number, random: Random): void {
  const [people, groups] = [directory.dnsOf('uid'), directory.dnsOf('cn')];
  // The fillers' memberOf is constant, so their group is never deleted, renamed or nested.
  const smallGroups = groups.filter((dn) => dn !== STAFF);
  const team = directory.entryAt(TEAM) ? TEAM : CREW;
  const free = (dns: string[]) => random.pick(dns.filter((dn) => !directory.entryAt(dn)));
  const [somebody, someGroup] = [
    random.chance(0.3) ? people[1] : random.pick(people),
    random.pick(smallGroups),
  ];
  const [newPerson, newGroup] = [free([ANN, BOB, DI, ED, person('cy', team)]), free([RED, BLUE, GOLD])];
  const manager = random.pick([BOSS, ...people]);
  const values = {
    sn: random.pick(['Adams', 'Adler', 'Brown']),
    title: random.pick(['Pilot', 'Clerk', 'Cook']),
  };
  const join = () => somebody && directory.toggleMember(random.pick(groups), somebody);
  const rename = () => somebody && newPerson && directory.move(somebody, newPerson);
  const changes = [
    () => somebody && directory.modify(somebody, { title: values.title }),
    () => somebody && directory.modify(somebody, { sn: values.sn }),
    () => somebody && directory.setManager(somebody, manager),
    () => newPerson && directory.add(newPerson, values, { manager }),
    () => somebody && directory.delete(somebody),
    rename,
    rename,
    join,
    join,
    () => someGroup && directory.toggleMember(random.pick(groups), someGroup),
    () => newGroup && directory.add(newGroup, {}, { member: somebody }),
    () =>
      someGroup &&
      (newGroup && random.chance(0.5) ? directory.move(someGroup, newGroup) : directory.delete(someGroup)),
    () => directory.move(team, `ou=${team === TEAM ? 'crew' : 'team'},${PEOPLE}`),
  ];
  changes[kind % changes.length]!();
}

function injectFault(world: World, index: number, random: Random): void {
  const { clock, directory, redis, changeByLine } = world;
  const replica = world.replicas[index]!;
  const duration = random.pick([5, 300, 1500]);
  const outage = (what: string, setUp: (isUp: boolean) => void) => {
    world.note(`${what} is down for ${duration} ms`);
    setUp(false);
    clock.after(duration, () => setUp(true));
  };
  const restart = (isKilled: boolean) => {
    // A replica that starts can expect a rewrite only for a change that is in the journal.
    const journaled = new Set(redis.journal.lines.map((line) => changeByLine.get(line)));
    if (directory.changes.some((_change, at) => !journaled.has(at))) directory.finishRewrites();
    world.note(`${index} is ${isKilled ? 'killed' : 'stopped'}, and starts again`);
    world.restart(index, isKilled);
  };
  random.pick([
    () => outage(`Redis, for ${index},`, (isUp) => replica.redis.setConnected(isUp)),
    () => outage('Redis', (isUp) => redis.clients.forEach((client) => client.setConnected(isUp))),
    () => outage(`the feed of ${index}`, (isUp) => replica.feed?.setLive(isUp)),
    () => {
      world.mayBeUnavailable = true;
      outage('the directory', (isUp) => (world.isDirectoryDown = !isUp));
    },
    () => {
      // The lost messages cause a reset, which has no quiet period.
      directory.finishRewrites();
      world.note('Redis loses the journal');
      redis.loseJournal();
    },
    () => restart(false),
    () => restart(true),
  ])();
}
