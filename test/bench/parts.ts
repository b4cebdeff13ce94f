/** The parts of the benchmark. Each gives tables of figures, and verdicts on the targets that it covers. */
import { run } from '../servers/programs.js';
import { PASSWORD } from '../support/sample/names.js';
import { changesPart } from './changes.js';
import { type ChangingOptions, changingPart } from './changing/part.js';
import { group } from './directory.js';
import { openFloor } from './floor.js';
import { ldifPart } from './ldif.js';
import { limitsPart } from './limits.js';
import { ask, load } from './load.js';
import {
  checkAgreement,
  CLIENTS,
  coldTrial,
  eachOf,
  inTurns,
  longestWait,
  median,
  medians,
  type Pace,
  rates,
  rateTrial,
  ratio,
  type Unit,
  walk,
  warm,
} from './measure.js';
import { questionsPart } from './questions.js';
import { reloadPart } from './reload.js';
import type { Report } from './report.js';
import { sealedPart } from './sealed.js';
import { signInPart } from './sign-in.js';
import type { Server, Site } from './site.js';
import { subscriptionsPart } from './subscriptions.js';
import { typeAheadPart } from './type-ahead.js';
import { FIRST_PAGE, WALK_ATTRIBUTES, type Workload, workloadsFor } from './workloads.js';

export interface Run {
  readonly site: Site;
  readonly report: Report;
  readonly people: number;
  /** The sizes of directory to compare, each ten times the last. */
  readonly sizes: readonly number[];
  readonly latencies: readonly number[];
  readonly workloads: Readonly<Record<string, Workload>>;
  readonly pace: Pace;
  readonly crowdSeconds: number;
  readonly unit: Unit;
  readonly changing: ChangingOptions;
  /** The names of the heavy loads to run, in the limits part. */
  readonly loads: readonly string[];
}

const MB = 1024 ** 2;
const COLD = 'Cold: milliseconds for one request';
const REDIS_ONLY = { cache: { maxMemory: 0 } };

async function warmPart({ site, report, people, workloads, pace, unit }: Run): Promise<void> {
  const ldap = await site.distant(await site.directory(people), 0);
  const [direct, ceiling] = [await site.rival('direct', ldap), await site.rival('ceiling', ldap)];
  const cached = {
    plain: await site.rival('plain', ldap),
    'dirgraph, Redis': await site.dirgraph(ldap, REDIS_ONLY),
    'dirgraph, plugins': await site.standardPath(ldap),
    'dirgraph, memory': await site.dirgraph(ldap),
  };
  for (const [key, workload] of Object.entries(workloads)) {
    await checkAgreement({ direct, ...cached }, workload);
    await warm(cached, workload);
    const body = JSON.stringify({ data: await ask(direct, workload.bodies[0]!) });
    await fetch(ceiling.url, { method: 'PUT', body }).then((response) => response.text());
    const measured = await rates({ direct, ...cached, ceiling }, workload, pace, unit);
    const row = medians(measured);
    report.row(`Warm: requests a second, from ${CLIENTS} clients`, workload.name, row);
    report.bars(workload.name, row);
    const memory = measured['dirgraph, memory'];
    if (key === 'card') {
      report.atLeast('Warm person card, to plain', ratio(memory, measured.plain), 4);
      report.atLeast('Warm person card, to ceiling', ratio(memory, measured.ceiling), 0.35);
    }
    if (key === 'group') report.atLeast('Warm group of 200, to plain', ratio(memory, measured.plain), 12);
    const fromRedis = ratio(measured['dirgraph, Redis'], measured.plain);
    report.atLeast(`${workload.name} from Redis only, to plain`, fromRedis, key === 'card' ? 1.5 : 1);
    if (key === 'card' || key === 'group') {
      const withPlugins = ratio(measured['dirgraph, plugins'], measured.plain);
      report.atLeast(
        `${workload.name} on the standard path, to plain`,
        withPlugins,
        key === 'card' ? 1.3 : 3,
      );
    }
  }
}

