import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folderOf } from '../support/cleanup.js';
import { runCli, spawnGateway } from '../support/cli.js';

const WARNING = /"level":"warn".*the bundled sample is answering/;

const configOf = (text: string) => ['--config', join(folderOf({ 'a.yaml': text }), 'a.yaml')];

test.each([
  { args: ['query', '{ __typename }'], settings: '' },
  { args: ['query', '{ __typename }'], settings: 'ldap:\n  # url: ldap://localhost\nlimits: { depth: 5 }\n' },
  { args: ['schema'], settings: '' },
  { args: ['export', '--attributes', 'cn'], settings: '' },
  { args: ['doctor'], settings: '' },
])('$args.0 warns that the sample answers, with the settings $settings', async ({ args, settings }) => {
  const { code, stdout, stderr } = await runCli([...args, ...configOf(settings)]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringMatching(WARNING) });
  expect(stdout).not.toMatch(WARNING);
});

test('serve warns that the sample answers, even where only warnings are logged', async () => {
  const gateway = await spawnGateway(configOf(''), { env: { DIRGRAPH_LOG_LEVEL: 'warn' } });
  expect((await gateway.close()).stderr).toMatch(WARNING);
});
