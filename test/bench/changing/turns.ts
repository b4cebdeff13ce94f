/** Times one row: quiet turns and changing turns alternate, and the callers' requests go on through both. */
import { setTimeout as delay } from 'node:timers/promises';
import type { Target } from '../load.js';
import { median } from '../measure.js';
import { untilIndexed } from '../type-ahead.js';
import { checkPeople, readPeople } from './agreement.js';
import { BULK_DELETES, bulkDelete, bulkRestore, type Change, type ChangeKind } from './changes.js';
import type { Deployment } from './deployment.js';
import type { Traffic } from './traffic.js';

export interface Measured {
  /** Requests a second, in each round. */
  readonly quiet: number[];
  readonly changing: number[];
  /** The rate at which writes were acknowledged in the changing turns. */
  readonly changesPerSecond: number;
  readonly entriesPerChange: number;
  /** For each change that was watched, from its acknowledgement until both gateways had shown it. */
  readonly visibleMs: number[];
}

const [WARM_UP_MS, QUIET_MS, CHANGING_MS, WATCHED_MS] = [3000, 1000, 1500, 4500];
/** Longer than the cache's quiet period, at whose end a gateway may read again. */
const SETTLE_MS = 1100;
/** The machine's speed drifts during a bulk job, so one job's ratio varies by a tenth. */
const BULK_ROUNDS = 3;
/** A bulk job has only two quiet turns, which must be long enough to even out the machine's speed. */
const BULK_QUIET_MS = 5000;
/** The last part of that time, in which more than `MAX_SETTLED_ENTRIES` show that a cache is still refilling. */
const SETTLED_MS = 300;
const MAX_SETTLED_ENTRIES = 50;
/** Watching a change takes requests of its own, so only so many a second are watched. */
const MAX_WATCHED_PER_SECOND = 10;
const POLL_MS = 5;
const BULK_POLL_MS = 1000;
const VISIBLE_TIMEOUT_MS = 60_000;

async function untilVisible(change: Change, gateways: readonly Target[]): Promise<number> {
  const began = performance.now();
  const poll = async (gateway: Target): Promise<void> => {
    while (!(await change.isVisibleOn(gateway))) {
      if (performance.now() - began > VISIBLE_TIMEOUT_MS)
        throw new Error(
          `${gateway.url} did not show the change to ${change.uids[0]} in ${VISIBLE_TIMEOUT_MS} ms.`,
        );
      await delay(POLL_MS);
    }
  };
  await Promise.all(gateways.map(poll));
  return performance.now() - began;
}

/** Caches what is about to change. Otherwise a gateway would show a change without having noticed it. */
async function cacheOldValues(
  { gateways }: Deployment,
  changes: readonly Change[],
  watched: readonly Change[],
): Promise<void> {
  const uids = changes.flatMap((change) => change.uids);
  const fill = async (gateway: Target): Promise<void> => {
    await readPeople(gateway, uids);
    for (const change of watched) {
      if (await change.isVisibleOn(gateway))
        throw new Error(`The change to ${change.uids[0]} shows before it is made.`);
    }
  };
  await Promise.all(gateways.map(fill));
}

/** Keeps up the load until the changes have had all their effects, so that none falls in a quiet turn. */
async function settle(deployment: Deployment, traffic: Traffic, visible: Promise<unknown>): Promise<void> {
  let before = 0;
  await traffic.during(
    (async () => {
      await Promise.all([visible, delay(SETTLE_MS - SETTLED_MS)]);
      before = await deployment.entriesRead();
      await delay(SETTLED_MS);
    })(),
  );
  if ((await deployment.entriesRead()) - before > MAX_SETTLED_ENTRIES) await traffic.warm();
}

/** Starts counting the entries that the gateways read, beyond `quietRate` a second. */
async function countEntries(deployment: Deployment, quietRate: number): Promise<() => Promise<number>> {
  const [before, began] = [await deployment.entriesRead(), performance.now()];
  return async () =>
    Math.max(0, (await deployment.entriesRead()) - before - (quietRate * (performance.now() - began)) / 1000);
}

/** Fills the caches and lets V8 compile. Resolves to the entries a second that are read while nothing changes. */
export async function warmUp(deployment: Deployment, traffic: Traffic): Promise<number> {
  await Promise.all(deployment.gateways.map(untilIndexed));
  await traffic.warm();
  await settle(deployment, traffic, Promise.resolve());
  const [entries, began] = [await countEntries(deployment, 0), performance.now()];
  await traffic.during(delay(QUIET_MS));
  return ((await entries()) * 1000) / (performance.now() - began);
}

interface Conditions {
  readonly deployment: Deployment;
  readonly traffic: Traffic;
  /** From `warmUp`. */
  readonly quietRate: number;
  readonly rounds: number;
}

