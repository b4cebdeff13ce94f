/** `npm run bench`: dirgraph beside its rivals, on real slapd and Redis. docs/reference/performance.md describes the method. */
import { spawnSync } from 'node:child_process';
import { cpus, loadavg, totalmem } from 'node:os';
import { Command, InvalidArgumentError, Option } from 'commander';
import { findProgram } from '../servers/programs.js';
import { ROW_NAMES } from './changing/part.js';
import { LOAD_NAMES } from './limits.js';
import { PARTS, type Run } from './parts.js';
import { Report } from './report.js';
import { Site } from './site.js';
import { workloadsFor } from './workloads.js';

function multipleOf(step: number, text: string): number {
  if (Number(text) > 0 && Number(text) % step === 0) return Number(text);
  throw new InvalidArgumentError(step === 1 ? 'Give a whole number above 0.' : `Give a multiple of ${step}.`);
}

const options = new Command('npm run bench --')
  .addOption(new Option('--part <names...>', 'only these parts').choices(Object.keys(PARTS)))
  .addOption(
    new Option('--workload <names...>', 'only these, in the warm and cold parts').choices(
      Object.keys(workloadsFor(10_000)),
    ),
  )
  .addOption(new Option('--row <names...>', 'only these, in the changing part').choices(ROW_NAMES))
  .addOption(new Option('--load <names...>', 'only these, in the limits part').choices(LOAD_NAMES))
  .option(
    '--size <people...>',
    'the sizes of directory in the changing part',
    (text, sizes: number[] = []) => [...sizes, multipleOf(10_000, text)],
  )
  .option('--rounds <count>', 'the rounds of each row in the changing part', (text) => multipleOf(1, text), 5)
  .option('--quick', 'a rough pass: 10,000 people, short turns and no added latency')
  .option('--cpu', "give rates for a CPU-second of the server's process, for a busy machine")
  .option('--million', 'add 1,000,000 people to the scale and limits parts')
  .addOption(
    new Option('--write', 'rewrite the figures in the docs: with --part, only those tables').conflicts([
      'quick',
      'load',
      'workload',
      'row',
      'size',
    ]),
  )
  .parse()
  .opts<
    {
      part?: string[];
      workload?: string[];
      row?: string[];
      load?: string[];
      size?: number[];
      rounds: number;
    } & Partial<Record<'quick' | 'cpu' | 'million' | 'write', true>>
  >();

const people = options.quick ? 10_000 : 100_000;
const workloads = Object.entries(workloadsFor(people)).filter(
  ([key]) => options.workload?.includes(key) ?? true,
);
const otherLoad = loadavg()[0]!.toFixed(1);
const site = new Site();
try {
  const redisVersion = /redis_version:(\S+)/.exec(await (await site.redis()).client.info('server'))?.[1];
  const slapdVersion = /slapd (\d[\d.]+)/.exec(String(spawnSync(findProgram('slapd'), ['-VV']).stderr))?.[1];
  const report = new Report(
    `${people.toLocaleString('en')} people. Clients, servers, slapd ${slapdVersion} and Redis ${redisVersion} share ` +
      `${cpus().length} cores (${cpus()[0]?.model.trim()}) and ${Math.round(totalmem() / 1024 ** 3)} GB, on Node ${process.versions.node}. ` +
      `The machine's load average before the run was ${otherLoad}.` +
      (options.quick ? ' This is a rough pass, with `--quick`.' : '') +
      (options.cpu ? " Rates are for a CPU-second of the server's process." : ''),
  );
  const run: Run = {
    site,
    report,
    people,
    sizes: [10_000, ...(options.quick ? [] : [100_000]), ...(options.million ? [1_000_000] : [])],
    latencies: options.quick ? [0] : [0, 5],
    workloads: Object.fromEntries(workloads),
    pace: options.quick ? { warmUp: 1, rounds: 3, seconds: 0.3 } : { warmUp: 4, rounds: 15, seconds: 0.3 },
    crowdSeconds: options.quick ? 5 : 60,
    unit: options.cpu ? 'perCpuSecond' : 'perSecond',
    loads: options.load ?? LOAD_NAMES,
    changing: {
      sizes: options.size ?? (options.quick ? [20_000] : [20_000, 100_000]),
      rows: options.row ?? ROW_NAMES,
      rounds: options.rounds,
    },
  };
  for (const name of options.part ?? Object.keys(PARTS)) {
    console.error(`${Math.round(process.uptime())} s: ${name}`);
    // A part that fails, or an interruption, does not cost the figures of the others.
    await PARTS[name]!(run).catch((error: unknown) => {
      console.error(`The ${name} part failed.`, error);
      process.exitCode = 1;
    });
    await site.clear();
    if (options.write) await report.writeDocs({ keepsOtherTables: true });
  }
  console.log(`\n${await report.figures()}\n${await report.targets()}`);
  const isWhole = options.part === undefined && process.exitCode === undefined;
  if (options.write) await report.writeDocs({ keepsOtherTables: !isWhole });
} finally {
  await site.close();
}
