import { spawn } from 'node:child_process';
import { once } from 'node:events';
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

/** Runs a program to its end and returns what it printed. Rejects with its complaint if it fails. */
export async function run(
  name: string,
  args: readonly string[],
  options: { input?: string; env?: Record<string, string> } = {},
): Promise<string> {
  const child = spawn(findProgram(name), args, { env: { ...process.env, ...options.env } });
  let output = '';
  let complaint = '';
  child.stdout.setEncoding('utf8').on('data', (text) => (output += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (complaint += text));
  // A program that fails may not read all of its input. Its status says more than the broken pipe.
  child.stdin.on('error', () => {}).end(options.input);
  const [status, signal] = await once(child, 'close');
  if (status !== 0) throw new Error(`${name} ended with ${status ?? signal}: ${complaint || output}`);
  return output;
}
