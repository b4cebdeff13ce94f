import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { buildSchema, getIntrospectionQuery } from 'graphql';
import { describe, expect, onTestFinished, test } from 'vitest';
import { findProgram } from '../servers/programs.js';
import { startSlapd } from '../servers/slapd.js';
import { CLI, runCli, spawnCommand, spawnGateway } from '../support/cli.js';
import { BASE, SAMPLE_FOLDER } from '../support/sample.js';

const BASE_QUERY = `{ entry(dn: "${BASE}") { dn } }`;
const BASE_ANSWER = { data: { entry: { dn: BASE } } };

describe('query', () => {
  test('prints the response and nothing else', async () => {
    const query = 'query ($dn: DN!) { entry(dn: $dn) { dn } }';
    const { code, stdout, stderr } = await runCli([
      'query',
      query,
      '--variables',
      JSON.stringify({ dn: BASE }),
      '--ldif',
      SAMPLE_FOLDER,
    ]);
    expect([code, JSON.parse(stdout), stderr]).toEqual([0, BASE_ANSWER, '']);
  });

  test('reads standard input as PowerShell writes it, and explains', async () => {
    const input = Buffer.from(`\uFEFF${BASE_QUERY}\r\n`, 'utf16le');
    const { stdout } = await runCli(['query', '-', '--explain'], { input });
    expect(JSON.parse(stdout)).toEqual({ ...BASE_ANSWER, extensions: { explain: expect.any(Object) } });
  });

  test.each([
    { env: { DIRGRAPH_LIMITS_DEPTH: '1' }, names: 'limits.depth' },
    { env: { DIRGRAPH_LIMITS_BODY: '10' }, names: 'limits.body' },
  ])('enforces $names, with exit 1', async ({ env, names }) => {
    const { code, stdout } = await runCli(['query', BASE_QUERY], { env });
    expect([code, JSON.parse(stdout).errors[0].message]).toEqual([1, expect.stringContaining(names)]);
  });

  test('runs as the operator, and follows no change feed whatever the settings say', async () => {
    const slapd = await startSlapd();
    onTestFinished(() => slapd.close());
    const env = {
      DIRGRAPH_LDAP_BIND_PASSWORD: slapd.bindPassword,
      DIRGRAPH_AUTH_LOGIN: 'true',
      DIRGRAPH_CACHE_WATCH: 'poll',
      DIRGRAPH_LOG_LEVEL: 'info',
    };
    const args = ['query', BASE_QUERY, '--ldap-url', slapd.url, '--bind-dn', slapd.bindDn];
    const { stdout, stderr } = await runCli(args, { env });
    expect(JSON.parse(stdout)).toEqual(BASE_ANSWER);
    expect(stderr).not.toMatch(/poll/i);
  });

  test('refuses a subscription, with exit 1', async () => {
    const { code, stdout } = await runCli(['query', 'subscription { entryChanged { kind } }']);
    expect([code, JSON.parse(stdout).errors[0].message]).toEqual([
      1,
      expect.stringContaining('dirgraph serve'),
    ]);
  });

  test('prints the whole of an answer that is larger than a pipe', async () => {
    const { stdout } = await runCli(['query', getIntrospectionQuery()]);
    expect(stdout.length).toBeGreaterThan(2 ** 18);
    expect(JSON.parse(stdout).data.__schema.queryType.name).toBe('Query');
  });

  test('asks a terminal for the password, and does not show it', async () => {
    const slapd = await startSlapd();
    onTestFinished(() => slapd.close());
    const command = [...CLI, 'query', BASE_QUERY, '--ldap-url', slapd.url, '--bind-dn', slapd.bindDn];
    const line = command.map((word) => `'${word}'`).join(' ');
    const args =
      process.platform === 'darwin' ? ['-q', '/dev/null', ...command] : ['-qec', line, '/dev/null'];
    const { child, output, exited } = spawnCommand([findProgram('script'), ...args]);
    onTestFinished(() => void child.kill());
    await expect.poll(() => output.stdout).toContain(`Password for ${slapd.bindDn}: `);
    child.stdin.write(`${slapd.bindPassword}\r`);
    const { code, stdout } = await exited;
    expect([code, stdout]).toEqual([0, expect.stringContaining(`"dn": "${BASE}"`)]);
    expect(stdout).not.toContain(slapd.bindPassword);
  });
});

describe('schema', () => {
  test('prints SDL', async () => {
    const { code, stdout } = await runCli(['schema']);
    expect([code, buildSchema(stdout).getType('Person')?.name]).toEqual([0, 'Person']);
  });

  test('is quiet when its reader has closed the pipe', async () => {
    const { child, exited } = spawnCommand([...CLI, 'schema', '--ldif', SAMPLE_FOLDER]);
    child.stdout.destroy();
    expect(await exited).toMatchObject({ code: 0, stderr: '' });
  });
});

describe('serve', () => {
  async function serve() {
    const gateway = await spawnGateway();
    onTestFinished(() => void gateway.child.kill('SIGKILL'));
    return gateway;
  }

  test('serves the sample, says so, and logs JSON', async () => {
    const gateway = await serve();
    expect(await gateway.query(BASE_QUERY)).toEqual(BASE_ANSWER);
    const { code, stdout, stderr } = await gateway.close();
    expect([code, stdout]).toEqual([0, `dirgraph listening on ${gateway.url}\n`]);
    const lines = stderr.trim().split('\n');
    expect(lines.map((line) => JSON.parse(line).msg)).toContainEqual(
      expect.stringContaining('bundled sample'),
    );
  });

  test('a port in use is one sentence', async () => {
    const { port } = new URL((await serve()).origin);
    expect(await runCli(['serve', '--port', port], { env: { DIRGRAPH_LOG_LEVEL: 'warn' } })).toEqual({
      code: 2,
      stdout: '',
      stderr: `dirgraph: Port ${port} is in use on 127.0.0.1; choose another with --port.\n`,
    });
  });

  test.each(['SIGINT', 'SIGTERM'] as const)(
    'on %s it turns unready, finishes its requests and exits 0',
    async (signal) => {
      const { url, origin, child, exited } = await serve();
      // The request is in flight from "100 Continue" until its body is sent.
      const headers = { 'content-type': 'application/graphql', expect: '100-continue' };
      const inFlight = request(url, { method: 'POST', headers });
      await once(inFlight, 'continue');
      child.kill(signal);
      await expect.poll(async () => (await fetch(`${origin}/readyz`)).status).toBe(503);
      const [response] = await once(inFlight.end(BASE_QUERY), 'response');
      expect(JSON.parse(await text(response))).toEqual(BASE_ANSWER);
      expect((await exited).code).toBe(0);
    },
  );
});
