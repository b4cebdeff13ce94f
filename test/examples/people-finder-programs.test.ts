// The example's programs run in a folder of their own, where `dirgraph` has nothing but its public exports.
import { once } from 'node:events';
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { codeBlocksOf, ROOT } from '../docs/pages.js';
import { scratchFolder } from '../support/cleanup.js';
import { LIBRARY_URL, spawnCommand } from '../support/cli.js';
import { clientOf } from '../support/gateway.js';

const cwd = scratchFolder();
const write = (path: string, text: string) => writeFileSync(join(cwd, path), text);

cpSync(join(ROOT, 'examples/people-finder'), cwd, { recursive: true });
mkdirSync(join(cwd, 'node_modules/dirgraph'), { recursive: true });
symlinkSync(join(ROOT, 'node_modules/yaml'), join(cwd, 'node_modules/yaml'));
write('package.json', '{ "type": "module" }');
write('node_modules/dirgraph/package.json', '{ "type": "module", "exports": "./index.js" }');
write('node_modules/dirgraph/index.js', `export * from ${JSON.stringify(LIBRARY_URL)};`);

async function serve(args: string[], env = {}) {
  const { child, output, exited } = spawnCommand([process.execPath, ...args], { cwd, env });
  const stop = () => (child.kill(), exited);
  onTestFinished(async () => void (await stop()));
  await Promise.race([once(child.stdout, 'data'), exited]);
  const origin = /http:[^ ]*(?=\/\n)/.exec(output.stdout)?.[0];
  if (!origin) throw new Error(`It did not start: ${output.stderr}`);
  expect(await (await fetch(origin)).text()).toContain('role="combobox"');
  return { ...clientOf(origin), stop };
}

test("the README's program serves the page and the sample", async () => {
  const snippet = codeBlocksOf('examples/people-finder/README.md').find(({ language }) => language === 'js');
  write('snippet.js', snippet!.text);
  const { data } = await serve(['snippet.js'], { PORT: '0' });
  expect(await data('{ person(uid: "ada.okafor") { cn } }')).toEqual({ person: { cn: 'Ada Okafor' } });
});

test('main.js takes a settings file, with paths relative to it, and stops on SIGTERM', async () => {
  mkdirSync(join(cwd, 'site'));
  write('site/people.ldif', 'dn: o=test\nobjectClass: organization\no: test\n');
  write('site/settings.yaml', 'ldif: people.ldif\nauth: { anonymous: true }\nhide:\n');
  const { data, stop } = await serve(['main.js', '--config', 'site/settings.yaml', '--port', '0']);
  expect(await data('{ directory { baseDns } }')).toEqual({ directory: { baseDns: ['o=test'] } });
  expect((await stop()).code).toBe(0);
});

test.each([
  { args: ['--port', 'x'], env: {}, message: '--port takes a number, not "x".' },
  {
    args: [],
    env: { DIRGRAPH_HIDE_DISABLED: 'true' },
    message: 'DIRGRAPH_HIDE_DISABLED is not read. Unset it, and put the setting in a file for --config.',
  },
])('main.js stops with one line: $message', async ({ args, env, message }) => {
  const options = { cwd, env: env as Record<string, string> };
  const { exited } = spawnCommand([process.execPath, 'main.js', ...args], options);
  expect(await exited).toMatchObject({ code: 2, stderr: `people-finder: ${message}\n` });
});
