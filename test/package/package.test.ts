import { once } from 'node:events';
import { cpSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../support/cleanup.js';
import type { Running } from '../support/cli.js';
import { clientOf } from '../support/gateway.js';
import { sharedRepository, sharedTarball } from './host-apps.js';
import { expectGraphiql, launch, originOf, ROOT, succeed } from './support.js';

const scratch = scratchFolder();
const ADA_QUERY = '{ person(uid: "ada.okafor") { cn } }';
const ADA_ANSWER = { person: { cn: 'Ada Okafor' } };

let repository: string;
beforeAll(async () => void (repository = await sharedRepository()));

async function clone(name: string): Promise<string> {
  await succeed(['git', 'clone', '-q', repository, name], { cwd: scratch });
  return join(scratch, name);
}

/** Stops a server and all that it started, which npx would leave running. */
function stopTreeAfterTest({ child, exited }: Running): void {
  const treeOf = async (pid: number): Promise<number[]> => {
    const { stdout } = await launch(['pgrep', '-P', String(pid)], {}).exited;
    const children = stdout.split('\n').filter(Boolean).map(Number);
    return [pid, ...(await Promise.all(children.map(treeOf))).flat()];
  };
  onTestFinished(async () => {
    if (child.exitCode !== null || child.signalCode !== null) return;
    await launch(['kill', ...(await treeOf(child.pid!)).map(String)], {}).exited;
    await exited;
  });
}

async function serve(command: string[], cwd: string) {
  const running = launch([...command, '--port', '0'], { cwd });
  stopTreeAfterTest(running);
  return { ...running, ...clientOf(await originOf(running)) };
}

describe('a fresh clone', () => {
  let cwd: string;
  beforeAll(async () => void (cwd = await clone('fresh')));

  test('npm start installs, builds, serves, and stops on SIGTERM', async () => {
    const { child, exited, data, origin } = await serve(['npm', 'start', '--'], cwd);
    expect(await data(ADA_QUERY)).toEqual(ADA_ANSWER);
    child.kill('SIGTERM');
    // The gateway holds npm's output open, so this waits for it too.
    expect((await exited).stderr).toMatch(/Installing dependencies.*Building.*Shutting down/s);
    await expect(fetch(origin)).rejects.toThrow();
    expect((await succeed(['git', 'status', '--porcelain'], { cwd })).stdout).toBe('');
  });

  test('npm run example:people serves the page, with a settings file', async () => {
    const file = join(scratch, 'finder.yaml');
    writeFileSync(file, 'hide: { attributes: [mobile] }\nserver: { graphiql: false }\n');
    const { origin, url, data } = await serve(['npm', 'run', 'example:people', '--', '--config', file], cwd);
    expect(await (await fetch(origin)).text()).toContain('role="combobox"');
    expect(await data('{ person(uid: "ada.okafor") { l mobile } }')).toEqual({
      person: { l: 'Lisbon', mobile: null },
    });
    expect((await fetch(url, { headers: { accept: 'text/html' } })).ok).toBe(false);
  });

  test('a wrong setting stops the people finder with one line', async () => {
    const { code, stderr } = await launch(['npm', 'run', '-s', 'example:people', '--', '--port', 'x'], {
      cwd,
    }).exited;
    expect(code).toBe(2);
    expect(stderr).toMatch(/^people-finder: .*--port.*\n$/m);
  });
});

describe.each([
  { from: 'the tarball of npm pack', locate: sharedTarball },
  { from: 'a git URL', locate: async () => `git+${pathToFileURL(repository).href}` },
])('installed in an empty folder from $from', ({ from, locate }) => {
  const cwd = join(scratch, from.replaceAll(' ', '-'));
  let installOutput: string;

  beforeAll(async () => {
    mkdirSync(cwd);
    const { stdout, stderr } = await succeed(['npm', 'install', '--prefix', '.', await locate()], { cwd });
    installOutput = stdout + stderr;
  });

  test('no package asks for another Node, or another peer', () => {
    expect(installOutput).toMatch(/added \d+ packages/);
    expect(installOutput).not.toMatch(/EBADENGINE|ERESOLVE/);
  });

  test('it holds the compiled sources, the schemas, and nothing else', () => {
    const filesIn = (root: string, folder = ''): string[] =>
      readdirSync(join(root, folder), { withFileTypes: true })
        .filter(({ name }) => name !== 'node_modules')
        .flatMap((item) =>
          item.isDirectory() ? filesIn(root, join(folder, item.name)) : join(folder, item.name),
        );
    const compiled = filesIn(join(repository, 'src')).flatMap((path) =>
      ['.js', '.d.ts'].map((ending) => join('dist', path.replace(/\.ts$/, ending))),
    );
    const atTop = readdirSync(repository).filter((name) => /^(package\.json|README|LICEN[CS]E)/.test(name));
    const expected = [
      ...compiled,
      'dist/graphql/libraries/vendored.LICENSE.txt',
      ...filesIn(repository, 'schema'),
      ...atTop,
    ];
    expect(filesIn(join(cwd, 'node_modules/dirgraph')).sort()).toEqual(expected.sort());
  });

  test('npx dirgraph serve answers, and serves all of GraphiQL', async () => {
    const { data, url } = await serve(['npx', '--no', 'dirgraph', 'serve'], cwd);
    expect(await data(ADA_QUERY)).toEqual(ADA_ANSWER);
    await expectGraphiql(url);
  });

  test('Kerberos says which optional package to install', async () => {
    const server = createServer((socket) => socket.on('error', () => {}).resume());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const url = `ldap://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const env = { DIRGRAPH_LDAP_URL: url, DIRGRAPH_LDAP_SASL: 'GSSAPI' };
    const { code, stderr } = await launch(['npx', '--no', 'dirgraph', 'schema'], { cwd, env }).exited;
    expect(stderr).toContain('run "npm install koffi"');
    expect(code).toBe(2);
  });

  test('the library imports, with types that pass tsc --strict', async () => {
    cpSync(new URL('consumer.ts', import.meta.url), join(cwd, 'consumer.mts'));
    const options = '--strict --module nodenext --target es2023 --types node';
    const tsc = [join(ROOT, 'node_modules/.bin/tsc'), '--typeRoots', join(ROOT, 'node_modules/@types')];
    await succeed([...tsc, ...options.split(' '), 'consumer.mts'], { cwd });
    const { stdout } = await succeed(['node', 'consumer.mjs'], { cwd });
    expect(JSON.parse(stdout)).toEqual({ data: ADA_ANSWER });
  });
});
