import { cpSync, existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { type CliOptions, type CliResult, type Running, spawnCommand } from '../support/cli.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

// `npm run` lends its children this project's programs and npm settings, which a user's shell would not have.
const AS_A_USER = {
  ...Object.fromEntries(
    Object.keys(process.env)
      .filter((name) =>
        /^(npm_(?!config_)|npm_config_(local_prefix|omit_lock|allow_scripts)|NODE_(ENV|PATH)$)/.test(name),
      )
      .map((name) => [name, undefined]),
  ),
  PATH: process.env
    .PATH!.split(delimiter)
    .filter((folder) => !folder.includes('node_modules'))
    .join(delimiter),
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
};

export function launch(command: string[], { cwd, env }: CliOptions): Running {
  return spawnCommand(command, { cwd, env: { ...AS_A_USER, ...env } });
}

/** Runs a command to its end, and rejects with its output if it fails. */
export async function succeed(command: string[], options: CliOptions): Promise<CliResult> {
  const { child, exited } = launch(command, options);
  child.stdin.end();
  const result = await exited;
  if (result.code === 0) return result;
  throw new Error(`${command.join(' ')} ended with ${result.code}:\n${result.stdout}${result.stderr}`);
}

/** The origin that a server prints once it answers. */
export function originOf({ child, output, exited }: Running): Promise<string> {
  return new Promise((resolve, reject) => {
    child.stdout.on('data', () => {
      const found = /listening on (https?:\/\/[^/]+)\//.exec(output.stdout);
      if (found) resolve(found[1]!);
    });
    exited.then(({ code, stderr }) => reject(new Error(`It exited with ${code}: ${stderr}`)), reject);
  });
}

/** Expects the GraphiQL page at `url`, and every file that it links to. */
export async function expectGraphiql(url: string): Promise<void> {
  const html = await (await fetch(url, { headers: { accept: 'text/html' } })).text();
  const assets = [...html.matchAll(/(?:src|href)="(?!data:)([^"]+)"/g)].map(
    ([, path]) => new URL(path!, url),
  );
  expect(assets.length).toBeGreaterThan(1);
  for (const asset of assets) {
    const response = await fetch(asset);
    expect(response.status, asset.pathname).toBe(200);
    expect(await response.text()).not.toBe('');
  }
}

/** Makes a repository of the working tree, so that changes are tested before they are committed. */
export async function commitWorkingTree(to: string): Promise<void> {
  const { stdout } = await succeed(['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: ROOT,
  });
  for (const path of stdout.split('\0')) {
    if (path !== '' && existsSync(join(ROOT, path))) cpSync(join(ROOT, path), join(to, path));
  }
  const env = { GIT_CONFIG_GLOBAL: '/dev/null' };
  const git = ['git', '-c', 'user.name=Test', '-c', 'user.email=test@example.com'];
  for (const args of ['init -q', 'add -A', 'commit -q -m Test']) {
    await succeed([...git, ...args.split(' ')], { cwd: to, env });
  }
}
