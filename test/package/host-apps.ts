/**
 * Apps that have installed the packed dirgraph. The tarball and each app are made on first use, and then shared by
 * all the test files of a run. So a test writes only to a folder of its own within an app.
 */
import { cpSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, vi } from 'vitest';
import { codeBlocksOf } from '../docs/pages.js';
import { checkOutRelease } from '../release/checkout.js';
import { commitWorkingTree, ROOT, succeed } from './support.js';

const APPS = fileURLToPath(new URL('apps', import.meta.url));

/** Calls `make` with a new folder in the first process that asks for `name`. The others wait for its result. */
async function once(name: string, make: (folder: string) => Promise<string>): Promise<string> {
  const folder = join(process.env.TEST_SHARED_FOLDER!, name);
  const outcomeFile = `${folder}.json`;
  // Only the call that creates the folder gets its path back.
  if (mkdirSync(folder, { recursive: true }) !== undefined) {
    const outcome = await make(folder).then(
      (value) => ({ value }),
      (error) => ({ error: String(error) }),
    );
    writeFileSync(`${outcomeFile}.draft`, JSON.stringify(outcome));
    renameSync(`${outcomeFile}.draft`, outcomeFile);
  }
  await vi.waitUntil(() => existsSync(outcomeFile), { timeout: 600_000, interval: 200 });
  const { value, error } = JSON.parse(readFileSync(outcomeFile, 'utf8'));
  if (error) throw new Error(error);
  return value;
}

/** The path of `node` in Node's long-term-support release. */
export function ltsNode(): Promise<string> {
  return once('lts', async (folder) => {
    const command = ['sh', join(ROOT, '.ci/with-lts.sh'), 'node', '-p', 'process.execPath'];
    return (await succeed(command, { cwd: folder, env: { LTS_FOLDER: folder } })).stdout.trim();
  });
}

/** Put it before a command to run that on Node's long-term-support release. */
export async function onLts(): Promise<string[]> {
  return ['env', `LTS_NODE=${await ltsNode()}`, 'sh', join(ROOT, '.ci/with-lts.sh')];
}

/** A git repository of the working tree. */
export function sharedRepository(): Promise<string> {
  return once('repository', (folder) => commitWorkingTree(folder).then(() => folder));
}

/** What `npm pack` makes in a fresh clone. */
export function sharedTarball(): Promise<string> {
  return once('packed', async (cwd) => {
    await succeed(['git', 'clone', '-q', await sharedRepository(), '.'], { cwd });
    writeFileSync(join(cwd, 'dirgraph.yaml'), '# A developer’s own settings must stay behind.\n');
    const { stdout } = await succeed(['npm', 'pack', '--json'], { cwd });
    return join(cwd, JSON.parse(stdout)[0].filename);
  });
}

/** The command line of the released `dirgraph`. */
export async function sharedReleaseCli(): Promise<string[]> {
  await once('release', async () => (await checkOutRelease()).folder);
  return (await checkOutRelease()).cli;
}

/** A copy of apps/NAME and of apps/programs, after a plain `npm install` of the tarball that gave no warning. */
export function hostApp(name: 'full' | 'graphql-16.10' | 'graphql-17' | 'yoga-6'): Promise<string> {
  return once(name, async (cwd) => {
    for (const folder of [name, 'programs']) cpSync(join(APPS, folder), cwd, { recursive: true });
    const needsLts = name === 'graphql-17' || name === 'yoga-6';
    const install = [...(needsLts ? await onLts() : []), 'npm', 'install', await sharedTarball()];
    const { stdout, stderr } = await succeed(install, { cwd });
    expect(stdout + stderr).not.toMatch(/EBADENGINE|ERESOLVE/);
    return cwd;
  });
}

/** Runs a program that prints JSON, and parses that. */
export async function outputOf(command: string[], cwd: string, env?: Record<string, string>) {
  return JSON.parse((await succeed(command, { cwd, env })).stdout);
}

/** Writes each code block of a page that begins with a file's name, such as `// app/route.ts`, to that file. */
export function writeFilesOf(page: string, folder: string): void {
  for (const { text } of codeBlocksOf(page)) {
    const [firstLine, name] = /^\/\/ (\S+\.\w+)\n/.exec(text) ?? [];
    if (!firstLine || !name) continue;
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text.slice(firstLine.length));
  }
}
