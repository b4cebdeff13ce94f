/** How things are timed. Contenders take turns, so that a busy spell on the machine falls on all of them. */
import { deepStrictEqual } from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { ask, load, type Outcome, type Target } from './load.js';
import type { Server } from './site.js';
import { walkQuery, type Workload } from './workloads.js';

export interface Pace {
  /** The seconds of load that V8 gets to compile in, before anything counts. */
  readonly warmUp: number;
  readonly rounds: number;
  /** Of each turn. */
  readonly seconds: number;
}

/** `perCpuSecond` is of the server's process alone, so it holds on a busy machine. */
export type Unit = 'perSecond' | 'perCpuSecond';

/** For each contender, a figure from each round. */
export type Rounds<Name extends string> = Record<Name, number[]>;

export const CLIENTS = 16;
const CHECKED_REQUESTS = 20;
/** For a fill to reach Redis, so that it slows nobody else's turn. */
const FILL_MS = 20;

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1]!;
}

export function medians(rounds: Rounds<string>): Record<string, number> {
  return eachOf(rounds, median);
}

/** Round by round, as a shared machine's speed changes from one second to the next. */
export function ratio(figures: readonly number[], others: readonly number[]): number {
  return median(figures.map((figure, round) => figure / others[round]!));
}

export async function inTurns<Name extends string>(
  trials: Record<Name, (round: number) => Promise<number>>,
  rounds: number,
  uncounted = 0,
): Promise<Rounds<Name>> {
  const names = Object.keys(trials) as Name[];
  const taken = eachOf(trials, (): number[] => []);
  for (let round = 0; round < uncounted + rounds; round++) {
    for (const name of names) {
      const figure = await trials[name](round);
      if (round >= uncounted) taken[name].push(figure);
    }
  }
  return taken;
}

export function eachOf<Name extends string, From, To>(
  named: Record<Name, From>,
  make: (item: From) => To,
): Record<Name, To> {
  const pairs = Object.entries<From>(named).map(([name, item]) => [name, make(item)]);
  return Object.fromEntries(pairs) as Record<Name, To>;
}

/** Throws unless all give the same data, both when they first read it and when they have it cached. */
export async function checkAgreement(
  servers: Record<string, Server>,
  { name, bodies }: Workload,
): Promise<void> {
  const step = Math.ceil(bodies.length / CHECKED_REQUESTS);
  for (const body of bodies.filter((_body, index) => index % step === 0)) {
    let expected: unknown;
    for (const [contender, server] of [...Object.entries(servers), ...Object.entries(servers)]) {
      const data: unknown = await ask(server, body);
      deepStrictEqual(data, (expected ??= data), `${name}: ${contender} gives other data for ${body}`);
    }
  }
}

function faultless(outcome: Outcome, contender: string): Outcome {
  if (outcome.failed > 0)
    throw new Error(`${contender} failed ${outcome.failed} requests: ${outcome.firstFailure}`);
  return outcome;
}

/** Has each server read all that a workload asks for. */
export async function warm(servers: Record<string, Server>, { bodies }: Workload): Promise<void> {
  for (const [name, server] of Object.entries(servers))
    faultless(await load(server, bodies, { clients: 64 }), name);
}

/** A trial of requests a second under load. Its first round is the warm-up, and must not count. */
export function rateTrial(server: Server, { bodies }: Workload, { warmUp, seconds }: Pace, unit: Unit) {
  return async (round: number): Promise<number> => {
    const before = await server.usage();
    const how = { clients: CLIENTS, seconds: round === 0 ? warmUp : seconds };
    const outcome = faultless(await load(server, bodies, how), server.url);
    const cpuSeconds = (await server.usage()).cpuSeconds - before.cpuSeconds;
    return outcome.answered / (unit === 'perSecond' ? outcome.seconds : cpuSeconds);
  };
}

export function rates<Name extends string>(
  servers: Record<Name, Server>,
  workload: Workload,
  pace: Pace,
  unit: Unit,
): Promise<Rounds<Name>> {
  return inTurns(
    eachOf(servers, (server) => rateTrial(server, workload, pace, unit)),
    pace.rounds,
    1,
  );
}

/** A trial of the milliseconds that a lone request takes, when the server's caches have just been emptied. */
export function coldTrial(server: Server, { bodies }: Workload) {
  return async (round: number): Promise<number> => {
    await server.forget();
    const outcome = faultless(
      await load(server, [bodies[round % bodies.length]!], { clients: 1 }),
      server.url,
    );
    await delay(FILL_MS);
    return outcome.seconds * 1000;
  };
}

/** Pages through everyone. Each row is a person's values, joined by tabs. */
export async function walk(server: Server, sorted: boolean): Promise<{ seconds: number; rows: string[] }> {
  const query = walkQuery(sorted);
  const pages: object[][] = [];
  const began = performance.now();
  for (let after = null, hasNext = true; hasNext;) {
    const { people } = await ask(server, JSON.stringify({ query, variables: { after } }));
    pages.push(people.nodes);
    ({ endCursor: after, hasNextPage: hasNext } = people.pageInfo);
  }
  const seconds = (performance.now() - began) / 1000;
  return { seconds, rows: pages.flat().map((node) => Object.values(node).join('\t')) };
}

/** The most milliseconds that another caller waits while some work goes on. By default it asks for a trivial answer. */
export async function longestWait(
  target: Target,
  work: Promise<unknown>,
  send: () => Promise<unknown> = () => ask(target, '{"query":"{ __typename }"}'),
): Promise<number> {
  const ended = Promise.allSettled([work]);
  let longest = 0;
  do {
    const began = performance.now();
    await send();
    longest = Math.max(longest, performance.now() - began);
  } while (!(await Promise.race([ended, delay(50)])));
  return longest;
}