export async function measureSteady(
  { deployment, traffic, quietRate, rounds }: Conditions,
  kind: ChangeKind,
): Promise<Measured> {
  const intervalMs = 1000 / kind.perSecond;
  let planned = 0;
  const plan = (ms: number): Change[] =>
    Array.from({ length: Math.round(ms / intervalMs) }, () => kind.nth(deployment, planned++));
  const [uncounted, turns] = [plan(WARM_UP_MS), Array.from({ length: rounds }, () => plan(CHANGING_MS))];
  // Watching takes requests that a quiet turn does not have, so it gets a turn of its own.
  const watchedTurn = plan(WATCHED_MS);
  const changes = [uncounted, ...turns, watchedTurn].flat();
  const watched = [...uncounted, ...watchedTurn].filter(
    (_change, n) => n % Math.ceil(kind.perSecond / MAX_WATCHED_PER_SECOND) === 0,
  );
  await cacheOldValues(deployment, changes, watched);

  /** Each write starts on time, whether or not the one before has been acknowledged. */
  async function changingTurn(turn: readonly Change[]) {
    const began = performance.now();
    const writes = turn.map((change, n) => delay(n * intervalMs).then(() => change.apply()));
    const visible = Promise.all(
      turn.flatMap((change, n) =>
        watched.includes(change) ? writes[n]!.then(() => untilVisible(change, deployment.gateways)) : [],
      ),
    );
    // `settle` reports a failure.
    visible.catch(() => undefined);
    let seconds = 0;
    const rate = await traffic.during(
      Promise.all([...writes, delay(turn.length * intervalMs)]).then(
        () => (seconds = (performance.now() - began) / 1000),
      ),
    );
    await settle(deployment, traffic, visible);
    return { rate, seconds, visibleMs: await visible };
  }

  await changingTurn(uncounted);
  const results = [];
  for (const turn of turns)
    results.push({ quiet: await traffic.during(delay(QUIET_MS)), ...(await changingTurn(turn)) });
  const entries = await countEntries(deployment, quietRate);
  const { visibleMs } = await changingTurn(watchedTurn);
  const entriesPerChange = (await entries()) / watchedTurn.length;
  await checkPeople(
    deployment,
    changes.flatMap(({ uids }) => uids),
  );
  return {
    quiet: results.map(({ quiet }) => quiet),
    changing: results.map(({ rate }) => rate),
    changesPerSecond: turns.flat().length / results.reduce((sum, { seconds }) => sum + seconds, 0),
    entriesPerChange,
    visibleMs,
  };
}

/** Reads the old value now and then until `end`. Left alone, it would become older than the invalidation log. */
async function keepCached(change: Change, gateways: readonly Target[], end: Promise<unknown>): Promise<void> {
  const ended = end.then(() => true);
  while (!(await Promise.race([ended, delay(BULK_POLL_MS, false)])))
    await Promise.all(gateways.map((gateway) => change.isVisibleOn(gateway)));
}

/** One job, which is compared with the mean of a quiet turn before it and one after. */
async function measureBulkJob({ deployment, traffic, quietRate }: Conditions): Promise<Measured> {
  const job = bulkDelete(deployment);
  await cacheOldValues(deployment, [job], [job]);
  const before = await traffic.during(delay(BULK_QUIET_MS));
  const entries = await countEntries(deployment, quietRate);
  const began = performance.now();
  const seconds = job.apply().then(() => (performance.now() - began) / 1000);
  const visible = keepCached(job, deployment.gateways, seconds).then(() =>
    untilVisible(job, deployment.gateways),
  );
  // `settle` reports a failure.
  visible.catch(() => undefined);
  const changing = await traffic.during(seconds);
  await settle(deployment, traffic, visible);
  const entriesPerChange = (await entries()) / BULK_DELETES;
  const after = await traffic.during(delay(BULK_QUIET_MS));
  await checkPeople(deployment, job.uids);
  return {
    quiet: [(before + after) / 2],
    changing: [changing],
    changesPerSecond: BULK_DELETES / (await seconds),
    entriesPerChange,
    visibleMs: [await visible],
  };
}

/** Gives all the jobs as rounds, and the first alone, during which V8 is still compiling the code that they run. */
export async function measureBulk(conditions: Conditions): Promise<{ all: Measured; first: Measured }> {
  const { deployment, traffic } = conditions;
  const first = await measureBulkJob(conditions);
  const jobs = [first];
  while (jobs.length < BULK_ROUNDS) {
    const restore = bulkRestore(deployment);
    const visible = restore.apply().then(() => untilVisible(restore, deployment.gateways));
    await traffic.during(visible);
    await settle(deployment, traffic, visible);
    jobs.push(await measureBulkJob(conditions));
  }
  const all = {
    quiet: jobs.flatMap(({ quiet }) => quiet),
    changing: jobs.flatMap(({ changing }) => changing),
    changesPerSecond: median(jobs.map(({ changesPerSecond }) => changesPerSecond)),
    entriesPerChange: median(jobs.map(({ entriesPerChange }) => entriesPerChange)),
    visibleMs: jobs.flatMap(({ visibleMs }) => visibleMs),
  };
  return { all, first };
}
