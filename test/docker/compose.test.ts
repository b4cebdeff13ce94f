// The services of docker/compose.yaml as plain processes. Only addresses and paths are changed.
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { parse } from 'yaml';
import { launch, originOf, ROOT, succeed } from '../package/support.js';
import { freePort } from '../servers/ports.js';
import { locate, run } from '../servers/programs.js';
import { change } from '../support/changes.js';
import { scratchFolder } from '../support/cleanup.js';
import type { CliOptions, Running } from '../support/cli.js';
import { clientOf } from '../support/gateway.js';
import { ADA, BASE, PASSWORD } from '../support/sample.js';
import { buildImage, type Image } from './dockerfile.js';

const FOLDER = join(ROOT, 'docker');
const { services } = parse(readFileSync(join(FOLDER, 'compose.yaml'), 'utf8'), { merge: true });
const scratch = scratchFolder();
const [ldapPort, redisPort] = [await freePort(), await freePort()];
const ldapUrl = `ldap://127.0.0.1:${ldapPort}`;

interface Container extends Running {
  isHealthy(): Promise<boolean>;
}

const containers: Container[] = [];
const replicas: (Container & ReturnType<typeof clientOf>)[] = [];
let gatewayImage: Image;
let ldapImage: Image;
let openldap: Container;

function start(command: string[], healthCheck: string[], options: CliOptions): Container {
  const isHealthy = async () => (await launch(healthCheck, options).exited).code === 0;
  containers.push({ ...launch(command, options), isHealthy });
  return containers.at(-1)!;
}

function startImage(image: Image, env: Record<string, string>): Container {
  const options = { cwd: image.cwd, env: { ...image.env, ...env } };
  return start([...image.entryPoint, ...image.command], image.healthCheck, options);
}

async function healthy(container: Container): Promise<Container> {
  const check = async () => {
    if (!(await container.isHealthy())) throw new Error(`It is not healthy:\n${container.output.stderr}`);
  };
  await vi.waitFor(check, { timeout: 60_000, interval: 250 });
  return container;
}

function stop({ child, exited }: Running) {
  child.kill('SIGTERM');
  return exited;
}

function mount(root: string, volumes: string[]): void {
  for (const [from, to] of volumes.map((volume) => volume.split(':')))
    cpSync(join(FOLDER, from!), join(root, to!));
}

function startOpenldap(): Promise<Container> {
  const here = {
    LDAP_HOST: '127.0.0.1',
    LDAP_PORT: String(ldapPort),
    LDAP_DATA: join(ldapImage.root, ldapImage.env.LDAP_DATA!),
  };
  return healthy(startImage(ldapImage, { ...services.openldap.environment, ...here }));
}

function startRedis(): Promise<Container> {
  const { command, environment, volumes, healthcheck } = services.redis;
  const root = join(scratch, 'redis');
  mount(root, volumes);
  const words = command.map((word: string) => (word.startsWith('/') ? join(root, word) : word));
  const [, program, ...args] = healthcheck.test;
  const port = String(redisPort);
  const check = [program, '-p', port, ...args];
  return healthy(
    start([...words, '--bind', '127.0.0.1', '--port', port], check, { cwd: root, env: environment }),
  );
}

async function startGateway(name: string, more: Record<string, string> = {}) {
  const { environment, volumes } = services[name];
  mount(gatewayImage.root, volumes);
  const container = startImage(gatewayImage, {
    ...environment,
    DIRGRAPH_LDAP_URL: ldapUrl,
    DIRGRAPH_REDIS_URL: `redis://127.0.0.1:${redisPort}`,
    DIRGRAPH_SERVER_HOST: '127.0.0.1',
    DIRGRAPH_SERVER_PORT: String(await freePort()),
    ...more,
  });
  return { ...container, ...clientOf(await originOf(container)) };
}

beforeAll(async () => {
  const build = (name: string) => {
    const { dockerfile, context } = services[name].build;
    return buildImage(dockerfile, join(FOLDER, context), join(scratch, name));
  };
  ldapImage = await build('openldap');
  openldap = await startOpenldap();
  await startRedis();
  gatewayImage = await build('gateway-1');
  replicas.push(await startGateway('gateway-1'), await startGateway('gateway-2'));
});
afterAll(() => Promise.all(containers.map(stop)));

/** Logs in at the first replica, and gives a way to read Ada's title at both. */
async function titles(): Promise<() => Promise<string[]>> {
  const { login } = await replicas[0]!.data(
    `mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token } }`,
  );
  const headers = { authorization: `Bearer ${login.token}` };
  const titleAt = async ({ query }: (typeof replicas)[0]) =>
    (await query('{ me { person { title } } }', {}, headers)).data?.me?.person?.title;
  return () => Promise.all(replicas.map(titleAt));
}

