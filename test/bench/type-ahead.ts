/** The part of the benchmark for the name index: its build and size, and type-ahead on texts that are never repeated. */
import { ok } from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { Attribute, Change, Client } from 'ldapts';
import { CHANGE_KINDS, type ChangeKind, UNLINKED } from './changing/changes.js';
import type { Deployment } from './changing/deployment.js';
import { person, personRecord, typedName } from './directory.js';
import { ask, encode, load, sendAll, type Target } from './load.js';
import { checkAgreement, CLIENTS, eachOf, inTurns, longestWait, median, medians, ratio } from './measure.js';
import type { Run } from './parts.js';
import type { Server } from './site.js';

const MB = 1024 ** 2;
/** `typedName` gives this many different texts, which between them match everyone. */
const TYPED_NAMES = 5000;
/** More than any contender answers. */
const MAX_PER_SECOND = 40_000;
const [CHANGING_ROUNDS, CHANGING_SECONDS] = [5, 0.5];
const INDEX_TIMEOUT_MS = 120_000;

function bodyOf(text: string, first = 10): string {
  const query = `query ($text: String) { people(text: $text, first: ${first}) { nodes { dn cn mail } } }`;
  return JSON.stringify({ query, variables: { text } });
}

/** Starts the build of a gateway's name index, and resolves when `text` no longer warns that it is not ready. */
export async function untilIndexed({ url, headers }: Target): Promise<void> {
  const init = {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: bodyOf('zzz'),
  };
  for (const began = performance.now(); performance.now() - began < INDEX_TIMEOUT_MS; await delay(20)) {
    const { extensions } = (await (await fetch(url, init)).json()) as { extensions?: object };
    if (!extensions) return;
  }
  throw new Error(`${url} did not build its name index in ${INDEX_TIMEOUT_MS} ms.`);
}

/** What is in the search box after each keystroke, for every name in both orders. Each text comes once, shuffled. */
function keystrokes(people: number): string[] {
  const texts = new Set<string>();
  for (let index = 0; index < people; index++) {
    const [given, surname] = personRecord(index)[2]!.slice('cn: '.length).toLowerCase().split(' ');
    for (const name of [`${given} ${surname}`, `${surname} ${given}`])
      for (let length = 1; length <= name.length; length++) texts.add(name.slice(0, length).trim());
  }
  const all = [...texts];
  for (let last = all.length - 1, seed = 1; last > 0; last--) {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    const other = Math.floor((seed / 2 ** 32) * (last + 1));
    [all[last], all[other]] = [all[other]!, all[last]!];
  }
  return all;
}

/** The texts of the warm part, which one person in 5,000 matches. Each comes again in other cases, and so as a new text. */
function recased(): string[] {
  return Array.from({ length: TYPED_NAMES * 2 ** 6 }, (_none, n) => {
    const cases = Math.floor(n / TYPED_NAMES);
    let at = 0;
    return typedName((n * 23) % TYPED_NAMES)
      .toLowerCase()
      .replace(/\w/g, (letter) => ((cases >> at++) & 1 ? letter : letter.toUpperCase()));
  });
}

/** Sends one server the texts in order. With `--quick` there are too few, and they start again. */
function typist(server: Server, texts: readonly string[], unit: Run['unit']) {
  let requests: Buffer[] = [];
  let encoded = 0;
  /** Resolves to the rate of one turn. `meanwhile` starts with the turn. */
  return async (seconds: number, meanwhile?: () => Promise<unknown>): Promise<number> => {
    while (requests.length < seconds * MAX_PER_SECOND)
      requests.push(encode(server, bodyOf(texts[encoded++ % texts.length]!)));
    const before = await server.usage();
    const end = performance.now() + seconds * 1000;
    let sent = 0;
    const next = () => (performance.now() < end ? requests[sent++] : undefined);
    const [outcome] = await Promise.all([sendAll(server, CLIENTS, next), meanwhile?.()]);
    if (outcome.failed > 0) throw new Error(`${server.url} failed a request: ${outcome.firstFailure}`);
    requests = requests.slice(sent);
    const cpuSeconds = (await server.usage()).cpuSeconds - before.cpuSeconds;
    return outcome.answered / (unit === 'perSecond' ? outcome.seconds : cpuSeconds);
  };
}

