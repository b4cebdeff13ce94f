import { expect, test } from 'vitest';
import { sampleDefaults } from '../../src/cli/sample-defaults.js';
import { loadSettings } from '../../src/config/load-settings.js';
import { fileOf } from '../support/cleanup.js';
import { runCli } from '../support/cli.js';

// test/docs runs mutations and logins against `dirgraph serve` itself.
test.each([
  { file: '', writes: true, login: true },
  { file: 'server: { host: "::1" }', writes: true, login: true },
  { file: 'writes: false', writes: false, login: true },
  { file: 'server: { host: 0.0.0.0 }', writes: false, login: false },
  { file: 'server: { trustProxy: 1 }', writes: false, login: false },
  { file: 'server: { publicUrl: "https://demo.example.com" }', writes: false, login: false },
  { file: 'auth: { anonymous: true }', writes: false, login: false },
  { file: 'auth: { login: false }', writes: false, login: false },
  { file: 'auth: { login: true }', writes: false, login: true },
  { file: 'ldif: a.ldif', writes: false, login: false },
  { file: 'ldap: { url: ldap.example.com }', writes: false, login: false },
])('with "$file", serve has writes $writes and logins $login', async ({ file, ...expected }) => {
  const { settings } = await loadSettings({
    file: fileOf('a.yaml', file),
    env: {},
    flags: [],
    dependentDefaults: sampleDefaults,
  });
  expect({ writes: settings.writes, login: settings.auth.login !== undefined }).toEqual(expected);
});

test('query warns that a write to LDIF does not last', async () => {
  const { code, stderr } = await runCli([
    'query',
    '{ __typename }',
    '--config',
    fileOf('a.yaml', 'writes: true'),
  ]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringContaining('end with the process') });
});
