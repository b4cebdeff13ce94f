/**
 * The `limits` part: one heavy load after another, each on a new gateway with a heap of 512 MB, while a second caller
 * asks for people. `--load fanOut walk` runs only those. With `--million`, the walk has 1,000,000 people.
 */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { person } from './directory.js';
import { type Row, ROWS, SORTED_WALK, writeHeavyDirectory } from './limits-rows.js';
import { ask, type Target } from './load.js';
import { longestWait } from './measure.js';
import type { Run } from './parts.js';
import type { Server } from './site.js';

const MB = 1024 ** 2;
/** Twice the default `cache.maxMemory`, plus 200 MB. */
const MAX_RSS_MB = 712;
const MAX_WAIT_MS = 250;
const DEFAULT_TTLS = { entryTtl: '5m', searchTtl: '1m', missTtl: '10s' };
/** The first row exceeds the entry budget only with this many. */
const PEOPLE = 100_000;

async function startHeavyDirectory(): Promise<Slapd> {
  const folder = mkdtempSync(join(tmpdir(), 'dirgraph-limits-'));
  try {
    const ldifFile = join(folder, 'people.ldif');
    writeHeavyDirectory(ldifFile, PEOPLE);
    const feed = { modules: ['syncprov'], databaseConfig: 'index entryCSN eq\noverlay syncprov' };
    return await startSlapd({ ldifFile, stats: false, ...feed });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function askForPerson(target: Target, index: number): Promise<unknown> {
  const query = 'query ($dn: DN!) { person(dn: $dn) { cn } }';
  return ask(target, JSON.stringify({ query, variables: { dn: person(index) } }));
}

async function measureRow(server: Server, row: Row, people: number) {
  const second = { url: server.url, headers: row.headers };
  await askForPerson(second, 0);
  await row.prepare?.(server);
  const began = performance.now();
  const running = row.run(server, people);
  let asked = 0;
  const askForAnother = () => askForPerson(second, (++asked * 7919) % people);
  const [outcomes, wait] = await Promise.all([running, longestWait(second, running, askForAnother)]);
  const seconds = (performance.now() - began) / 1000;
  return { outcomes, wait, seconds, rss: (await server.usage()).peakRss / MB };
}

async function reportRow(
  { site, report }: Run,
  { ldapSettings }: Slapd,
  row: Row,
  people: number,
): Promise<void> {
  const { NODE_OPTIONS = '' } = process.env;
  process.env.NODE_OPTIONS = `${NODE_OPTIONS} --max-old-space-size=512`;
  const server = await site
    .dirgraph(ldapSettings, { cache: DEFAULT_TTLS, ...row.settings })
    .finally(() => (process.env.NODE_OPTIONS = NODE_OPTIONS));
  const { outcomes, wait, seconds, rss } = await measureRow(server, row, people);
  await site.clear();
  report.row('Heavy loads, on a heap of 512 MB', `${row.name}: ${[...new Set(outcomes)].sort().join(', ')}`, {
    seconds,
    "another caller's longest wait, ms": wait,
    'peak RSS, MB': rss,
  });
  const unexpected = outcomes.filter((outcome) => !row.allowed.includes(outcome));
  report.atMost(`${row.name}: outcomes other than ${row.allowed.join(', ')}`, unexpected.length, 0, '');
  report.atMost('The same: longest wait', wait, MAX_WAIT_MS, ' ms');
  report.atMost('The same: peak RSS', rss, MAX_RSS_MB, ' MB');
}

export const LOAD_NAMES = [...Object.keys(ROWS), 'walk'];

export async function limitsPart(run: Run): Promise<void> {
  const keys = run.loads;
  const rows = keys.flatMap((key) => ROWS[key] ?? []);
  if (rows.length > 0) {
    const slapd = await startHeavyDirectory();
    try {
      for (const row of rows) await reportRow(run, slapd, row, PEOPLE);
    } finally {
      await slapd.close();
    }
  }
  if (!keys.includes('walk')) return;
  const people = Math.max(...run.sizes);
  const name = `${SORTED_WALK.name}, ${people.toLocaleString('en')} people`;
  await reportRow(run, await run.site.directory(people), { ...SORTED_WALK, name }, people);
}
