/** The `subscriptions` part: 1,000 subscriptions from 100 callers under rules, on a heap of 512 MB. */
import { EventEmitter, once } from 'node:events';
import { request } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { WebSocket } from 'ws';
import type { Slapd } from '../servers/slapd.js';
import { change } from '../support/changes.js';
import { PASSWORD, PEOPLE } from '../support/sample/names.js';
import { group, person } from './directory.js';
import { ask } from './load.js';
import { longestWait } from './measure.js';
import type { Report } from './report.js';
import type { Server, Site } from './site.js';

const MB = 1024 ** 2;
/** Few enough that a subscription to all of them keeps a list. */
const SIZE = 20_000;
const [CALLERS, EACH] = [100, 10];
const UNWANTED_CHANGES = 300;
const BURST = 5;
/** Every subscription sees this person. */
const COMMON = SIZE - 1;

const QUERY = `subscription ($filter: String) {
  entryChanged(base: "${PEOPLE}", filter: $filter) { kind dn entry { ... on Person { cn title } } }
}`;

const EVERYONE = [
  { to: 'authenticated', can: 'read', except: ['homePhone', 'employeeNumber'] },
  { to: ['hr', 'self'], can: 'read', attributes: ['homePhone'] },
  { to: 'manager', can: 'read', attributes: ['employeeNumber'] },
];
const OWN_TEAM = [
  { to: 'authenticated', can: 'read', under: person(COMMON) },
  { to: ['self', 'manager'], can: 'read' },
];

interface Scenario {
  readonly name: string;
  readonly rules: readonly object[];
  readonly filter: (index: number) => string;
  readonly open: typeof openEventStreams;
  /** The entry of the nth change that no subscription wants. */
  readonly unwanted: (n: number) => string;
}

/** These people are in no caller's team. */
const stranger = (n: number): string => person(8000 + n);

const SCENARIOS: Scenario[] = [
  { name: 'All people', rules: EVERYONE, filter: () => '', open: openEventStreams, unwanted: group },
  {
    name: 'Two uids each, on WebSockets',
    rules: EVERYONE,
    filter: (index) => `(|(uid=u${index})(uid=u${COMMON}))`,
    open: openSocket,
    unwanted: stranger,
  },
  {
    name: 'Different filters that match nearly all',
    rules: EVERYONE,
    filter: (index) => `(!(|(description=unwanted*)(uid=u${index})))`,
    open: openEventStreams,
    unwanted: stranger,
  },
  {
    name: "Different filters on each caller's own team",
    rules: OWN_TEAM,
    filter: (index) => `(!(uid=u${index}))`,
    open: openEventStreams,
    unwanted: stranger,
  },
];

/** Opens one caller's subscriptions, and resolves once they are live. Each event's text is passed to `onEvent`. */
async function openEventStreams(
  url: string,
  authorization: string,
  operations: readonly object[],
  onEvent: (text: string) => void,
): Promise<unknown> {
  const headers = { authorization, 'content-type': 'application/json', accept: 'text/event-stream' };
  const open = (operation: object): Promise<void> =>
    new Promise((resolve, reject) => {
      const sent = request(url, { method: 'POST', headers, agent: false }, (response) => {
        let rest = '';
        response.on('error', reject).on('data', (chunk) => {
          const frames = `${rest}${chunk}`.split('\n\n');
          rest = frames.pop()!;
          for (const frame of frames) if (!frame.startsWith(':')) onEvent(frame);
        });
        if (response.headers['x-accel-buffering']) resolve();
        else reject(new Error(`A subscription was refused with status ${response.statusCode}.`));
      });
      sent.on('error', reject).end(JSON.stringify(operation));
    });
  return Promise.all(operations.map(open));
}

async function openSocket(...[url, authorization, operations, onEvent]: Parameters<typeof openEventStreams>) {
  const socket = new WebSocket(url.replace('http', 'ws'), 'graphql-transport-ws');
  const send = (message: object): void => socket.send(JSON.stringify(message));
  await once(socket, 'open');
  send({ type: 'connection_init', payload: { authorization } });
  await once(socket, 'message');
  // A query is answered once the subscriptions before it are live.
  for (const [id, payload] of [...operations, { query: '{ __typename }' }].entries())
    send({ type: 'subscribe', id: String(id), payload });
  return new Promise((resolve) => {
    socket.on('message', (data: Buffer) => {
      if (JSON.parse(String(data)).id === String(operations.length)) resolve(undefined);
      else onEvent(String(data));
    });
  });
}

let changesMade = 0;

