/** The loads of the `limits` part: each is within every default limit, and heavy in its own way. */
import { once } from 'node:events';
import { closeSync, openSync, writeFileSync, writeSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import type { SettingsInput } from '../../src/config/settings.js';
import { BASE, GROUPS, PASSWORD, PEOPLE } from '../support/sample/names.js';
import { group, person, personRecord } from './directory.js';
import { ask, type Target } from './load.js';
import { walkQuery } from './workloads.js';

const GROUP_COUNT = 200;
const PEOPLE_WITH_PHOTOS = 6000;
const PHOTO_BYTES = 100_000;
const THOUSAND = group(GROUP_COUNT);

const times = <T>(length: number, make: (index: number) => T): T[] =>
  Array.from({ length }, (_none, n) => make(n));
const aliases = (count: number, field: (index: number) => string): string =>
  times(count, (n) => `a${n}: ${field(n)}`).join(' ');

/** Everyone is in one of 200 groups, and one more group has 1,000 members. The first people have photos. */
export function writeHeavyDirectory(file: string, people: number): void {
  const photo = `${file}.jpg`;
  writeFileSync(photo, Buffer.concat([Buffer.from('ffd8ff', 'hex')], PHOTO_BYTES));
  const output = openSync(file, 'w');
  const write = (lines: string[]): number => writeSync(output, `${lines.join('\n')}\n\n`);
  write([`dn: ${BASE}`, 'objectClass: domain', 'dc: example']);
  write([`dn: ${PEOPLE}`, 'objectClass: organizationalUnit', 'ou: people']);
  write([`dn: ${GROUPS}`, 'objectClass: organizationalUnit', 'ou: groups']);
  for (let n = 0; n < people; n++)
    write([
      `dn: ${person(n)}`,
      ...personRecord(n),
      ...(n < PEOPLE_WITH_PHOTOS ? [`jpegPhoto:< ${pathToFileURL(photo)}`] : []),
    ]);
  const size = people / GROUP_COUNT;
  for (let n = 0; n <= GROUP_COUNT; n++) {
    const members = n < GROUP_COUNT ? times(size, (at) => n * size + at) : times(1000, (at) => at);
    write([
      `dn: ${group(n)}`,
      'objectClass: groupOfNames',
      `cn: team${n}`,
      ...members.map((at) => `member: ${person(at)}`),
    ]);
  }
  closeSync(output);
}

export interface Row {
  readonly name: string;
  readonly settings?: SettingsInput;
  /** The second caller's headers. */
  readonly headers?: Record<string, string>;
  /** Runs before anything is measured. */
  readonly prepare?: (server: Target) => Promise<unknown>;
  /** Resolves to how each request ended: `answered`, or an error's code. */
  readonly run: (server: Target, people: number) => Promise<string[]>;
  readonly allowed: readonly string[];
}

/** Reads only the start of the response, as parsing all of it would delay the second caller in this process. */
async function outcomeOf({ url, headers }: Target, query: string, variables?: object): Promise<string> {
  const body = JSON.stringify({ query, variables });
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body,
  });
  let start = '';
  for await (const chunk of response.body!)
    if (start.length < 2000) start += Buffer.from(chunk).toString('latin1', 0, 2000);
  return start.startsWith('{"errors"') ? /"code":"(\w+)"/.exec(start)![1]! : 'answered';
}

const sending =
  (query: string, variables?: object, count = 1): Row['run'] =>
  (server) =>
    Promise.all(times(count, () => outcomeOf(server, query, variables)));

function basic(index: number): Record<string, string> {
  return { authorization: `Basic ${Buffer.from(`u${index}:${PASSWORD}`).toString('base64')}` };
}

async function readPages(
  server: Target,
  query: string,
  maxPages: number,
  onNodes: (nodes: never[]) => void,
): Promise<void> {
  for (let page = 0, after = null; page < maxPages; page++) {
    const { people } = await ask(server, JSON.stringify({ query, variables: { after } }));
    onNodes(people.nodes);
    if (!people.pageInfo.hasNextPage) return;
    after = people.pageInfo.endCursor;
  }
}

async function sendUnfinishedBodies({ url }: Target): Promise<string[]> {
  const { hostname, host, port } = new URL(url);
  const head = `POST /graphql HTTP/1.1\r\nhost: ${host}\r\ncontent-type: application/json\r\ncontent-length: 2000000\r\n\r\n`;
  const body = Buffer.alloc(1_900_000, ' ');
  const sockets: Socket[] = [];
  const outcomes: Promise<string>[] = [];
  for (let n = 0; n < 300; n++) {
    const socket = connect(Number(port), hostname).on('error', () => undefined);
    sockets.push(socket);
    outcomes.push(
      once(socket, 'data').then(
        ([reply]) => /"code":"(\w+)"/.exec(String(reply))?.[1] ?? String(reply).slice(0, 12),
      ),
    );
    socket.write(head);
    await new Promise((written) => socket.write(body, written));
  }
  return Promise.all(outcomes).finally(() => sockets.forEach((socket) => socket.destroy()));
}