async function mercuriusPart({ site, report, people, pace, unit }: Run): Promise<void> {
  const { ldapSettings } = await site.directory(people);
  const servers = {
    Mercurius: await site.mercurius(ldapSettings),
    dirgraph: await site.dirgraph(ldapSettings, { log: { level: 'warn' } }),
  };
  const { card, group } = workloadsFor(people);
  for (const [workload, target] of [
    [card, 1.2],
    [group, 1.5],
  ] as const) {
    await checkAgreement(servers, workload);
    await warm(servers, workload);
    const measured = await rates(servers, workload, pace, unit);
    report.row('With no request log: requests a second, from memory', workload.name, medians(measured));
    report.atLeast(`${workload.name}, to Mercurius`, ratio(measured.dirgraph, measured.Mercurius), target);
  }
}

async function coldPart({ site, report, people, latencies, workloads, pace }: Run): Promise<void> {
  for (const latency of latencies) {
    const ldap = await site.distant(await site.directory(people), latency);
    const servers = {
      direct: await site.rival('direct', ldap),
      plain: await site.rival('plain', ldap),
      'dirgraph, no cache': await site.dirgraph(ldap, { cache: { enabled: false } }),
      dirgraph: await site.dirgraph(ldap),
    };
    for (const [key, workload] of Object.entries(workloads)) {
      await checkAgreement(servers, workload);
      const trials = eachOf(servers, (server) => coldTrial(server, workload));
      const name = `${workload.name}, ${latency} ms`;
      if (key !== 'group') {
        const ms = await inTurns(trials, pace.rounds, 2 * pace.rounds);
        report.row(COLD, name, medians(ms));
        if (key === 'inGroup')
          report.atMost(
            `Cold nested inGroup at ${latency} ms, time to direct`,
            ratio(ms.dirgraph, ms.direct),
            1.5,
          );
        continue;
      }
      const floor = await openFloor(ldap, servers.direct, workload);
      const alone = (round: number) => floor.time(round % workload.bodies.length);
      const rounds = await inTurns({ ...trials, alone }, 3 * pace.rounds, 5 * pace.rounds).finally(
        floor.close,
      );
      const { alone: least, ...ms } = rounds;
      report.row(COLD, name, medians(ms));
      report.row('Lower bound for a cold group', `${latency} ms`, {
        'the directory alone, ms': median(least),
        'times as fast as direct': ratio(ms.direct, least),
      });
      report.atLeast(`Cold group of 200 at ${latency} ms, speed to direct`, ratio(ms.direct, ms.dirgraph), 2);
      report.atMost(
        `The same, time to that with no cache`,
        ratio(ms.dirgraph, ms['dirgraph, no cache']),
        1.25,
      );
    }
    await site.clear();
  }
}

async function rulesPart({ site, report, people, pace, unit }: Run): Promise<void> {
  const { ldapSettings } = await site.directory(people);
  const signedIn = async (auth: object): Promise<Server> => {
    const server = await site.dirgraph(ldapSettings, { auth: { login: {}, ...auth } });
    const query = `mutation { login(username: "u13", password: "${PASSWORD}") { token } }`;
    const { login } = await ask(server, JSON.stringify({ query }));
    return { ...server, headers: { authorization: `Bearer ${login.token}` } };
  };
  const roles = { hr: { inGroup: group(1), nested: true } };
  const rules = [
    { to: 'authenticated', can: 'read', except: ['homePhone', 'employeeNumber'] },
    { to: ['hr', 'self'], can: 'read', attributes: ['homePhone'] },
  ];
  const servers = {
    anonymous: await site.dirgraph(ldapSettings),
    off: await signedIn({}),
    on: await signedIn({ roles, rules }),
    managers: await signedIn({
      roles,
      rules: [...rules, { to: 'manager', can: 'read', attributes: ['employeeNumber'] }],
    }),
  };
  const workloads = workloadsFor(people);
  for (const workload of [workloads.card, workloads.group]) {
    await checkAgreement(servers, workload);
    await warm(servers, workload);
    const { anonymous, off, on, managers } = await rates(servers, workload, pace, unit);
    const row = medians({ anonymous, 'no rules': off, rules: on, 'and a manager rule': managers });
    report.row('Logged in: requests a second, from memory', workload.name, row);
    report.atLeast(`${workload.name} with rules, to without`, ratio(on, off), 0.75);
    report.atLeast('The same, with a manager rule too', ratio(managers, off), 0.75);
    report.atLeast(`${workload.name} with a token and rules, to anonymous`, ratio(on, anonymous), 0.85);
    report.atLeast('The same, with a manager rule too', ratio(managers, anonymous), 0.85);
  }
}

