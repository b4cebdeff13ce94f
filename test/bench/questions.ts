/** Conditions through links, `countBy` and `offset`, against fetching the data and working the answer out in the client. */
import { deepStrictEqual } from 'node:assert/strict';
import { Attribute, Change as Modification } from 'ldapts';
import { personDn } from '../support/sample/names.js';
import { CHANGE_KINDS, type ChangeKind, UNLINKED, UNUSED_GROUP } from './changing/changes.js';
import { deploy, type Deployment } from './changing/deployment.js';
import { Traffic } from './changing/traffic.js';
import { measureSteady, warmUp } from './changing/turns.js';
import { person } from './directory.js';
import { ask, load, type Target } from './load.js';
import { eachOf, inTurns, median, ratio } from './measure.js';
import type { Report } from './report.js';
import type { Server, Site } from './site.js';
import { workload } from './workloads.js';

interface QuestionsRun {
  readonly site: Site;
  readonly report: Report;
  readonly people: number;
  readonly changing: { readonly rounds: number };
}

interface Row {
  readonly dn: string;
  readonly uid: string;
  readonly l: string;
  readonly managerValues: string[];
  readonly members: { totalCount: number };
}

/** What a client must fetch without these features: the list, and the fields of each node. */
const DOWNLOADS = { people: 'dn uid l managerValues', groups: 'members(first: 1) { totalCount }' };

interface Question {
  readonly name: string;
  readonly list: keyof typeof DOWNLOADS;
  readonly query: string;
  /** The same answer from the download. */
  workOut(rows: Row[]): object;
}

const HALF_OF_CITIES = ['Lisbon', 'Nairobi', 'Osaka'];
const PAGE_SIZE = 20;
const WARM_REQUESTS = 50;

