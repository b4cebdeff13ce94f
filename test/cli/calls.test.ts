import { expect, test } from 'vitest';
import manifest from '../../package.json';
import { runCli } from '../support/cli.js';

test('--version prints the version', async () => {
  expect(await runCli(['--version'])).toEqual({ code: 0, stdout: `${manifest.version}\n`, stderr: '' });
});

test("--help lists a command's flags", async () => {
  const { code, stdout } = await runCli(['serve', '--help']);
  expect(code).toBe(0);
  expect(stdout).toMatch(/--port <port>.*--ldap-url <url>.*--bind-password-file <file>/s);
});

test.each([
  { args: ['serv'], says: 'Did you mean serve?' },
  { args: ['query'], says: "missing required argument 'query'" },
  { args: ['serve', '--bind-password=hunter2'], says: "unknown option '--bind-password'" },
  { args: ['serve', '-whunter2'], says: "unknown option '-w'" },
  { args: ['serve', '--port', 'http'], says: '--port: "http" is not a whole number' },
  { args: ['serve', '--host', '192.0.2.1'], says: 'Set up authentication' },
  { args: ['serve', '--ldap-url', ''], says: '--ldap-url was given an empty value.' },
  { args: ['schema', '--bind-dn', 'cn=a'], says: '--bind-dn is for an LDAP server, but no URL is set.' },
  { args: ['schema', '--config', 'absent.yaml'], says: '"absent.yaml": there is no such file.' },
  { args: ['query', '{ a }', '--variables', '[]'], says: '--variables takes a JSON object' },
])('$args is exit 2 with one plain message', async ({ args, says }) => {
  const { code, stdout, stderr } = await runCli(args);
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  expect(stderr).toContain(says);
  expect(stderr).toMatch(/^dirgraph: .*\n(\(Did you mean .*\n)?$/);
  expect(stderr).not.toContain('hunter2');
});
