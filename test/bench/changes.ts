/** The `changes` part: what the change log costs, and how soon it has a change. Two replicas share it. */
import { EventEmitter, once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { Attribute, Change, Client } from 'ldapts';
import { change } from '../support/changes.js';
import { person } from './directory.js';
import { ask } from './load.js';
import { median } from './measure.js';
import type { Report } from './report.js';
import type { Server, Site } from './site.js';

const QUIET_PERIOD_WAIT_MS = 1200;
const MB = 1024 ** 2;
const FIELDS = 'id dn cn mail title';
const CATCH_UP = 100;
const BULK = 10_000;
const TIMED_EVENTS = 100;

const query = (server: Server, text: string, variables = {}) =>
  ask(server, JSON.stringify({ query: text, variables }));

async function timed<T>(work: () => Promise<T>): Promise<[ms: number, result: T]> {
  const began = performance.now();
  const result = await work();
  return [performance.now() - began, result];
}

async function readEveryone(server: Server): Promise<void> {
  const text = `query ($after: String) { people(first: 1000, after: $after) { nodes { ${FIELDS} } pageInfo { hasNextPage endCursor } } }`;
  for (let page = { hasNextPage: true, endCursor: null }; page.hasNextPage;)
    page = (await query(server, text, { after: page.endCursor })).people.pageInfo;
}

/** Polls until it has had `count` changes, and gives the cursor after them. */
async function readChanges(server: Server, cursor: string, count: number): Promise<string> {
  const text = `query ($after: String) { changes(after: $after, first: 1000) { cursor hasMore nodes { kind entryId entry { ... on Person { ${FIELDS} } } } } }`;
  let seen = 0;
  while (seen < count) {
    const { changes } = await query(server, text, { after: cursor });
    if (changes.nodes[0]?.kind === 'RESET') throw new Error('The change log gave a reset.');
    seen += changes.nodes.length;
    cursor = changes.cursor;
    if (!changes.hasMore && seen < count) await delay(50);
  }
  if (seen > count) throw new Error(`${count} writes gave ${seen} changes.`);
  return cursor;
}

/** Emits `event` for each server-sent event of a subscription that reads the log. */
async function follow(server: Server, args: string, signal: AbortSignal): Promise<EventEmitter> {
  const { body } = await fetch(server.url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', accept: 'text/event-stream' },
    body: JSON.stringify({ query: `subscription { entryChanged(${args}) { cursor entry { dn } } }` }),
    signal,
  });
  const events = new EventEmitter();
  const write = (text: string): void => void (text.includes('data:') && events.emit('event'));
  body!
    .pipeThrough(new TextDecoderStream())
    .pipeTo(new WritableStream({ write }))
    .catch(() => undefined);
  return events;
}

export async function changesPart({
  site,
  report,
  people,
}: {
  site: Site;
  report: Report;
  people: number;
}): Promise<void> {
  const slapd = await site.directory(people);
  const start = () => site.dirgraph(slapd.ldapSettings, { redis: { prefix: 'changes' } });
  const [leader, follower] = [await start(), await start()];
  const redis = (await site.redis()).client;
  const redisBytes = async () => Number(/used_memory:(\d+)/.exec(await redis.info('memory'))![1]);
  let writes = 0;
  const modify = (count: number) =>
    slapd.modify(
      Array.from({ length: count }, (_none, n) => change.set(person(n), 'roomNumber', `${writes++}`)).join(
        '',
      ),
    );

  const before = { held: (await leader.usage(true)).held, redis: await redisBytes() };
  const [startMs, first] = await timed(() => query(leader, '{ changes { cursor } }'));
  const heldMb = ((await leader.usage(true)).held - before.held) / MB;
  const redisMb = ((await redisBytes()) - before.redis) / MB;
  let { cursor } = first.changes;

  const ending = new AbortController();
  const lastOfBulk = await follow(follower, `base: "${person(BULK - 1)}"`, ending.signal);
  const arrival = once(lastOfBulk, 'event').then(() => performance.now());
  const [bulkMs] = await timed(() => modify(BULK));
  const writtenAt = performance.now();
  const lagMs = Math.max(0, (await arrival) - writtenAt);
  cursor = await readChanges(follower, cursor, BULK);

  const events = await follow(follower, `base: "${person(0)}"`, ending.signal);
  const client = new Client({ url: slapd.url });
  await client.bind(slapd.rootDn, slapd.rootPassword);
  const latencies: number[] = [];
  while (latencies.length < TIMED_EVENTS) {
    await delay(30);
    const modification = new Attribute({ type: 'roomNumber', values: [`${writes++}`] });
    const write = () => client.modify(person(0), new Change({ operation: 'replace', modification }));
    latencies.push((await timed(() => Promise.all([once(events, 'event'), write()])))[0]);
  }
  await client.unbind();
  ending.abort();
  cursor = await readChanges(follower, cursor, TIMED_EVENTS);

  const [fullReadMs] = await timed(() => readEveryone(follower));
  const [warmReadMs] = await timed(() => readEveryone(follower));
  const catchUps: number[] = [];
  while (catchUps.length < 9) {
    await modify(CATCH_UP);
    const next = await readChanges(leader, cursor, CATCH_UP);
    catchUps.push((await timed(() => readChanges(follower, cursor, CATCH_UP)))[0]);
    cursor = next;
  }

  await follower.shutDown();
  const cards = `{ ${Array.from({ length: 10 }, (_none, n) => `p${n}: entry(dn: "${person(people - 1 - n)}") { dn }`).join(' ')} }`;
  // What is read while the server may still be rewriting links stays out of Redis.
  await delay(QUIET_PERIOD_WAIT_MS);
  await query(leader, cards);
  await leader.shutDown();
  await modify(CATCH_UP);
  const successor = await start();
  const explained = await fetch(successor.url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', 'x-dirgraph-explain': '1' },
    body: JSON.stringify({ query: cards }),
  }).then((response) => response.json());
  const coldReads = explained.extensions.explain.cache.misses;
  const [resumeMs] = await timed(() => readChanges(successor, cursor, CATCH_UP));

  const figures = {
    'Starting the log, s': startMs / 1000,
    "The leader's baseline, MB": heldMb,
    'The baseline in Redis, MB': redisMb,
    'Reading everyone from the directory, ms': fullReadMs,
    'Reading everyone again, from memory, ms': warmReadMs,
    [`Catching up on ${CATCH_UP} changes, ms`]: median(catchUps),
    'From a write to its event, median ms': median(latencies),
    'A bulk job: changes a second': (BULK * 1000) / bulkMs,
    'A bulk job: from its last write to that event, ms': lagMs,
    'A lone restart: until the log is up to date, s': resumeMs / 1000,
    'A lone restart: cache misses for 10 entries': coldReads,
  };
  for (const [name, measured] of Object.entries(figures))
    report.row(`The change log, with ${people.toLocaleString('en')} people`, name, { measured });
  report.atMost(
    'Change log: catching up, to a full read from the directory',
    (100 * median(catchUps)) / fullReadMs,
    2,
    '%',
  );
  report.atLeast('Change log: changes logged a second, to 1,000', BULK / (bulkMs + lagMs), 1);
  report.atMost('Change log: from a write to its event', median(latencies), 100, ' ms');
  report.atMost('Change log: cache misses after a lone restart', coldReads, 0, '');
}
