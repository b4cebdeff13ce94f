/** Sorts test files by what they import and do, so that vitest.config.ts needs no list of them. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, posix, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const RELATIVE_IMPORT = /^(?:import|export) (?!type )(?:[^;']* from )?'(\.[^']+)\.js';/gm;

/** Mocking a module, changing V8's flags, and registering OpenTelemetry's global tracer. */
const CHANGES_THE_PROCESS =
  /\bvi\.(mock|doMock|resetModules)\(|\bsetFlagsFromString\(|\bNodeTracerProvider\(/;

/** Every test file, as a path such as `test/ldap/dn.test.ts`. */
export function listTestFiles(): string[] {
  return readdirSync(join(ROOT, 'test'), { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.test.ts'))
    .map((path) => posix.join('test', ...path.split(sep)));
}

/** Whether the file, directly or through helpers, imports what starts a server or another process. */
export function needsServers(file: string): boolean {
  return [...withHelpers(file)].some(
    (path) =>
      path.startsWith('test/servers/') ||
      path === 'test/support/gateway.ts' ||
      read(path).includes("from 'node:child_process'"),
  );
}

/** Whether the file leaves its process unfit for other test files. */
export function needsOwnProcess(file: string): boolean {
  return [...withHelpers(file)].some((path) => CHANGES_THE_PROCESS.test(read(path)));
}

/** The file, and all that it imports from within test/. */
function withHelpers(file: string): Set<string> {
  const found = new Set([file]);
  // A set's iterator also visits what is added during the loop.
  for (const importer of found) {
    for (const [, specifier] of read(importer).matchAll(RELATIVE_IMPORT)) {
      const path = posix.join(posix.dirname(importer), `${specifier}.ts`);
      if (path.startsWith('test/') && existsSync(join(ROOT, path))) found.add(path);
    }
  }
  return found;
}

function read(path: string): string {
  return readFileSync(join(ROOT, path), 'utf8');
}
