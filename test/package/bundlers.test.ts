// dirgraph inside an app's bundle, away from the package's own files.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { freePort } from '../servers/ports.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { scratchFolder } from '../support/cleanup.js';
import { clientOf } from '../support/gateway.js';
import { PASSWORD } from '../support/sample.js';
import { hostApp, outputOf, writeFilesOf } from './host-apps.js';
import { expectGraphiql, launch, succeed } from './support.js';

const scratch = scratchFolder();
const ADA_ANSWER = { person: { cn: 'Ada Okafor' } };

// What any ES bundle for Node needs if it holds CommonJS packages.
const REQUIRE =
  "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";

test.each([
  { file: 'minified.cjs', options: { format: 'cjs', minify: true } },
  {
    file: 'module-first.mjs',
    options: { format: 'esm', mainFields: ['module', 'main'] as string[], banner: { js: REQUIRE } },
  },
] as const)("esbuild's $file serves the sample and GraphiQL", async ({ file, options }) => {
  const { warnings } = await build({
    entryPoints: [join(await hostApp('graphql-16.10'), 'bundled.js')],
    outfile: join(scratch, file),
    bundle: true,
    platform: 'node',
    ...options,
  });
  expect(warnings).toEqual([]);
  expect(await outputOf(['node', file], scratch)).toEqual({
    answer: { data: ADA_ANSWER },
    hasGraphiql: true,
  });
});

describe('the Next.js recipe', () => {
  const env = { NEXT_TELEMETRY_DISABLED: '1' };
  let app: string;
  let cwd: string;
  let slapd: Slapd;
  let buildOutput: string;

  beforeAll(async () => {
    [app, slapd] = await Promise.all([hostApp('full'), startSlapd()]);
    cwd = join(app, 'next');
    writeFilesOf('docs/recipes/nextjs.md', cwd);
    const { stdout, stderr } = await succeed([join(app, 'node_modules/.bin/next'), 'build'], { cwd, env });
    buildOutput = stdout + stderr;
    cpSync(join(cwd, '.next/standalone'), join(scratch, 'standalone'), {
      recursive: true,
      verbatimSymlinks: true,
    });
  });
  afterAll(() => slapd.close());

  test('builds with its types checked, and with no warning', () => {
    expect(buildOutput).toContain('Running TypeScript');
    expect(buildOutput).not.toMatch(/warning/i);
  });

  test.each([
    {
      how: 'next start',
      command: () => [join(app, 'node_modules/.bin/next'), 'start', '-H', '127.0.0.1', cwd],
    },
    { how: 'the standalone server', command: () => ['node', 'standalone/next/server.js'] },
  ])('runs under $how', async ({ command }) => {
    const PORT = String(await freePort());
    const { url, bindDn, bindPassword } = slapd.ldapSettings;
    const ldap = { LDAP_URL: url, LDAP_BIND_DN: bindDn, LDAP_PASSWORD: bindPassword };
    const { child, output, exited } = launch(command(), {
      cwd: scratch,
      env: { ...env, ...ldap, PORT, HOSTNAME: '127.0.0.1' },
    });
    onTestFinished(async () => void (child.kill('SIGKILL'), await exited));
    await expect.poll(() => output.stdout + output.stderr).toContain('Ready');

    const sample = clientOf(`http://127.0.0.1:${PORT}/sample`);
    expect(
      await sample.data('{ person(uid: "ada.okafor") { ... on Entry { ... on Person { cn } } } }'),
    ).toEqual(ADA_ANSWER);

    const api = clientOf(`http://127.0.0.1:${PORT}/api`);
    const { login } = await api.data(
      `mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token } }`,
    );
    const me = await api.query('{ me { person { cn } } }', {}, { authorization: `Bearer ${login.token}` });
    expect(me).toEqual({ data: { me: ADA_ANSWER } });
    await expectGraphiql(api.url);
    await expect.poll(() => output.stderr).toMatch(/^\{"level":"\w+","time":/m);
  });
});
