import { createRequire } from 'node:module';
import { configDefaults, defineConfig } from 'vitest/config';

const vendors = 'test/**/*.vendors.test.ts';
const publicData = 'test/public-data/**/*.test.ts';
const shipped = ['test/{package,docker}/**/*.test.ts', 'test/release/rolling-upgrade*.test.ts'];

export default defineConfig({
  resolve: {
    // Vite would give our code graphql's ES build while Node gives Pothos and Yoga its CommonJS
    // build, and neither copy accepts the other's types. Everyone gets the one that Node picks.
    alias: [{ find: /^graphql$/, replacement: createRequire(import.meta.url).resolve('graphql') }],
  },
  test: {
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 20_000 } },
    projects: [
      {
        extends: true,
        test: {
          name: 'main',
          include: ['test/**/*.test.ts'],
          exclude: [...configDefaults.exclude, vendors, publicData, ...shipped],
        },
      },
      { extends: true, test: { name: 'vendors', include: [vendors], hookTimeout: 600_000 } },
      {
        extends: true,
        test: {
          name: 'public-data',
          include: [publicData],
          setupFiles: ['test/support/require-test-data.ts'],
          testTimeout: 300_000,
        },
      },
      // These install and compile from nothing, several times over.
      {
        extends: true,
        test: { name: 'package', include: shipped, testTimeout: 600_000, hookTimeout: 600_000 },
      },
    ],
  },
});
