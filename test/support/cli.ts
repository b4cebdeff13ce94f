import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { type Client, clientOf } from './gateway.js';

/** The command line of the real program, as bundle-cli.ts has compiled it for this run of the tests. */
export const CLI = [process.execPath, process.env.TEST_CLI_BUNDLE!];

/** The URL of src/index.ts from the same bundle, for a script in another process to import. */
export const LIBRARY_URL = process.env.TEST_LIBRARY_BUNDLE!;

/** The default working folder. The root of a clone may hold the developer's own dirgraph.yaml, as in the tutorial. */
const NO_SETTINGS = import.meta.dirname;

export interface CliOptions {
  env?: Record<string, string>;
  input?: string | Buffer;
  cwd?: string;
}

export interface CliResult {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Running {
  child: ChildProcessWithoutNullStreams;
  /** What it has printed so far. */
  output: { stdout: string; stderr: string };
  exited: Promise<CliResult>;
}

/** Starts a program with none of this shell's DIRGRAPH_ variables, and collects its output. */
export function spawnCommand(
  [program, ...args]: string[],
  { env, cwd = NO_SETTINGS }: CliOptions = {},
): Running {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('DIRGRAPH_'));
  const child = spawn(program!, args, { cwd, env: { ...Object.fromEntries(inherited), ...env } });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  // A command with a usage error never reads its input.
  child.stdin.on('error', () => {});
  const exited = new Promise<CliResult>((resolve, reject) => {
    child.on('error', reject).on('close', (code) => resolve({ code, ...output }));
  });
  return { child, output, exited };
}

export function runCli(args: string[], options: CliOptions = {}): Promise<CliResult> {
  const { child, exited } = spawnCommand([...CLI, ...args], options);
  child.stdin.end(options.input);
  return exited;
}

/** `dirgraph serve` on a free port, once it can answer. `args` are its flags. */
export async function spawnGateway(
  args: string[] = [],
  options: CliOptions = {},
): Promise<Client & Running & { close(): Promise<CliResult> }> {
  const running = spawnCommand([...CLI, 'serve', '--port', '0', ...args], options);
  const { child, output, exited } = running;
  const origin = await new Promise<string>((resolve, reject) => {
    child.stdout.on('data', () => {
      const found = /listening on (\S+)\/graphql\n/.exec(output.stdout);
      if (found) resolve(found[1]!);
    });
    exited.then(
      ({ code, stderr }) => reject(new Error(`dirgraph serve exited with ${code}: ${stderr}`)),
      reject,
    );
  });
  return {
    ...clientOf(origin),
    ...running,
    close() {
      child.kill('SIGTERM');
      return exited;
    },
  };
}