async function keepLoggingIn(server: Target): Promise<string[]> {
  const end = performance.now() + 4000;
  const client = async (index: number): Promise<string[]> => {
    const outcomes: string[] = [];
    await delay(index * 5);
    while (performance.now() < end)
      outcomes.push(await outcomeOf({ ...server, headers: basic(index) }, '{ me { username } }'));
    return outcomes;
  };
  return (await Promise.all(times(200, client))).flat();
}

const FAN_OUT = '{ groups(first: 200) { nodes { people(first: 1000) { nodes { memberOf { cn } } } } } }';
const MANY_TERMS = `(|${times(1999, (n) => `(cn=*x${n}*)`).join('')})`;
const WHOLE_GROUP = `{ group(dn: "${THOUSAND}") { people(first: 1000) { nodes { cn } } } }`;

export const ROWS: Record<string, Row> = {
  fanOut: {
    name: 'The groups of the members of 200 groups',
    run: sending(FAN_OUT),
    allowed: ['LIMIT_EXCEEDED'],
  },
  counts: {
    name: '20 sorted counts of everyone',
    run: sending(
      `{ ${aliases(20, (n) => `people(filter: "(!(uid=x${n}))", orderBy: { field: sn }) { totalCount }`)} }`,
    ),
    allowed: ['answered', 'TIMEOUT'],
  },
  terms: {
    name: '12 filters of 1,999 terms on a cached group, with a timeout of 2 s',
    settings: { limits: { requestTimeout: '2s' } },
    prepare: (server) => outcomeOf(server, WHOLE_GROUP),
    run: sending(
      `query ($filter: String) { group(dn: "${THOUSAND}") { ${aliases(12, (n) => `people(filter: $filter, first: ${n + 1}) { totalCount }`)} } }`,
      { filter: MANY_TERMS },
    ),
    allowed: ['answered', 'TIMEOUT'],
  },
  photos: {
    name: 'Pages of 1,000 with `photoUrl`',
    async run(server) {
      const query = walkQuery(false).replace('dn ', 'photoUrl ');
      const outcomes: string[] = [];
      await readPages(server, query, PEOPLE_WITH_PHOTOS / 1000, (nodes) =>
        outcomes.push(nodes.every(({ photoUrl }) => photoUrl) ? 'answered' : 'no URL'),
      );
      return outcomes;
    },
    allowed: ['answered'],
  },
  bodies: {
    name: '300 unfinished bodies of 2 MB, with a timeout of 2 s',
    settings: { auth: { login: {} }, limits: { requestTimeout: '2s' } },
    headers: basic(500),
    run: sendUnfinishedBodies,
    allowed: ['OVERLOADED', 'TIMEOUT'],
  },
  values: {
    name: '200 aliases of `in` with 150,000 values',
    run: sending(
      `query ($in: [String!]) { ${aliases(200, (n) => `people(where: { uid: { in: $in } }, first: ${n}) { totalCount }`)} }`,
      {
        in: times(150_000, (n) => `u${n}`),
      },
    ),
    allowed: ['LIMIT_EXCEEDED'],
  },
  basic: {
    name: '200 accounts that use HTTP Basic',
    settings: { auth: { login: {} } },
    headers: basic(500),
    run: keepLoggingIn,
    allowed: ['answered'],
  },
  crowd: {
    name: 'The first row, 20 times at once, with a timeout of 10 s',
    settings: { limits: { requestTimeout: '10s' } },
    run: sending(FAN_OUT, undefined, 20),
    allowed: ['LIMIT_EXCEEDED', 'OVERLOADED', 'TIMEOUT'],
  },
  wide: {
    name: '100 aliases on each of 50,000 people',
    run: sending(
      `{ groups(first: 100) { nodes { member { ... on Person { ${aliases(100, () => 'mailValues')} } } } } }`,
    ),
    allowed: ['answered'],
  },
  images: {
    name: 'A page of 1,000 with `jpegPhoto`',
    run: sending('{ people(first: 1000) { nodes { attribute(name: "jpegPhoto") } } }'),
    allowed: ['answered'],
  },
  reports: {
    name: "A sorted count of the chief's nested reports",
    run: sending(
      `{ person(dn: "${person(0)}") { reports(nested: true, orderBy: { field: sn }) { totalCount } } }`,
    ),
    allowed: ['answered'],
  },
};

/** On the generated directory of the other parts. */
export const SORTED_WALK: Row = {
  name: 'Sorted pagination through everyone',
  async run(server, people) {
    let count = 0;
    await readPages(server, walkQuery(true), Infinity, ({ length }) => (count += length));
    return [count === people ? 'answered' : `${count} people`];
  },
  allowed: ['answered'],
};
