import { execFile } from 'node:child_process';
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import express from 'express';
import Fastify from 'fastify';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createGateway, type Gateway } from '../../src/index.js';
import { startRedis } from '../servers/redis.js';
import { startSlapd } from '../servers/slapd.js';
import { LIBRARY_URL } from '../support/cli.js';
import { clientOf } from '../support/gateway.js';
import { embed, serve } from './support.js';

const log = { level: 'silent' } as const;
let plain: Gateway;
let based: Gateway;

beforeAll(async () => {
  plain = await createGateway({ log, limits: { body: '2KB' } });
  based = await createGateway({ log, limits: { body: '2KB' }, server: { basePath: '/directory' } });
});
afterAll(() => Promise.all([plain.close(), based.close()]));

async function inFastify(): ReturnType<typeof serve> {
  const app = Fastify({ forceCloseConnections: true });
  await app.register(async (scope) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser('*', (_request, _body, done) => done(null));
    scope.all('/directory/*', (request, reply) => based.listener(request.raw, reply.hijack().raw));
  });
  return { origin: await app.listen({ port: 0, host: '127.0.0.1' }), close: () => app.close() };
}

describe.each([
  { host: 'node:http', prefix: '', start: () => serve(plain.listener) },
  { host: 'node:http with a base path', prefix: '/directory', start: () => serve(based.listener) },
  { host: 'Express', prefix: '/a/b', start: () => serve(express().use('/a/b', plain.listener)) },
  {
    host: 'Express after express.json()',
    prefix: '/a',
    start: () => serve(express().use(express.json()).use('/a', plain.listener)),
  },
  {
    host: 'Express after express.raw(), mounted at its base path',
    prefix: '/directory',
    start: () =>
      serve(
        express()
          .use(express.raw({ type: '*/*' }))
          .use('/directory', based.listener),
      ),
  },
  { host: 'Fastify', prefix: '/directory', start: inFastify },
])('in $host', ({ prefix, start }) => {
  let server: Awaited<ReturnType<typeof serve>>;
  let root: string;
  beforeAll(async () => {
    server = await start();
    root = server.origin + prefix;
  });
  afterAll(() => server.close());

  test('a query is answered, and its photo URL leads to the photo', async () => {
    const { person } = await clientOf(root).data('{ person(uid: "ada.okafor") { id photoUrl } }');
    expect(person.photoUrl).toBe(`${root}/photo/${person.id}`);
    expect((await fetch(person.photoUrl)).headers.get('content-type')).toBe('image/jpeg');
  });

  test('the root leads to GraphiQL, which finds its files', async () => {
    const page = await fetch(`${root}/`, { headers: { accept: 'text/html' } });
    expect(page.url).toBe(`${root}/graphql`);
    const links = [...(await page.text()).matchAll(/(?:src|href)="(\.[^"]+)"/g)];
    const files = await Promise.all(
      links.map(([, link]) => fetch(new URL(link!, page.url), { method: 'HEAD' })),
    );
    expect(files.map(({ status }) => status)).toEqual([200, 200, 200]);
  });

  test('limits.body holds', async () => {
    const { errors } = await clientOf(root).query(`{ __typename }${' '.repeat(3000)}`);
    expect(errors?.[0]?.extensions.code).toBe('LIMIT_EXCEEDED');
  });
});

test('the fetch handler answers beneath its base path, and nowhere else', async () => {
  const statusAt = async (path: string) =>
    (await based.fetch(new Request(`http://localhost${path}?query={__typename}`))).status;
  const paths = ['/directory/graphql', '/directory', '/graphql', '/directoryx/graphql'];
  expect(await Promise.all(paths.map(statusAt))).toEqual([200, 302, 404, 404]);
});

test('a mount with a parameter cannot send a browser to another host', async () => {
  const server = await serve(express().use('/:tenant', plain.listener));
  onTestFinished(server.close);
  const location = await new Promise((resolve) =>
    get(server.origin, { path: '/\\elsewhere.test/' }, (reply) => resolve(reply.resume().headers.location)),
  );
  expect(location).toBe('/%5Celsewhere.test/graphql');
});

test('a body that was read and thrown away is an error that the log explains', async () => {
  const { gateway, logs, close } = await embed();
  onTestFinished(close);
  const server = await serve(
    (request, response) => void text(request).then(() => gateway.listener(request, response)),
  );
  onTestFinished(server.close);
  const { errors } = await clientOf(server.origin).query('{ __typename }');
  expect(errors?.[0]?.extensions.code).toBe('INTERNAL_SERVER_ERROR');
  expect(String(logs.find(({ level }) => level === 'error')?.err)).toContain(
    'Mount the gateway before the body parser',
  );
});

test.each([
  { fault: 'a misspelt key', settings: { sever: {} }, says: 'Did you mean "server"?' },
  { fault: 'a base path with no slash', settings: { server: { basePath: 'api' } }, says: 'is not a path' },
])('it does not start with $fault', async ({ settings, says }) => {
  await expect(createGateway(settings as never)).rejects.toMatchObject({
    name: 'SetupError',
    message: expect.stringContaining(says),
  });
});

test('gateways without a logger leave no exit listener behind, and lose no line at exit', async () => {
  const script = `
    const { createGateway } = await import(${JSON.stringify(LIBRARY_URL)});
    const before = process.listenerCount('exit');
    await (await createGateway()).close();
    const gateway = await createGateway();
    await new Promise(setImmediate);
    console.log(JSON.stringify({ added: process.listenerCount('exit') - before }));
    await gateway.fetch(new Request('http://localhost/last-request'));
    process.exit();`;
  const args = ['--input-type', 'module', '--eval', script];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { timeout: 50_000 });
  expect(JSON.parse(stdout)).toEqual({ added: 0 });
  expect(stderr).toContain('/last-request');
});

test('it installs no signal handler, and the process ends by itself after close()', async () => {
  const [slapd, redis] = await Promise.all([startSlapd(), startRedis()]);
  onTestFinished(async () => void (await Promise.all([slapd.close(), redis.close()])));
  const settings = {
    log,
    ldap: slapd.ldapSettings,
    redis: { url: redis.url },
    auth: { anonymous: true, login: {} },
  };
  const script = `
    const { createGateway } = await import(${JSON.stringify(LIBRARY_URL)});
    const handlers = () => process.listenerCount('SIGINT') + process.listenerCount('SIGTERM');
    const before = handlers();
    const gateway = await createGateway(${JSON.stringify(settings)});
    const { status } = await gateway.fetch(new Request('http://localhost/graphql?query={people{totalCount}}'));
    console.log(JSON.stringify({ status, added: handlers() - before }));
    await gateway.close();`;
  const args = ['--input-type', 'module', '--eval', script];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 50_000 });
  expect(JSON.parse(stdout)).toEqual({ status: 200, added: 0 });
});
