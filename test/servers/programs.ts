import { type ChildProcess, fork } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

// Homebrew keeps OpenLDAP off the PATH, because macOS ships an old one; Debian gives only root /usr/sbin.
const FOLDERS = [
  ...['/opt/homebrew', '/usr/local'].flatMap((prefix) =>
    ['libexec', 'sbin', 'bin'].map((folder) => `${prefix}/opt/openldap/${folder}`),
  ),
  ...(process.env.PATH ?? '').split(delimiter),
  '/usr/sbin',
];

export function locate(name: string): string | undefined {
  return FOLDERS.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

export function findProgram(name: string): string {
  if (process.env.TEST_FORBID_SERVERS) {
    throw new Error(
      `A unit test tried to run ${name}. Import test/servers statically, which makes the file an integration test.`,
    );
  }
  const path = locate(name);
  if (!path)
    throw new Error(
      `${name} is not installed. \`npm test\` and \`npm run test:servers\` get what they need.`,
    );
  return path;
}

interface ProgramResult {
  id: number;
  /** The exit code or signal, unless the program succeeded. */
  failure?: number | string;
  stdout: string;
  stderr: string;
}

let runner: ChildProcess | undefined;
let lastId = 0;
const pending = new Map<number, (result: ProgramResult) => void>();

function startRunner(): ChildProcess {
  const child = fork(new URL('./program-runner.js', import.meta.url), { execArgv: [], stdio: 'ignore' });
  child.on('message', (result: ProgramResult) => {
    pending.get(result.id)!(result);
    pending.delete(result.id);
    if (pending.size === 0) child.channel?.unref();
  });
  child.unref();
  return child;
}

/**
 * Runs a program to its end and returns its output. Rejects with its error output if it fails.
 *
 * A small helper process starts the program, because the cost of a fork grows with the parent's memory:
 * 1 ms at 40 MB, and 19 ms at 500 MB.
 */
export async function run(
  name: string,
  args: readonly string[],
  { input, env }: { input?: string; env?: Record<string, string> } = {},
): Promise<string> {
  const path = findProgram(name);
  const id = ++lastId;
  runner ??= startRunner();
  runner.channel?.ref();
  runner.send({ id, path, args, input, env: { ...process.env, ...env }, cwd: process.cwd() });
  const { failure, stdout, stderr } = await new Promise<ProgramResult>((resolve) => pending.set(id, resolve));
  if (failure !== undefined) throw new Error(`${name} ended with ${failure}: ${stderr || stdout}`);
  return stdout;
}
