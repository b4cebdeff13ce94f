// What a fresh clone needs before anything runs. Plain Node, as nothing is installed yet.
import { spawnSync } from 'node:child_process';
import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

/** Installs the dependencies, unless they are as new as the lock file. */
export function install() {
  const isCurrent = modified('node_modules/.package-lock.json') >= modified('package-lock.json');
  // An install with --omit=dev is current too, but has no compiler.
  if (isCurrent && modified('node_modules/typescript')) return;
  console.error('Installing dependencies…');
  // Through a shell, because npm is a batch file on Windows. Without scripts, or `prepare` would build.
  const command = 'npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error';
  if (!succeeds(command, [], { shell: true })) process.exit(1);
}

/** Compiles src/, unless dist/ is as new as all of it. It leaves the slow type check to `npm run build`. */
export function build() {
  // Folders are in the list too: theirs is the only trace that a deleted file leaves.
  const within = (folder) =>
    readdirSync(join(root, folder), { recursive: true }).map((path) => join(folder, path));
  // make-portable.mjs copies parts of schema/ and package.json into dist/.
  const inputs = [
    'src',
    ...within('src'),
    ...within('schema'),
    'tsconfig.json',
    'package.json',
    'package-lock.json',
  ];
  if (modified('dist/cli/main.js') >= Math.max(...inputs.map(modified))) return;
  console.error('Building…');
  rmSync(join(root, 'dist'), { recursive: true, force: true });
  if (!succeeds(process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck'])) process.exit(1);
}

/** 0 for a path that does not exist. */
function modified(path) {
  return statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

/** Shows the program's output only if it fails. */
function succeeds(program, args, options) {
  const { status, stdout, stderr, error } = spawnSync(program, args, {
    cwd: root,
    encoding: 'utf8',
    ...options,
  });
  if (status !== 0) console.error(error?.message ?? stdout + stderr);
  return status === 0;
}