/** The gateway's CPU milliseconds for each of a run of changes, invalidating its cache included. */
async function cpuPerChange(server: Server, slapd: Slapd, dnOf: (n: number) => string): Promise<number> {
  const dns = Array.from({ length: UNWANTED_CHANGES }, (_none, n) => dnOf(n));
  const value = `unwanted ${changesMade++}`;
  const query = JSON.stringify({
    query: `{ entry(dn: "${dns.at(-1)}") { attribute(name: "description") } }`,
  });
  // Once cached, the last entry shows its new value only when the gateway has had every change.
  await ask(server, query);
  const before = await server.usage();
  await slapd.modify(dns.map((dn) => change.set(dn, 'description', value)).join(''));
  while ((await ask(server, query)).entry.attribute[0] !== value) await delay(20);
  // Matching may lag a little behind invalidation.
  await delay(100);
  return (((await server.usage()).cpuSeconds - before.cpuSeconds) * 1000) / dns.length;
}

async function startGateway(site: Site, slapd: Slapd, rules: readonly object[]): Promise<Server> {
  const auth = {
    login: {},
    apiKeys: [{ name: 'bench', key: 'k'.repeat(40), roles: ['bench'] }],
    roles: { hr: { inGroup: group(1) } },
    rules: [...rules, { to: 'bench', can: 'read' }],
  };
  const { NODE_OPTIONS = '' } = process.env;
  process.env.NODE_OPTIONS = `${NODE_OPTIONS} --max-old-space-size=512`;
  try {
    const server = await site.dirgraph(slapd.ldapSettings, { auth: auth as never });
    return { ...server, headers: { authorization: `Bearer ${auth.apiKeys[0]!.key}` } };
  } finally {
    process.env.NODE_OPTIONS = NODE_OPTIONS;
  }
}

async function logIn(server: Server, index: number): Promise<string> {
  const query = `mutation { login(username: "u${100 + index}", password: "${PASSWORD}") { token } }`;
  return `Bearer ${(await ask(server, JSON.stringify({ query }))).login.token}`;
}

export async function subscriptionsPart({ site, report }: { site: Site; report: Report }): Promise<void> {
  const slapd = await site.directory(SIZE);
  for (const { name, rules, filter, open, unwanted } of SCENARIOS) {
    const server = await startGateway(site, slapd, rules);
    const tokens: string[] = [];
    while (tokens.length < CALLERS) tokens.push(await logIn(server, tokens.length));
    await cpuPerChange(server, slapd, unwanted);
    const idleMs = await cpuPerChange(server, slapd, unwanted);

    const progress = new EventEmitter();
    let awaited = 0;
    const onEvent = (text: string): void => {
      const isExpected = awaited > 0 && text.includes('MODIFIED') && !text.includes('"errors"');
      if (!isExpected) progress.emit('error', new Error(`${name}: a subscriber got ${text}`));
      else if (--awaited === 0) progress.emit('delivered');
    };
    const waits: number[] = [];
    const timed = async (work: Promise<unknown>): Promise<number> => {
      const began = performance.now();
      const [wait, ended] = await Promise.all([
        longestWait(server, work),
        work.then(() => performance.now()),
      ]);
      waits.push(wait);
      return ended - began;
    };
    const deliver = (count: number): Promise<number> => {
      awaited = count * CALLERS * EACH;
      const changes = Array.from({ length: count }, () =>
        change.set(person(COMMON), 'title', `Title ${changesMade++}`),
      );
      return timed(Promise.all([once(progress, 'delivered'), slapd.modify(changes.join(''))]));
    };
    const operationsOf = (caller: number): object[] =>
      Array.from({ length: EACH }, (_none, at) => ({
        query: QUERY,
        variables: { filter: filter(caller * EACH + at) },
      }));

    const before = await server.usage(true);
    // In two halves: a subscription that is starting counts towards limits.concurrentRequests, and so does the second caller.
    let openMs = 0;
    for (const half of [0, 1]) {
      const opened = tokens.map(
        (token, caller) => caller % 2 === half && open(server.url, token, operationsOf(caller), onEvent),
      );
      openMs += await timed(Promise.all(opened.filter((each) => each !== false)));
    }
    const burstMs = await deliver(BURST);
    const after = await server.usage(true);
    await cpuPerChange(server, slapd, unwanted);
    const unwantedMs = await cpuPerChange(server, slapd, unwanted);
    const [heldMb, peakMb] = [(after.held - before.held) / MB, (await server.usage()).peakRss / MB];
    report.row(
      `1,000 subscriptions from 100 callers under rules, with ${SIZE.toLocaleString('en')} people`,
      name,
      {
        'opening all, s': openMs / 1000,
        'retained, MB': heldMb,
        'unwanted change, CPU ms': unwantedMs,
        'the same with none open': idleMs,
        'change that all want, ms': burstMs / BURST,
        'stall, ms': Math.max(...waits),
        'peak RSS, MB': peakMb,
      },
    );
    report.atMost(`${name}: memory of 1,000 subscriptions`, heldMb, 50, ' MB');
    report.atMost(`${name}: an unwanted change`, unwantedMs, 1, ' ms');
    report.atMost(`${name}: a second caller's longest wait`, Math.max(...waits), 250, ' ms');
    report.atMost(`${name}: peak RSS`, peakMb, 712, ' MB');
    await server.close();
  }
}
