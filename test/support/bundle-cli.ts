/**
 * Vitest's global setup: compiles the command line once for the whole run. Tests start it hundreds of times,
 * and each start through tsx would cost more than twice as much. test/package covers the output of tsc.
 */
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build, type Plugin } from 'esbuild';
import type { TestProject } from 'vitest/node';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Modules find schema/ and package.json relative to themselves, so each keeps the URL of its source. */
const keepModuleUrls: Plugin = {
  name: 'keep-module-urls',
  setup(bundler) {
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const url = JSON.stringify(pathToFileURL(path).href);
      return { loader: 'ts', contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url) };
    });
  },
};

export default async function setup(project: TestProject): Promise<() => void> {
  // Within node_modules, where the bundle finds the dependencies.
  const cache = join(ROOT, 'node_modules/.cache/dirgraph');
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, 'cli-'));
  const bundle = async (): Promise<void> => {
    await build({
      entryPoints: [join(ROOT, 'src/cli/main.ts')],
      outdir: folder,
      outExtension: { '.js': '.mjs' },
      bundle: true,
      splitting: true,
      packages: 'external',
      platform: 'node',
      format: 'esm',
      plugins: [keepModuleUrls],
    });
  };
  await bundle();
  project.onTestsRerun(bundle);
  process.env.TEST_CLI_BUNDLE = join(folder, 'main.mjs');
  return () => rmSync(folder, { recursive: true });
}
