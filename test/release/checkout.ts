/** The released version, built from this repository's history with the dependencies that it locked. */
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { spawnCommand } from '../support/cli.js';

const RELEASE_COMMIT = 'd8190216adf062f90c747dafaff39a1d8932fb24';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const CACHE = join(ROOT, 'node_modules/.cache/dirgraph');

// `npm run` passes on this project's own npm settings, which must not apply to the release's install.
const WITHOUT_PROJECT_SETTINGS = Object.fromEntries(
  Object.keys(process.env)
    .filter((name) => /^npm_config_(local_prefix|allow_scripts)/.test(name))
    .map((name) => [name, undefined]),
);

export interface Checkout {
  readonly folder: string;
  /** The command line of its `dirgraph`. */
  readonly cli: string[];
}

/** Builds the commit on first use, and keeps it under node_modules/.cache. */
export async function checkOutRelease(commit = RELEASE_COMMIT): Promise<Checkout> {
  const folder = join(CACHE, commit);
  if (!existsSync(folder)) await build(commit, folder);
  return { folder, cli: [process.execPath, join(folder, 'dist/cli/main.js')] };
}

async function build(commit: string, folder: string): Promise<void> {
  await run(['git', 'cat-file', '-e', `${commit}^{commit}`], ROOT).catch((cause) => {
    throw new Error(
      `The released commit ${commit} is not in this clone. Use a full clone, or run: git fetch --unshallow`,
      { cause },
    );
  });
  mkdirSync(CACHE, { recursive: true });
  // Renamed only when complete, so that an interrupted build is never taken for a cached one.
  const draft = mkdtempSync(`${folder}-`);
  try {
    const archive = join(draft, 'source.tar');
    await run(['git', 'archive', '--output', archive, commit], ROOT);
    await run(['tar', '-xf', archive], draft);
    const quietly = ['--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
    await run(['npm', 'ci', '--omit=dev', ...quietly], draft);
    const compiler = createRequire(import.meta.url).resolve('typescript/bin/tsc');
    await run([process.execPath, compiler, '--noCheck', '--declaration', 'false'], draft);
    // Another test run may have built it meanwhile.
    if (!existsSync(folder)) renameSync(draft, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

async function run(command: string[], cwd: string): Promise<void> {
  const { code, stdout, stderr } = await spawnCommand(command, { cwd, env: WITHOUT_PROJECT_SETTINGS }).exited;
  if (code !== 0) throw new Error(`${command.join(' ')} ended with ${code}:\n${stdout}${stderr}`);
}
