/** The benchmark of LDIF in memory: how long a write takes by the size of the directory, and a small fixture's start. */
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createGateway, type Gateway, type Settings } from '../../src/index.js';
import { BASE, PEOPLE, personDn } from '../support/sample/names.js';
import { largeGroup, person, writeDirectory } from './directory.js';
import { median } from './measure.js';
import type { Report } from './report.js';

const WRITES = 'LDIF in memory: milliseconds for one mutation';
const WARM_UP_ROUNDS = 100;
const ROUNDS = 200;
const STARTS = 15;

const SETTINGS: Settings = {
  writes: true,
  log: { level: 'silent' },
  auth: { anonymous: true, login: true, rules: [{ to: 'anonymous', can: ['read', 'write'] }] },
};

async function timed(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

async function execute(
  gateway: Gateway,
  document: string,
  variables?: Record<string, unknown>,
): Promise<void> {
  const { errors } = await gateway.execute(document, { as: 'anonymous', variables });
  if (errors) throw new Error(errors[0]!.message);
}

/** One round, in order. It leaves the directory at the same size. */
function mutations(people: number, round: number): Record<string, [string, Record<string, unknown>]> {
  const [uid, renamed] = [`new${round}`, `renamed${round}`];
  return {
    add: [
      'mutation ($parent: DN!, $input: InetOrgPersonInput!) { createInetOrgPerson(parent: $parent, input: $input) { dn } }',
      { parent: PEOPLE, input: { uid, cn: uid, sn: 'New', l: 'Lisbon' } },
    ],
    modify: [
      'mutation ($dn: DN!) { updatePerson(dn: $dn, input: { l: "Quito" }) { l } }',
      { dn: person(round * 31) },
    ],
    'join a group of 200': [
      'mutation ($group: DN!, $dn: DN!) { addMembers(group: $group, members: [$dn]) { dn } }',
      { group: largeGroup(people, round), dn: personDn(uid) },
    ],
    rename: [
      'mutation ($dn: DN!, $rdn: String) { moveEntry(dn: $dn, newRdn: $rdn) { dn } }',
      { dn: personDn(uid), rdn: `uid=${renamed}` },
    ],
    delete: ['mutation ($dn: DN!) { deleteEntry(dn: $dn, recursive: true) }', { dn: personDn(renamed) }],
  };
}

async function writeTimes(text: string, people: number): Promise<Record<string, number>> {
  const gateway = await createGateway({ ...SETTINGS, ldif: { text } });
  try {
    // These searches build the indexes, which every write must then update.
    await execute(gateway, `{ search(filter: "(|(uid=a)(cn=a)(l=a)(member=${BASE}))") { totalCount } }`);
    const times: Record<string, number[]> = {};
    for (let round = 0; round < WARM_UP_ROUNDS + ROUNDS; round++) {
      for (const [name, [document, variables]] of Object.entries(mutations(people, round)))
        (times[name] ??= []).push(await timed(() => execute(gateway, document, variables)));
    }
    return Object.fromEntries(Object.entries(times).map(([name, all]) => [name, median(all.slice(-ROUNDS))]));
  } finally {
    await gateway.close();
  }
}

/** How long `createGateway` takes, and then a first query. */
async function startTimes(text: string): Promise<{ ready: number; query: number }> {
  const startedAt = performance.now();
  const gateway = await createGateway({ ...SETTINGS, ldif: { text } });
  const ready = performance.now() - startedAt;
  const query = await timed(() => execute(gateway, '{ person(uid: "u0") { cn } }'));
  await gateway.close();
  return { ready, query };
}

function directoryOf(people: number): string {
  const folder = mkdtempSync(join(tmpdir(), 'dirgraph-bench-'));
  try {
    writeDirectory(join(folder, 'people.ldif'), people);
    return readFileSync(join(folder, 'people.ldif'), 'utf8');
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export async function ldifPart({
  report,
  sizes,
}: {
  report: Report;
  sizes: readonly number[];
}): Promise<void> {
  const tenEntries = `${directoryOf(10_000).split('\n\n', 10).join('\n\n')}\n`;
  const first = await startTimes(tenEntries);
  const others = [];
  while (others.length < STARTS) others.push(await startTimes(tenEntries));
  const later = {
    ready: median(others.map(({ ready }) => ready)),
    query: median(others.map(({ query }) => query)),
  };
  for (const [name, { ready, query }] of Object.entries({ 'first in a process': first, later })) {
    report.row('A gateway on ten entries of LDIF: milliseconds', name, { ready, 'first query': query });
    report.atMost(`Ten entries: ready, ${name}`, ready, 150, ' ms');
  }

  let last: Record<string, number> | undefined;
  for (const people of sizes.filter((size) => size <= 100_000)) {
    const name = `${people.toLocaleString('en')} people`;
    const times = await writeTimes(directoryOf(people), people);
    report.row(WRITES, name, times);
    for (const [write, time] of Object.entries(last ?? {}))
      report.atMost(`${name} in memory: ${write}, time to a tenth as many`, times[write]! / time, 1.5);
    last = times;
  }
}