async function ldapsearch(ldap: { url: string; bindDn: string; bindPassword: string; baseDn: string }) {
  const where = ['-x', '-H', ldap.url, '-D', ldap.bindDn, '-w', ldap.bindPassword, '-b', ldap.baseDn];
  const what = ['-LLL', '-o', 'ldif-wrap=no', '-E', 'pr=1000/noprompt', '(objectClass=inetOrgPerson)'];
  const began = performance.now();
  const ldif = await run('ldapsearch', [...where, ...what, ...WALK_ATTRIBUTES], { env: { LDAPNOINIT: '1' } });
  const seconds = (performance.now() - began) / 1000;
  const records = ldif
    .replace(/^#.*\n/gm, '')
    .trim()
    .split(/\n\n+/);
  return { seconds, rows: records.map((record) => record.replace(/^\w+: /gm, '').replaceAll('\n', '\t')) };
}

async function walkPart({ site, report, people, latencies }: Run): Promise<void> {
  for (const latency of latencies) {
    const ldap = await site.distant(await site.directory(people), latency);
    const everyone = (await ldapsearch(ldap)).rows.sort().join('\n');
    const [direct, dirgraph] = [await site.rival('direct', ldap), await site.dirgraph(ldap)];
    for (const sorted of [false, true]) {
      let order: string | undefined;
      const timed = async (server: Server): Promise<number> => {
        const { seconds, rows } = await walk(server, sorted);
        if (sorted && rows.join() !== (order ??= rows.join())) throw new Error('Two walks differ in order.');
        if (rows.sort().join('\n') !== everyone) throw new Error('A walk differs from ldapsearch.');
        return seconds;
      };
      const trials = {
        ldapsearch: async () => (await ldapsearch(ldap)).seconds,
        direct: () => timed(direct),
        'dirgraph, cold': () => dirgraph.forget().then(() => timed(dirgraph)),
        'dirgraph, again': () => timed(dirgraph),
      };
      const seconds = await inTurns(trials, 3);
      const name = `${sorted ? 'Sorted' : 'Unsorted'}, ${latency} ms`;
      report.row('Pagination: seconds to page through everyone', name, medians(seconds));
      report.atMost(
        `${name}, cold time to ldapsearch`,
        ratio(seconds['dirgraph, cold'], seconds.ldapsearch),
        4,
      );
    }
    await site.clear();
  }
}

async function scalePart({ site, report, sizes, pace, unit }: Run): Promise<void> {
  const maxMemory = 128;
  const start = async (people: number): Promise<Server> =>
    site.dirgraph((await site.directory(people)).ldapSettings, {
      cache: { maxMemory: maxMemory * MB },
      // Listing and sorting a million takes longer than the default.
      limits: { requestTimeout: '4m' },
    });
  const sized: Record<string, { people: number; server: Server; card: Workload }> = {};
  for (const people of sizes) {
    const { card } = workloadsFor(people);
    sized[`${people.toLocaleString('en')} people`] = { people, server: await start(people), card };
  }

  const startUp = async (people: number): Promise<number> => {
    const server = await start(people);
    await server.close();
    return server.startMs;
  };
  const times: Record<string, Record<string, number[]>> = {
    'start-up, ms': await inTurns(
      eachOf(
        sized,
        ({ people }) =>
          () =>
            startUp(people),
      ),
      5,
    ),
    // The uncounted rounds ask for the same people, as slapd is slow to read a page of its files for the first time.
    'cold card, ms': await inTurns(
      eachOf(sized, ({ server, card }) =>
        coldTrial(server, { ...card, bodies: card.bodies.slice(0, pace.rounds) }),
      ),
      3 * pace.rounds,
      pace.rounds,
    ),
    'first page, ms': await inTurns(
      eachOf(sized, ({ server }) => coldTrial(server, FIRST_PAGE)),
      3 * pace.rounds,
      pace.rounds,
    ),
  };
  for (const { server, card } of Object.values(sized)) await warm({ server }, card);
  const cards = await inTurns(
    eachOf(sized, ({ server, card }) => rateTrial(server, card, pace, unit)),
    pace.rounds,
    1,
  );
  times['warm card, µs'] = eachOf(cards, (figures) => figures.map((rate) => 1e6 / rate));
  await site.clear();

  const walks: Record<string, number[]> = (times['sorted pagination, µs a person'] = {});
  let last: string | undefined;
  for (const [name, { people }] of Object.entries(sized)) {
    const walker = await start(people);
    const before = await walker.usage(true);
    const walking = walk(walker, true);
    const [{ seconds, rows }, stall] = await Promise.all([walking, longestWait(walker, walking)]);
    if (rows.length !== people) throw new Error(`A walk of ${people} people gave ${rows.length}.`);
    const after = await walker.usage(true);
    await site.clear();
    walks[name] = [(seconds * 1e6) / people];
    const kept = (after.held - before.held) / MB;
    const row = {
      ...eachOf(times, (of) => median(of[name]!)),
      'longest stall, ms': stall,
      'retained, MB': kept,
      'peak RSS, MB': after.peakRss / MB,
    };
    report.row(`Size of the directory, with a maxMemory of ${maxMemory} MB`, name, row);
    if (last !== undefined) {
      for (const [what, of] of Object.entries(times))
        report.atMost(
          `${name}: ${what.split(',')[0]}, time to a tenth as many`,
          ratio(of[name]!, of[last]!),
          1.5,
        );
      report.atMost(`${name}: memory retained after pagination, to maxMemory`, kept / maxMemory, 1);
    }
    last = name;
  }
}

async function crowdPart({ site, report, people, crowdSeconds }: Run): Promise<void> {
  const dirgraph = await site.dirgraph((await site.directory(people)).ldapSettings);
  const { card, ...others } = workloadsFor(people);
  const rest = Object.values(others).flatMap(({ bodies }) => bodies);
  const bodies = card.bodies.flatMap((body, n) =>
    n % 10 === 0 ? [body, rest[(n / 10) % rest.length]!] : body,
  );
  // The crowd meets a cold cache, and has filled it before the minute begins.
  const filling = await load(dirgraph, bodies, { clients: 500 });
  await load(dirgraph, bodies, { clients: 500, seconds: 2 });
  const before = await dirgraph.usage(true);
  const { answered, failed, seconds } = await load(dirgraph, bodies, { clients: 500, seconds: crowdSeconds });
  const after = await dirgraph.usage(true);
  report.row('Sustained load: 90% person cards, 10% other workloads', `500 clients, ${crowdSeconds} s`, {
    'requests a second': answered / seconds,
    'retained before, MB': before.held / MB,
    'retained after, MB': after.held / MB,
    'peak RSS, MB': after.peakRss / MB,
  });
  report.atMost('500 clients: errors', filling.failed + failed, 0, '');
  report.atMost('500 clients: memory after, to before', after.held / before.held, 1.1);
}

export const PARTS: Record<string, (run: Run) => Promise<void>> = {
  warm: warmPart,
  mercurius: mercuriusPart,
  cold: coldPart,
  rules: rulesPart,
  changing: changingPart,
  questions: questionsPart,
  typeAhead: typeAheadPart,
  walk: walkPart,
  sealed: sealedPart,
  crowd: crowdPart,
  reload: reloadPart,
  scale: scalePart,
  ldif: ldifPart,
  subscriptions: subscriptionsPart,
  changes: changesPart,
  limits: limitsPart,
  signIn: signInPart,
};
