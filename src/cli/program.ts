/** The commands and their flags. Each command is loaded only when it runs, so that help is instant. */
import { Command, CommanderError, Option } from 'commander';
import { DirgraphError, SetupError } from '../common/errors.js';
import { DESCRIPTION, VERSION } from '../common/package-files.js';
import type { ExportOptions } from './export.js';
import type { QueryOptions } from './query.js';
import type { SchemaOptions } from './schema.js';
import { type Setup, setUp, setUpOneShot, warnIfSample, withSettingFlags } from './set-up.js';

const EXIT_FAILURE = 1;
const EXIT_USAGE = 2;

function createProgram(exitWith: (code: number) => void): Command {
  const program = new Command('dirgraph')
    .description(DESCRIPTION)
    .version(VERSION)
    .exitOverride()
    .configureOutput({
      // Commander echoes an unknown option with its value. Drop the value: `--bind-password=…` is a likely mistake.
      outputError: (text, write) =>
        write(text.replace(/^error:/, 'dirgraph:').replace(/(option '-(?:-[^=]*(?==)|\w))[^]*'/, "$1'")),
    });

  /** Runs a command that ends by itself. The sample warning comes last, so that a usage error is the only message. */
  async function runOneShot(setup: Setup, run: (setup: Setup) => Promise<boolean>): Promise<void> {
    if (!(await run(setup))) exitWith(EXIT_FAILURE);
    warnIfSample(setup);
  }

  const serve = program
    .command('serve')
    .description('Run the gateway. With no source, it serves a sample directory.');
  withSettingFlags(serve, { listens: true }).action(async () => {
    const { runServe } = await import('./serve.js');
    await runServe(serve);
  });

  const query = program
    .command('query')
    .description('Run one operation and print the JSON response.')
    .argument('<query>', 'The GraphQL document, or - to read it from standard input.')
    .option('--variables <json>', 'The variables, as a JSON object.')
    .option('--operation-name <name>', 'Which operation to run, if the document has several.')
    .option('--explain', 'List the LDAP operations and cache hits in extensions.explain.')
    .option('--fresh', 'Read from the directory, bypassing the cache.');
  withSettingFlags(query).action(async (text: string, options: QueryOptions) => {
    const { runQuery } = await import('./query.js');
    await runOneShot(await setUpOneShot(query), (setup) => runQuery(text, options, setup));
  });

  const schema = program
    .command('schema')
    .description('Print the GraphQL schema of the directory, or save or check a snapshot of it.')
    .addOption(new Option('--format <format>', 'How to print it.').choices(['sdl', 'mermaid']).default('sdl'))
    .addOption(new Option('--save <file>', 'Write a snapshot, for schema.snapshot.').conflicts('format'))
    .addOption(
      new Option(
        '--check <file>',
        'List how the directory differs from a snapshot; exit 1 if a client would break.',
      ).conflicts(['format', 'save']),
    );
  withSettingFlags(schema).action(async (options: SchemaOptions) => {
    const { runSchema } = await import('./schema.js');
    await runOneShot(await setUpOneShot(schema), (setup) => runSchema(options, setup));
  });

  const doctor = program
    .command('doctor')
    .description('Check the directory and Redis, and say how to fix what is wrong.');
  withSettingFlags(doctor).action(async () => {
    const { runDoctor } = await import('./doctor.js');
    await runOneShot(await setUp(doctor), runDoctor);
  });

  const exporting = program
    .command('export')
    .description('Write entries, or who is in which group, to standard output.')
    .option(
      '--filter <filter>',
      'Only the entries, or with --memberships the groups, that match this LDAP filter.',
    )
    .option(
      '--attributes <names>',
      'Only these attributes, separated by commas. With --memberships: more columns, from each member.',
    )
    .addOption(
      new Option('--format <format>', 'Default: ldif, or csv with --memberships.').choices([
        'ldif',
        'jsonl',
        'csv',
      ]),
    )
    .option('--memberships', 'A row for each member of each group.')
    .option('--nested', 'With --memberships: include the members of nested groups.');
  withSettingFlags(exporting).action(async (options: ExportOptions) => {
    const { runExport } = await import('./export.js');
    await runOneShot(await setUpOneShot(exporting), (setup) => runExport(options, setup).then(() => true));
  });

  return program;
}

/** Resolves to the exit code. It rejects only on a bug in dirgraph, so that the stack is printed. */
export async function runProgram(argv: readonly string[]): Promise<number> {
  let exitCode = 0;
  try {
    await createProgram((code) => (exitCode = code)).parseAsync(argv);
    return exitCode;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT_USAGE;
    if (!(error instanceof SetupError || error instanceof DirgraphError)) throw error;
    process.stderr.write(`dirgraph: ${error.message}\n`);
    return error instanceof SetupError ? EXIT_USAGE : EXIT_FAILURE;
  }
}
