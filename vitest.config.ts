import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { defineConfig, type TestProjectInlineConfiguration } from 'vitest/config';
import { listTestFiles, needsOwnProcess, needsServers } from './test/support/test-files.js';

/** `npm test` runs the last three. */
function projectOf(file: string): string {
  if (file.endsWith('.vendors.test.ts')) return 'vendors';
  if (file.startsWith('test/public-data/')) return 'public-data';
  if (/^test\/(package\/|docker\/|release\/rolling-upgrade)/.test(file)) return 'package';
  if (needsOwnProcess(file)) return 'isolated';
  return needsServers(file) ? 'integration' : 'unit';
}

const files = listTestFiles().map((path) => ({ path, project: projectOf(path) }));

function project(
  name: string,
  options: TestProjectInlineConfiguration['test'],
): TestProjectInlineConfiguration {
  return {
    resolve: {
      // Vite would give our code graphql's ES build while Node gives Pothos and Yoga its CommonJS
      // build, and neither copy accepts the other's types. Everyone gets the one that Node picks.
      alias: [{ find: /^graphql$/, replacement: createRequire(import.meta.url).resolve('graphql') }],
    },
    test: {
      name,
      include: files.filter((file) => file.project === name).map((file) => file.path),
      testTimeout: 60_000,
      hookTimeout: 120_000,
      expect: { poll: { timeout: 20_000 } },
      ...options,
    },
  };
}

/**
 * Files share a process, because loading the gateway takes longer than most files' tests do. NODE_ENV is as in the
 * Docker image, which turns off the development checks of graphql-js. A larger young generation saves garbage
 * collections, as each start of a gateway allocates heavily.
 */
const SHARED_PROCESS = {
  isolate: false,
  env: { NODE_ENV: 'production' },
  execArgv: ['--min-semi-space-size=64', '--max-semi-space-size=64'],
};

/** These run a second time with one empty plugin, and so through Yoga's pipeline and executor: see test/support/gateway.ts. */
const STANDARD_PATH_FILES = [
  'server/http',
  'server/guards',
  'server/limits',
  'server/subscriptions',
  'access/act-as',
  'access/cached-decisions',
  'access/edges',
  'access/hide',
  'access/non-interference-warnings',
  'access/rules',
  'access/similar-names',
  'graph/writes/limits',
].map((name) => `test/${name}.test.ts`);

function standardPathProject(name: string, isolate: boolean): TestProjectInlineConfiguration {
  const include = STANDARD_PATH_FILES.filter((file) => needsOwnProcess(file) === isolate);
  return project(name, { include, isolate, env: { ...SHARED_PROCESS.env, TEST_STANDARD_PATH: 'true' } });
}

export default defineConfig({
  test: {
    // More workers than cores, because many tests wait for a server or a timeout.
    maxWorkers: availableParallelism() + 2,
    globalSetup: ['test/support/bundle-cli.ts'],
    projects: [
      project('unit', { isolate: false, env: { TEST_FORBID_SERVERS: 'true' } }),
      project('integration', SHARED_PROCESS),
      project('isolated', {}),
      standardPathProject('standard-path', false),
      standardPathProject('standard-path-isolated', true),
      project('vendors', {
        ...SHARED_PROCESS,
        globalSetup: ['test/servers/samba-template.ts'],
        hookTimeout: 600_000,
      }),
      project('public-data', { setupFiles: ['test/support/require-test-data.ts'], testTimeout: 300_000 }),
      // These install and compile from nothing, several times over.
      project('package', {
        globalSetup: ['test/package/shared-folder.ts'],
        testTimeout: 600_000,
        hookTimeout: 600_000,
      }),
    ],
  },
});