function setTitle(title: string): Promise<string> {
  const admin = ['-D', `cn=admin,${BASE}`, '-w', services.openldap.environment.LDAP_ADMIN_PASSWORD];
  return run('ldapmodify', ['-x', '-H', ldapUrl, ...admin], { input: change.set(ADA, 'title', title) });
}

test('the compose client accepts the file', async () => {
  const client = locate('docker-compose') ? ['docker-compose'] : ['docker', 'compose'];
  const { stdout, stderr } = await succeed([...client, '-f', 'docker/compose.yaml', 'config'], { cwd: ROOT });
  expect(Object.keys(parse(stdout).services)).toEqual(['gateway-1', 'gateway-2', 'openldap', 'redis']);
  expect(stderr).toBe('');
});

test('ports are published on loopback only, and the gateways name those of the other services', () => {
  const published = Object.values<{ ports?: string[] }>(services).flatMap(({ ports }) => ports ?? []);
  expect(published).toEqual([
    '127.0.0.1:4000:4000',
    '127.0.0.1:4001:4000',
    `127.0.0.1:1389:${ldapImage.env.LDAP_PORT}`,
  ]);
  expect(services['gateway-1'].environment).toMatchObject({
    DIRGRAPH_LDAP_URL: `ldap://openldap:${ldapImage.env.LDAP_PORT}`,
    DIRGRAPH_REDIS_URL: 'redis://redis:6379',
  });
});

test('the image names a user who is not root, and holds no sources or tools', () => {
  expect(gatewayImage.user).toBe('1000:1000');
  const unwanted = ['src', 'node_modules/typescript', 'node_modules/vitest'];
  expect(unwanted.filter((path) => existsSync(join(gatewayImage.cwd, path)))).toEqual([]);
});

test('both replicas are healthy and ready, and want a login', async () => {
  for (const { isHealthy, origin, query } of replicas) {
    expect(await isHealthy()).toBe(true);
    expect((await fetch(`${origin}/readyz`)).status).toBe(200);
    expect((await query('{ me { dn } }')).errors?.[0]?.extensions.code).toBe('UNAUTHENTICATED');
  }
});

test('a token from one replica works at both, and both see a change by ldapmodify', async () => {
  const read = await titles();
  expect(await read()).toEqual(['Flight Software Engineer', 'Flight Software Engineer']);
  await setTitle('Head of Kites');
  await expect.poll(read).toEqual(['Head of Kites', 'Head of Kites']);
});

test('dirgraph doctor finds the change feed, and warns only of the missing TLS', async () => {
  const { cwd, env, entryPoint } = gatewayImage;
  const here = { DIRGRAPH_LDAP_URL: ldapUrl, DIRGRAPH_REDIS_URL: `redis://127.0.0.1:${redisPort}` };
  const { stdout } = await succeed([...entryPoint, 'doctor'], {
    cwd,
    env: { ...env, ...services['gateway-1'].environment, ...here },
  });
  expect(stdout).toContain('followed by content sync');
  expect(stdout.match(/^warning +\w+/gm)).toEqual(['warning  TLS']);
});

test('Redis is bounded, and evicts what is least used', async () => {
  const client = new Redis({
    host: '127.0.0.1',
    port: redisPort,
    password: services.redis.environment.REDISCLI_AUTH,
  });
  onTestFinished(() => client.disconnect());
  expect(await client.info('memory')).toMatch(/maxmemory_human:256\.00M\s+maxmemory_policy:volatile-lfu/);
});

test('OpenLDAP keeps its data over a restart, while the replicas stay alive but are not ready', async () => {
  const read = await titles();
  await setTitle('Survivor');
  await stop(openldap);
  expect(await openldap.isHealthy()).toBe(false);
  expect(await replicas[0]!.isHealthy()).toBe(true);
  await expect.poll(async () => (await fetch(`${replicas[0]!.origin}/readyz`)).status).toBe(503);
  openldap = await startOpenldap();
  await expect.poll(read).toEqual(['Survivor', 'Survivor']);
});

test('the health check follows the gateway to HTTPS and a base path, and fails once SIGTERM has stopped it', async () => {
  const [cert, key] = [join(scratch, 'cert.pem'), join(scratch, 'key.pem')];
  await run('openssl', [
    ...'req -x509 -newkey ed25519 -nodes -subj /CN=gateway.example.com'.split(' '),
    '-out',
    cert,
    '-keyout',
    key,
  ]);
  const secure = await startGateway('gateway-1', {
    DIRGRAPH_SERVER_BASE_PATH: '/directory',
    DIRGRAPH_SERVER_TLS_CERT_FILE: cert,
    DIRGRAPH_SERVER_TLS_KEY_FILE: key,
  });
  expect(await secure.isHealthy()).toBe(true);
  expect((await stop(secure)).code).toBe(0);
  expect(await secure.isHealthy()).toBe(false);
});
