// dirgraph in apps that have a graphql of their own.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { ADA, GATEWAY } from '../support/sample.js';
import { hostApp, ltsNode, onLts, outputOf } from './host-apps.js';
import { launch, ROOT, succeed } from './support.js';

let slapd: Slapd;
beforeAll(async () => {
  slapd = await startSlapd({ access: `access to * by dn.exact="${GATEWAY}" write by users read` });
});
afterAll(() => slapd.close());

const DEDUPE =
  'Run "npm dedupe", or your package manager\'s equivalent, until "npm ls graphql" shows one copy.';

function copyIn(folder: string, name = 'graphql'): string {
  const path = join(folder, 'node_modules', name);
  return `${JSON.parse(readFileSync(join(path, 'package.json'), 'utf8')).version} in ${path}`;
}

test.each([
  { app: 'graphql-16.10', version: '16.10.0', isShared: true },
  { app: 'full', version: '16.11.0', isShared: true },
  { app: 'graphql-17', version: '17.1.0', isShared: false },
] as const)(
  'beside graphql $version, it answers queries, mutations and subscriptions',
  async ({ app, version, isShared }) => {
    const rules = ['read', 'write'].map((can) => ({ to: 'anonymous', can }));
    const settings = {
      ldap: slapd.ldapSettings,
      cache: { watch: 'off' },
      writes: true,
      auth: { anonymous: true, rules },
    };
    const env = { SETTINGS: JSON.stringify(settings) };
    const answer = { data: { entry: { cn: 'Ada Okafor' } } };
    const node = app === 'graphql-17' ? await ltsNode() : 'node';
    expect(await outputOf([node, 'operations.js'], await hostApp(app), env)).toEqual({
      version,
      isShared,
      query: answer,
      queryByGet: answer,
      executed: answer,
      refused: [400, expect.stringContaining('string')],
      mutation: { data: { updatePerson: { title: `On ${version}` } } },
      event: { data: { entryChanged: { kind: 'MODIFIED', dn: ADA } } },
    });
  },
);

test('beside graphql 17, the command works too', async () => {
  const command = [
    ...(await onLts()),
    'npx',
    '--no',
    'dirgraph',
    'query',
    '{ person(uid: "ada.okafor") { cn } }',
  ];
  expect(await outputOf(command, await hostApp('graphql-17'))).toEqual({
    data: { person: { cn: 'Ada Okafor' } },
  });
});

test('the sources compile against the oldest graphql that they share', async () => {
  const cwd = join(await hostApp('graphql-16.10'), 'sources');
  for (const path of ['src', 'tsconfig.json']) cpSync(join(ROOT, path), join(cwd, path), { recursive: true });
  for (const path of ['node_modules/@types/ws', 'node_modules/koffi'])
    cpSync(join(ROOT, path), join(cwd, path), { recursive: true });
  const tsc = [
    join(ROOT, 'node_modules/.bin/tsc'),
    '--noEmit',
    '--typeRoots',
    join(ROOT, 'node_modules/@types'),
  ];
  expect((await succeed(tsc, { cwd })).stdout).toBe('');
});

describe.each(['development', 'production'])(
  'with NODE_ENV=%s, a SetupError names both copies',
  (NODE_ENV) => {
    test('when an old lock file keeps a second graphql 16 beneath dirgraph', async () => {
      const app = await hostApp('graphql-16.10');
      const cwd = join(app, `old-lock-file-${NODE_ENV}`);
      const dirgraph = join(cwd, 'node_modules/dirgraph');
      cpSync(join(app, 'node_modules/dirgraph'), dirgraph, { recursive: true });
      cpSync(join(app, 'node_modules/other-graphql'), join(dirgraph, 'node_modules/graphql'), {
        recursive: true,
      });
      const program =
        "import('dirgraph').then((dirgraph) => dirgraph.createGateway()).catch((e) => console.log(`${e}`))";
      expect((await launch(['node', '-e', program], { cwd, env: { NODE_ENV } }).exited).stdout).toBe(
        `SetupError: Two copies of graphql cannot work together: dirgraph uses ${copyIn(dirgraph)}, and @pothos/core uses ${copyIn(app)}. ${DEDUPE}\n`,
      );
    });

    test('when extend or a plugin brings types from another graphql 16', async () => {
      const app = await hostApp('graphql-16.10');
      const error = (user: string) =>
        `SetupError: ${user === 'extend' ? 'extend cannot be applied. ' : ''}Two copies of graphql cannot work together: dirgraph uses ${copyIn(app)}, and ${user} uses ${copyIn(app, 'other-graphql')}. ${DEDUPE}`;
      const expected = {
        addedType: error('extend'),
        transformedSchema: error('extend'),
        plugin: error('a plugin'),
        transformingPlugin: error('a plugin'),
      };
      const command = ['node', 'foreign-types.js', 'other-graphql', ...Object.keys(expected)];
      expect(await outputOf(command, app, { NODE_ENV })).toEqual(expected);
    });

    test('when a plugin brings types from graphql 17', async () => {
      const app = await hostApp('graphql-17');
      expect(
        await outputOf([...(await onLts()), 'node', 'foreign-types.js', 'graphql', 'plugin'], app, {
          NODE_ENV,
        }),
      ).toEqual({
        plugin: `SetupError: Two copies of graphql cannot work together: dirgraph uses ${copyIn(join(app, 'node_modules/dirgraph'))}, and a plugin uses ${copyIn(app)}. Install the version that dirgraph shares with the app: npm install graphql@16`,
      });
    });
  },
);
