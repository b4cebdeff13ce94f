/** Runs either version of the gateway, through its public interface alone. */
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Gateway } from '../../src/index.js';
import { type CliOptions, spawnCommand } from '../support/cli.js';
import { clientOf, type GraphqlResponse } from '../support/gateway.js';

export const fixturePath = (name: string) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));
export const readFixture = (name: string) => JSON.parse(readFileSync(fixturePath(name), 'utf8'));

export const bearer = (token: string) => ({ authorization: `Bearer ${token}` });

/** Runs a command to its end. */
export function run(command: string[], options?: CliOptions) {
  const { child, exited } = spawnCommand(command, options);
  child.stdin.end();
  return exited;
}

/** `dirgraph serve` on a free port, once it can answer. */
export async function serve(cli: string[], args: string[], options?: CliOptions) {
  const { child, output, exited } = spawnCommand([...cli, 'serve', '--port', '0', ...args], options);
  const origin = await new Promise<string>((resolve, reject) => {
    child.stdout.on('data', () => {
      const found = /listening on (\S+)\/graphql\n/.exec(output.stdout);
      if (found) resolve(found[1]!);
    });
    exited.then(({ code, stderr }) => reject(new Error(`serve exited with ${code}: ${stderr}`)), reject);
  });
  return {
    ...clientOf(origin),
    close() {
      child.kill('SIGTERM');
      return exited;
    },
  };
}

/** Calls `use` with the path of a temporary file that holds the text. */
export async function withFile<T>(text: string, use: (file: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'dirgraph-release-'));
  try {
    writeFileSync(join(folder, 'file'), text);
    return await use(join(folder, 'file'));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export function serveWith(cli: string[], settings: object) {
  return withFile(JSON.stringify(settings), (file) => serve(cli, ['--config', file]));
}

/** Sends a request to an embedded gateway. */
export function send(gateway: Gateway, path: string, init?: RequestInit): Promise<Response> {
  return gateway.fetch(new Request(new URL(path, 'http://localhost'), init), '127.0.0.1');
}

/** Sends an operation to an embedded gateway. */
export async function post(gateway: Gateway, query: string, headers = {}): Promise<GraphqlResponse> {
  const response = await send(gateway, '/graphql', {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify({ query }),
  });
  return (await response.json()) as GraphqlResponse;
}
