/** How things are timed. Contenders take turns, so that a busy spell on the machine falls on all of them. */
import { deepStrictEqual } from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { ask, load, type Outcome } from './load.js';
import type { Server } from './site.js';
import { walkQuery, type Workload } from './workloads.js';

export interface Pace {
  readonly rounds: number;
  /** Of each turn. */
  readonly seconds: number;
}

export interface Rate {
  readonly perSecond: number;
  /** Of the server's process alone, so it holds on a busy machine. */
  readonly perCpuSecond: number;
}

export const CLIENTS = 16;
const CHECKED_REQUESTS = 20;
/** For a fill to reach Redis, so that it slows nobody else's turn. */
const FILL_MS = 20;

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1]!;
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
  if (outcome.failed > 0) throw new Error(`${contender} failed ${outcome.failed} requests.`);
  return outcome;
}

/** Has each server read all that a workload asks for. */
export async function warm(servers: Record<string, Server>, { bodies }: Workload): Promise<void> {
  for (const [name, server] of Object.entries(servers))
    faultless(await load(server, bodies, { clients: 64 }), name);
}

/** The medians of several turns under load. A first turn, for V8 to warm up, does not count. */
export async function rates<Name extends string>(
  servers: Record<Name, Server>,
  { bodies }: Workload,
  { rounds, seconds }: Pace,
): Promise<Record<Name, Rate>> {
  const turns = Object.entries<Server>(servers).map(([name, server]) => ({
    name,
    server,
    taken: [] as Rate[],
  }));
  for (let round = 0; round <= rounds; round++) {
    for (const { name, server, taken } of turns) {
      const before = await server.usage();
      const outcome = faultless(await load(server, bodies, { clients: CLIENTS, seconds }), name);
      const cpuSeconds = (await server.usage()).cpuSeconds - before.cpuSeconds;
      const { answered } = outcome;
      if (round > 0)
        taken.push({ perSecond: answered / outcome.seconds, perCpuSecond: answered / cpuSeconds });
    }
  }
  const rateOf = (taken: Rate[]): Rate => ({
    perSecond: median(taken.map((rate) => rate.perSecond)),
    perCpuSecond: median(taken.map((rate) => rate.perCpuSecond)),
  });
  return Object.fromEntries(turns.map(({ name, taken }) => [name, rateOf(taken)])) as Record<Name, Rate>;
}

/** The median milliseconds of a lone request to a server whose caches have just been emptied. */
export async function coldTimes<Name extends string>(
  servers: Record<Name, Server>,
  { bodies }: Workload,
  { rounds }: Pace,
): Promise<Record<Name, number>> {
  const turns = Object.entries<Server>(servers).map(([name, server]) => ({
    name,
    server,
    taken: [] as number[],
  }));
  for (let round = 0; round < rounds * 15; round++) {
    for (const { name, server, taken } of turns) {
      await server.forget();
      const outcome = await load(server, [bodies[round % bodies.length]!], { clients: 1 });
      if (round >= rounds * 5) taken.push(faultless(outcome, name).seconds * 1000);
      await delay(FILL_MS);
    }
  }
  return Object.fromEntries(turns.map(({ name, taken }) => [name, median(taken)])) as Record<Name, number>;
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
