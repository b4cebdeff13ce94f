/**
 * Vitest's global setup: bundles the command line and the library once, for the tests that start them as
 * processes. The dependencies are bundled too, because finding and loading their files is a third of a start.
 * test/package covers the output of tsc, with the dependencies as installed.
 */
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build, type Plugin } from 'esbuild';
import type { TestProject } from 'vitest/node';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** CommonJS dependencies load Node's own modules with `require`, which an ES module lacks. */
const DEFINE_REQUIRE = "const require = process.getBuiltinModule('module').createRequire(import.meta.url);";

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
  // Within node_modules, where the bundle finds the external package.
  const cache = join(ROOT, 'node_modules/.cache/dirgraph');
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, 'cli-'));
  const bundle = async (): Promise<void> => {
    await build({
      entryPoints: { main: join(ROOT, 'src/cli/main.ts'), index: join(ROOT, 'src/index.ts') },
      outdir: folder,
      outExtension: { '.js': '.mjs' },
      bundle: true,
      splitting: true,
      // 9 MB, which few tests load.
      external: ['@graphql-yoga/render-graphiql'],
      banner: { js: DEFINE_REQUIRE },
      platform: 'node',
      format: 'esm',
      plugins: [keepModuleUrls],
    });
  };
  await bundle();
  project.onTestsRerun(bundle);
  process.env.TEST_CLI_BUNDLE = join(folder, 'main.mjs');
  process.env.TEST_LIBRARY_BUNDLE = pathToFileURL(join(folder, 'index.mjs')).href;
  return () => rmSync(folder, { recursive: true });
}