/** Gives the nth person a second surname, which the index must take in. */
const NEW_NAMES: ChangeKind = {
  name: '50 changes of name',
  perSecond: 50,
  nth({ ldap }, n) {
    const modification = new Attribute({ type: 'sn', values: [`Åkesson-Wren${n}x`] });
    return {
      uids: [`u${n}`],
      apply: () => ldap.modify(person(n), new Change({ operation: 'add', modification })),
      isVisibleOn: async (gateway) =>
        (await ask(gateway, bodyOf(`akesson wren${n}x`))).people.nodes.length === 1,
    };
  },
};

export async function typeAheadPart({ site, report, people, pace, unit }: Run): Promise<void> {
  const slapd = await site.writableDirectory(people, { unlinked: UNLINKED });
  const direct = await site.rival('direct', slapd.ldapSettings);
  const dirgraph = await site.dirgraph(slapd.ldapSettings);

  await ask(dirgraph, '{"query":"{ people(first: 1) { nodes { cn } } }"}');
  const before = await dirgraph.usage(true);
  const began = performance.now();
  const built = untilIndexed(dirgraph).then(() => (performance.now() - began) / 1000);
  const wait = await longestWait(dirgraph, built);
  const indexMb = ((await dirgraph.usage(true)).held - before.held) / MB;
  report.row('The name index', `${people.toLocaleString('en')} people`, {
    'seconds to build': await built,
    "another caller's longest wait, ms": wait,
    'retained, MB': indexMb,
  });
  report.atMost('The name index: memory', indexMb, 60, ' MB');

  const texts = keystrokes(people);
  // Where more than 40 match, direct ranks only the 40 that the server sends first.
  const selective = texts.slice(-100).filter((text) => /^\w+ \w{3,}$/.test(text));
  await checkAgreement(
    { direct, dirgraph },
    { name: 'Type-ahead', bodies: selective.map((text) => bodyOf(text)) },
  );
  const typists = (of: readonly string[]) =>
    eachOf({ direct, dirgraph }, (server) => typist(server, of, unit));
  const type = typists(texts);
  const compare = async (
    name: string,
    turns: typeof type,
    warmUp: number,
    rounds: number,
  ): Promise<number> => {
    const trials = eachOf(turns, (turn) => (round: number) => turn(round === 0 ? warmUp : pace.seconds));
    const rates = await inTurns(trials, rounds, 1);
    const times = ratio(rates.dirgraph, rates.direct);
    report.row('Type-ahead on texts not seen before: requests a second', name, {
      ...medians(rates),
      'to direct': times,
    });
    return times;
  };
  // It is short, because each request leaves its matches in the cache.
  await compare('Keystrokes, with most matches not cached', type, pace.warmUp / 4, 3);
  const everyone = Array.from({ length: TYPED_NAMES }, (_none, n) => bodyOf(typedName(n), 1000));
  await load(dirgraph, everyone, { clients: CLIENTS });
  for (const [name, turns] of Object.entries({ Keystrokes: type, '20 matches': typists(recased()) })) {
    const times = await compare(name, turns, pace.warmUp / 2, pace.rounds);
    report.atLeast(`Type-ahead on texts not seen before (${name.toLowerCase()}), to direct`, times, 5);
  }

  const ldap = new Client({ url: slapd.url });
  try {
    await ldap.bind(slapd.rootDn, slapd.rootPassword);
    // These kinds of change use nothing else of a deployment.
    const deployment = { ldap, linked: people - UNLINKED } as Deployment;
    for (const kind of [CHANGE_KINDS.modify, NEW_NAMES, CHANGE_KINDS.delete]) {
      let made = 0;
      const change = (): Promise<unknown> =>
        Promise.all(
          Array.from({ length: kind.perSecond * CHANGING_SECONDS }, (_none, n) =>
            delay((n * 1000) / kind.perSecond).then(() => kind.nth(deployment, made++).apply()),
          ),
        );
      const { quiet, changing } = await inTurns(
        {
          quiet: () => type.dirgraph(CHANGING_SECONDS),
          changing: () => type.dirgraph(CHANGING_SECONDS, change),
        },
        CHANGING_ROUNDS,
        1,
      );
      const isVisible = await kind.nth(deployment, 0).isVisibleOn(dirgraph);
      ok(isVisible, `${kind.name}: the gateway does not show the first change.`);
      report.row('Type-ahead on texts not seen before, with these changes each second', kind.name, {
        quiet: median(quiet),
        changing: median(changing),
        'to quiet': ratio(changing, quiet),
      });
      report.atLeast(`Type-ahead, ${kind.name}: throughput, to quiet`, ratio(changing, quiet), 0.8);
    }
  } finally {
    await ldap.unbind();
  }
}
