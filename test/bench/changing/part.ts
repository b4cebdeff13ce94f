/** The part of the benchmark in which the directory changes, while logged-in callers read through two gateways. */
import { person } from '../directory.js';
import { median, ratio } from '../measure.js';
import type { Report } from '../report.js';
import type { Site } from '../site.js';
import { checkLists, checkMemberCount } from './agreement.js';
import { BULK_DELETES, CHANGE_KINDS, UNLINKED, UNUSED_GROUP } from './changes.js';
import { deploy } from './deployment.js';
import { MEMBER_COUNT, Traffic, usualMix } from './traffic.js';
import { measureBulk, type Measured, measureSteady, warmUp } from './turns.js';

export interface ChangingOptions {
  readonly sizes: readonly number[];
  /** Of `ROW_NAMES`. */
  readonly rows: readonly string[];
  readonly rounds: number;
}

interface ChangingRun {
  readonly site: Site;
  readonly report: Report;
  readonly changing: ChangingOptions;
}

export const ROW_NAMES = [...Object.keys(CHANGE_KINDS), 'bulk', 'count'];

const COUNTED_MEMBERS = 50_000;

const withCommas = (count: number): string => count.toLocaleString('en');

/** By nearest rank, so with fewer than 100 values it is the largest. */
function p99(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * 0.99) - 1]!;
}

function addRow(report: Report, people: number, name: string, measured: Measured): void {
  const { quiet, changing, changesPerSecond, entriesPerChange, visibleMs } = measured;
  report.row(`A changing directory of ${withCommas(people)} people: two gateways, logged-in callers`, name, {
    'changes a second': changesPerSecond,
    'requests a second, quiet': median(quiet),
    changing: median(changing),
    'to quiet': ratio(changing, quiet),
    'entries read for a change': entriesPerChange,
    'visible, median ms': median(visibleMs),
    'p99 ms': p99(visibleMs),
  });
}

async function measureSize(
  { site, report, changing: { rows, rounds } }: ChangingRun,
  people: number,
): Promise<void> {
  const deployment = await deploy(site, people, {
    unlinked: UNLINKED,
    groups: { [UNUSED_GROUP]: [person(0)] },
  });
  const announce = (row: string) =>
    console.error(`${Math.round(process.uptime())} s: ${row}, ${withCommas(people)} people`);
  try {
    const traffic = new Traffic(deployment, usualMix(deployment));
    const conditions = { deployment, traffic, rounds, quietRate: await warmUp(deployment, traffic) };
    for (const [row, kind] of Object.entries(CHANGE_KINDS).filter(([key]) => rows.includes(key))) {
      announce(row);
      const measured = await measureSteady(conditions, kind);
      await checkLists(deployment);
      addRow(report, people, kind.name, measured);
      report.atLeast(
        `${withCommas(people)} people, ${kind.name}: throughput, to quiet`,
        ratio(measured.changing, measured.quiet),
        0.8,
      );
      report.atLeast(
        'The same: changes made, to those planned',
        measured.changesPerSecond / kind.perSecond,
        0.9,
      );
      report.atMost('The same: entries read for each change', measured.entriesPerChange, 25, '');
      report.atMost('The same: visible on both gateways, median', median(measured.visibleMs), 100, ' ms');
      report.atMost('The same: visible on both gateways, p99', p99(measured.visibleMs), 1000, ' ms');
    }
    if (rows.includes('bulk')) {
      announce('bulk');
      const { all, first } = await measureBulk(conditions);
      await checkLists(deployment);
      addRow(report, people, `A job of ${withCommas(BULK_DELETES)} deletes`, all);
      addRow(report, people, 'The first such job after start-up', first);
      report.atLeast(
        `${withCommas(people)} people, bulk deletes: throughput, to quiet`,
        ratio(all.changing, all.quiet),
        0.5,
      );
    }
    report.atMost(`${withCommas(people)} people: failed requests`, traffic.failed, 0, '');
  } finally {
    await deployment.close();
  }
  await site.clear();
}

/** The group has a directory of its own, as it would slow the server's searches for members in the other rows. */
async function measureCount({ site, report, changing: { rounds } }: ChangingRun): Promise<void> {
  console.error(`${Math.round(process.uptime())} s: count`);
  const everyone = Array.from({ length: COUNTED_MEMBERS }, (_none, index) => person(index));
  const deployment = await deploy(site, COUNTED_MEMBERS, { groups: { everyone } });
  try {
    const traffic = new Traffic(deployment, { pattern: [MEMBER_COUNT], clients: 1 });
    const conditions = { deployment, traffic, rounds, quietRate: await warmUp(deployment, traffic) };
    const { quiet, changing, entriesPerChange } = await measureSteady(conditions, CHANGE_KINDS.modify);
    await checkMemberCount(deployment);
    const msPerRequest = (rates: number[]): number => (deployment.gateways.length * 1000) / median(rates);
    const name = `${withCommas(COUNTED_MEMBERS)} members`;
    report.row('The count of a cached group', name, {
      'quiet, ms': msPerRequest(quiet),
      'with 50 modifies a second, ms': msPerRequest(changing),
      'entries read for a change': entriesPerChange,
    });
    report.atLeast(`The count of ${name} during modifies: throughput, to quiet`, ratio(changing, quiet), 0.8);
    report.atMost('The same: entries read for each change', entriesPerChange, 25, '');
    report.atMost('The same: failed requests', traffic.failed, 0, '');
  } finally {
    await deployment.close();
  }
}

export async function changingPart(run: ChangingRun): Promise<void> {
  const { sizes, rows } = run.changing;
  if (rows.some((row) => row !== 'count')) for (const people of sizes) await measureSize(run, people);
  if (rows.includes('count')) await measureCount(run);
}