function tally(values: string[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return counts;
}

function reportingTo(rows: Row[], isChosen: (manager: Row) => boolean) {
  const managers = new Set(rows.filter(isChosen).map(({ dn }) => dn));
  return {
    totalCount: rows.filter(({ managerValues }) => managerValues.some((dn) => managers.has(dn))).length,
  };
}

const counting = (list: string, where: string): string =>
  `{ ${list}(where: ${where}, first: ${PAGE_SIZE}) { totalCount nodes { cn } } }`;

const SELECTIVE: Question = {
  name: 'The manager is one of two people',
  list: 'people',
  query: counting('people', '{ manager: { where: { uid: { in: ["u7", "u8"] } } } }'),
  workOut: (rows) => reportingTo(rows, ({ uid }) => uid === 'u7' || uid === 'u8'),
};

const QUESTIONS: Question[] = [
  SELECTIVE,
  {
    name: 'The manager is one of half of everyone',
    list: 'people',
    query: counting('people', `{ manager: { where: { l: { in: ${JSON.stringify(HALF_OF_CITIES)} } } } }`),
    workOut: (rows) => reportingTo(rows, ({ l }) => HALF_OF_CITIES.includes(l)),
  },
  {
    name: 'More than five reports',
    list: 'people',
    query: counting('people', '{ reports: { count: { gt: 5 } } }'),
    workOut: (rows) => ({
      totalCount: [...tally(rows.flatMap((row) => row.managerValues)).values()].filter((n) => n > 5).length,
    }),
  },
  {
    name: 'Groups with under six members',
    list: 'groups',
    query: counting('groups', '{ members: { count: { lt: 6 } } }'),
    workOut: (rows) => ({ totalCount: rows.filter(({ members }) => members.totalCount < 6).length }),
  },
  {
    name: 'People in each office',
    list: 'people',
    query: '{ people(first: 0) { countBy(field: l) { value count } } }',
    workOut: (rows) => ({
      countBy: [...tally(rows.map(({ l }) => l))]
        .map(([value, count]) => ({ value, count }))
        .sort((a, b) => b.count - a.count || a.value.localeCompare(b.value)),
    }),
  },
];

const pageQuery = (page: number): string =>
  `{ people(orderBy: { field: sn }, first: ${PAGE_SIZE}, offset: ${(page - 1) * PAGE_SIZE}) { nodes { dn cn } } }`;

/** Unlike the usual modifies, these change the answers. */
const MOVES: ChangeKind = {
  name: '10 people move to another office',
  perSecond: 10,
  nth({ ldap, linked }, n) {
    const uid = `u${(400 + n * 6151) % linked}`;
    const modification = new Attribute({ type: 'l', values: ['Quito'] });
    return {
      uids: [uid],
      apply: () => ldap.modify(personDn(uid), new Modification({ operation: 'replace', modification })),
      isVisibleOn: async (gateway) =>
        (await query(gateway, `{ person(uid: "${uid}") { l } }`)).person.l === 'Quito',
    };
  },
};

const query = (target: Target, text: string) => ask(target, JSON.stringify({ query: text }));

async function timed<T>(work: () => Promise<T>): Promise<{ result: T; ms: number }> {
  const began = performance.now();
  return { result: await work(), ms: performance.now() - began };
}

async function download(target: Target, list: keyof typeof DOWNLOADS): Promise<Row[]> {
  const text = `query ($after: String) {
    list: ${list}(first: 1000, after: $after) { nodes { ${DOWNLOADS[list]} } pageInfo { hasNextPage endCursor } } }`;
  const pages: Row[][] = [];
  for (let after = null, hasNext = true; hasNext;) {
    const page = await ask(target, JSON.stringify({ query: text, variables: { after } }));
    pages.push(page.list.nodes);
    ({ endCursor: after, hasNextPage: hasNext } = page.list.pageInfo);
  }
  return pages.flat();
}

async function checkAnswer(target: Target, question: Question, rows: Row[]): Promise<void> {
  const answer = (await query(target, question.query))[question.list];
  delete answer.nodes;
  deepStrictEqual(answer, question.workOut(rows), `${question.name}: the client works out another answer`);
}

/** The mean time of one request, when a lone client repeats it. */
async function warmMs(server: Server, text: string): Promise<number> {
  const bodies = Array<string>(WARM_REQUESTS).fill(JSON.stringify({ query: text }));
  const { seconds, failed, firstFailure } = await load(server, bodies, { clients: 1 });
  if (failed > 0) throw new Error(`${text} failed: ${firstFailure}`);
  return (seconds * 1000) / WARM_REQUESTS;
}

async function measureAlone({ report }: QuestionsRun, server: Server, lastPage: number): Promise<void> {
  const client = new Map<string, { rows: Row[]; cold: number; warm: number }>();
  for (const list of ['people', 'groups'] as const) {
    await server.forget();
    const [cold, warm] = [
      await timed(() => download(server, list)),
      await timed(() => download(server, list)),
    ];
    client.set(list, { rows: warm.result, cold: cold.ms, warm: warm.ms });
  }
  for (const question of QUESTIONS) {
    const { name } = question;
    const { rows, ...downloadMs } = client.get(question.list)!;
    await server.forget();
    const cold = await timed(() => query(server, question.query));
    await checkAnswer(server, question, rows);
    const warm = median((await inTurns({ warm: () => warmMs(server, question.query) }, 3, 1)).warm);
    report.row('Questions: milliseconds for one answer', name, {
      'in the client, cold': downloadMs.cold,
      'dirgraph, cold': cold.ms,
      'in the client, warm': downloadMs.warm,
      'dirgraph, warm': warm,
    });
    report.atLeast(`${name}, warm speed to the client`, downloadMs.warm / warm, 50);
    report.atLeast('The same, cold', downloadMs.cold / cold.ms, 1);
  }

  await server.forget();
  const headers = { 'content-type': 'application/json', 'x-dirgraph-explain': '1' };
  const response = await fetch(server.url, {
    method: 'POST',
    headers,
    body: JSON.stringify({ query: SELECTIVE.query }),
  });
  const { extensions } = (await response.json()) as { extensions: { explain: { operations: unknown[] } } };
  report.atMost('A selective condition of two levels: searches', extensions.explain.operations.length, 2, '');

  const trials = eachOf({ near: 2, far: lastPage }, (page) => () => warmMs(server, pageQuery(page)));
  const { near, far } = await inTurns(trials, 7, 2);
  report.row('A page by offset: milliseconds, warm', `${PAGE_SIZE} people by surname`, {
    'page 2': median(near),
    [`page ${lastPage.toLocaleString('en')}`]: median(far),
  });
  report.atMost(`Page ${lastPage} by offset, time to page 2`, ratio(far, near), 1.5);
}

async function measureChanging({ report, changing }: QuestionsRun, deployment: Deployment, lastPage: number) {
  const texts = [...QUESTIONS.map((question) => question.query), pageQuery(lastPage)];
  const pattern = texts.map((text) => workload(text, text, 1, () => ({})));
  const traffic = new Traffic(deployment, { pattern, clients: 8 });
  const conditions = {
    deployment,
    traffic,
    rounds: changing.rounds,
    quietRate: await warmUp(deployment, traffic),
  };
  for (const kind of [CHANGE_KINDS.modify, CHANGE_KINDS.member, CHANGE_KINDS.delete, MOVES]) {
    const measured = await measureSteady(conditions, kind);
    const toQuiet = ratio(measured.changing, measured.quiet);
    report.row('The same questions in a changing directory: two gateways, logged-in callers', kind.name, {
      'changes a second': measured.changesPerSecond,
      'requests a second, quiet': median(measured.quiet),
      changing: median(measured.changing),
      'to quiet': toQuiet,
      'entries read for a change': measured.entriesPerChange,
    });
    report.atLeast(`Questions, ${kind.name}: throughput, to quiet`, toQuiet, 0.8);
  }
  report.atMost('Questions: failed requests', traffic.failed, 0, '');
}

export async function questionsPart(run: QuestionsRun): Promise<void> {
  const { site, people } = run;
  const announce = (step: string) => console.error(`${Math.round(process.uptime())} s: ${step}`);
  const lastPage = (people * 0.8) / PAGE_SIZE;
  const contents = { unlinked: UNLINKED, groups: { [UNUSED_GROUP]: [person(0)] } };
  // The rows of all the questions and the name index do not fit in the default together.
  const deployment = await deploy(site, people, contents, { maxMemory: '512MB' });
  try {
    announce('questions, alone');
    const server = await site.dirgraph(deployment.slapd.ldapSettings);
    await measureAlone(run, server, lastPage);
    await server.close();
    announce('questions, changing');
    await measureChanging(run, deployment, lastPage);
    // The answers that were patched all along must be those of a download now.
    const [gateway] = deployment.gateways as [Target];
    const rows = await download(gateway, 'people');
    for (const question of QUESTIONS.filter(({ list }) => list === 'people'))
      await checkAnswer(gateway, question, rows);
  } finally {
    await deployment.close();
  }
}
