import { once } from 'node:events';
import { get } from 'node:http';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { parseSettings, type SettingsInput } from '../../src/config/settings.js';
import { DirgraphError } from '../../src/ldap/errors.js';
import { createGateway, gatewayOver } from '../../src/server/gateway.js';
import { startGateway } from '../support/gateway.js';
import { silentLog } from '../support/log.js';
import { smallStack } from './small-stack.js';

const stack = smallStack();
const gateway = await startGateway({ server: { publicUrl: 'https://people.example.com/api/' } }, stack);
afterAll(() => gateway.close());

async function another(input: SettingsInput, over = smallStack()) {
  const started = await startGateway(input, over);
  onTestFinished(() => started.close());
  return started;
}

const JSON_TYPE = { 'content-type': 'application/json' };
const post = (body: string, headers: object = JSON_TYPE) =>
  ({ method: 'POST', body, headers }) as RequestInit;
const down = () => Promise.reject(new DirgraphError('DIRECTORY_UNAVAILABLE', 'Down.'));

describe('requests', () => {
  test.each([
    { by: 'GET', search: '?query={hello}', init: {} },
    { by: 'JSON', search: '', init: post('{"query":"{hello}"}') },
    { by: 'JSON with a mark', search: '', init: post('\uFEFF{"query":"{hello}","operationName":""}') },
    {
      by: 'plain GraphQL',
      search: '',
      init: post('{hello}', { 'content-type': 'Application/GraphQL; a=b' }),
    },
  ])('a query is sent by $by', async ({ search, init }) => {
    expect(await (await fetch(gateway.url + search, init)).json()).toEqual({ data: { hello: 'world' } });
  });

  test.each([
    { what: 'a batch', path: '/graphql', init: post('[{"query":"{hello}"}]'), status: 400 },
    { what: 'broken JSON', path: '/graphql', init: post('{'), status: 400 },
    { what: 'an empty body', path: '/graphql', init: post(''), status: 400 },
    { what: 'no query', path: '/graphql', init: post('{}'), status: 400 },
    { what: 'broken variables', path: '/graphql?query={hello}&variables={', init: {}, status: 400 },
    { what: 'a mutation by GET', path: '/graphql?query=mutation{hello}', init: {}, status: 405 },
    {
      what: 'a form',
      path: '/graphql',
      init: { method: 'POST', body: new URLSearchParams('a=b') },
      status: 415,
    },
    { what: 'multipart', path: '/graphql', init: { method: 'POST', body: new FormData() }, status: 415 },
    { what: 'XML', path: '/graphql?query={hello}', init: { headers: { accept: 'text/xml' } }, status: 406 },
    { what: 'a preflight', path: '/graphql', init: { method: 'OPTIONS' }, status: 405 },
    { what: 'another path', path: '/admin', init: {}, status: 404 },
  ])('$what is $status with a code', async ({ path, init, status }) => {
    const response = await fetch(gateway.origin + path, init);
    expect(response.status).toBe(status);
    expect((await response.json()).errors[0].extensions.code).toMatch(/^[A-Z_]+$/);
  });

  test.each([
    ['application/json', 200],
    ['application/graphql-response+json', 400],
  ])('an invalid query that accepts %s is %d', async (accept, status) => {
    expect((await fetch(`${gateway.url}?query={nope}`, { headers: { accept } })).status).toBe(status);
  });

  test('the stack is told of the headers and the public URL', async () => {
    const call = async (headers = {}) => JSON.parse((await gateway.query('{ call }', {}, headers)).data.call);
    const origin = 'https://people.example.com/api';
    expect(await call({ 'x-dirgraph-explain': '1' })).toEqual({ explain: true, fresh: false, origin });
    expect(await call({ 'x-dirgraph-fresh': '1', 'x-dirgraph-explain': '0' })).toEqual({
      explain: false,
      fresh: true,
      origin,
    });
  });

  test('/ leads to /graphql, under the public URL', async () => {
    const response = await fetch(gateway.origin, { redirect: 'manual' });
    expect([response.status, response.headers.get('location')]).toEqual([302, '/api/graphql']);
  });

  test('the fetch handler answers, and guards, as the listener does', async () => {
    const { fetch } = gatewayOver(smallStack(), parseSettings({}), silentLog);
    const ask = (origin: string) => fetch(new Request(`${origin}/graphql`, post('{"query":"{hello}"}')));
    expect(await (await ask('http://localhost')).json()).toEqual({ data: { hello: 'world' } });
    expect((await ask('http://other.example')).status).toBe(403);
  });

  test('a request is one line in the log, without its text or variables', async () => {
    const { query, logs } = await another({});
    await query('query ($dn: DN!) { dn(dn: $dn) }', { dn: 'private' });
    const line = { method: 'POST', route: '/graphql', status: 200, errors: ['BAD_USER_INPUT'] };
    expect(logs).toEqual([
      { ...line, level: 30, msg: 'request', time: expect.any(Number), ms: expect.any(Number) },
    ]);
  });
});

describe('errors', () => {
  test.each([
    { code: 'GRAPHQL_PARSE_FAILED', query: '{' },
    { code: 'GRAPHQL_VALIDATION_FAILED', query: '{ nope }' },
    { code: 'GRAPHQL_VALIDATION_FAILED', query: '{ a: hello a: call }' },
    { code: 'GRAPHQL_VALIDATION_FAILED', query: 'subscription { hello }' },
    { code: 'OPERATION_RESOLUTION_FAILURE', query: 'query A { hello } query B { hello }' },
    { code: 'BAD_USER_INPUT', query: 'query ($n: Int!) { hello(times: $n) }', variables: { n: 'x' } },
    { code: 'BAD_USER_INPUT', query: 'query ($n: Int!) { hello(times: $n) }' },
    { code: 'BAD_USER_INPUT', query: 'query ($n: Int) { hello(times: $n) }', variables: { n: null } },
  ])('$query with $variables is $code', async ({ query, variables, code }) => {
    expect((await gateway.query(query, variables)).errors?.map((error) => error.extensions)).toEqual([
      { code },
    ]);
  });

  test.each([
    { as: 'a literal', query: '{ dn(dn: "cn=a,,") }' },
    { as: 'a variable', query: 'query ($dn: DN!) { dn(dn: $dn) }' },
  ])('a malformed DN as $as says where', async ({ query }) => {
    const { errors } = await gateway.query(query, { dn: 'cn=a,,' });
    expect(errors?.map((error) => error.extensions)).toEqual([{ code: 'BAD_USER_INPUT', position: 6 }]);
  });

  test("the gateway's own pass whole, and the rest of the answer stays", async () => {
    const extensions = { code: 'DIRECTORY_ERROR', ldap: { code: 51, name: 'busy' } };
    expect(await gateway.query('{ hello\n  down }')).toEqual({
      data: { hello: 'world', down: null },
      errors: [{ message: 'Busy.', locations: [{ line: 2, column: 3 }], path: ['down'], extensions }],
    });
  });

  test('an unexpected one is logged and masked', async () => {
    const response = await gateway.query('{ bug }');
    expect(response.errors).toMatchObject([{ path: ['bug'], extensions: { code: 'INTERNAL_SERVER_ERROR' } }]);
    expect(JSON.stringify(response)).not.toContain('inner detail');
    expect(JSON.stringify(gateway.logs)).toContain('inner detail');
  });
});

describe('safe defaults', () => {
  test.each([
    ['localhost:4000', 200],
    ['LOCALHOST.', 200],
    ['app.localhost', 200],
    ['[::1]:4000', 200],
    ['people.example.com', 200],
    ['other.example', 403],
    ['127.0.0.1.other.example', 403],
    ['localhost:1@other.example', 403],
  ])('the Host %s is %d', async (host, status) => {
    const [response] = await once(get(`${gateway.url}?query={hello}`, { headers: { host } }), 'response');
    expect(response.resume().statusCode).toBe(status);
  });

  test('no other origin may read an answer', async () => {
    const response = await fetch(`${gateway.url}?query={hello}`, {
      headers: { origin: 'https://other.example' },
    });
    expect([...response.headers.keys()].filter((name) => name.startsWith('access-control'))).toEqual([]);
  });

  test.each(['0.0.0.0', '::', '192.0.2.1', 'example.com'])('server.host %s is refused', async (host) => {
    await expect(createGateway(parseSettings({ server: { host } }), silentLog)).rejects.toMatchObject({
      name: 'SetupError',
      message: expect.stringContaining('server.host'),
    });
  });

  test('GraphiQL can be turned off', async () => {
    const { url } = await another({ server: { graphiql: false } });
    const response = await fetch(url, { headers: { accept: 'text/html,*/*' } });
    expect(response.headers.get('content-type')).toContain('json');
  });
});

describe('photos', () => {
  const photo = { bytes: Buffer.from([0xff, 0xd8, 0xff, 0]), type: 'image/jpeg' };
  const photos = () =>
    smallStack({ photo: async (id) => (id === 'down' ? down() : id === 'a=' ? photo : null) });

  test('come with their bytes and guards, and only once', async () => {
    const url = `${(await another({}, photos())).origin}/photo/a%3D`;
    const response = await fetch(url);
    expect(Buffer.from(await response.arrayBuffer())).toEqual(photo.bytes);
    expect(Object.fromEntries(response.headers)).toMatchObject({
      'content-type': 'image/jpeg',
      'cache-control': 'private, max-age=300',
      'content-security-policy': "default-src 'none'; sandbox",
      'x-content-type-options': 'nosniff',
    });
    const again = (tags: string) => fetch(url, { headers: { 'if-none-match': tags } });
    expect((await again(`"old", W/${response.headers.get('etag')}`)).status).toBe(304);
    expect((await again('"old"')).status).toBe(200);
  });

  test.each([
    ['nobody', 404],
    ['%E0', 404],
    ['down', 503],
  ])('/photo/%s is %d', async (id, status) => {
    expect((await fetch(`${(await another({}, photos())).origin}/photo/${id}`)).status).toBe(status);
  });
});

describe('the life of a request', () => {
  test('with the directory down, the gateway is alive but not ready', async () => {
    const { origin } = await another({}, smallStack({ check: down }));
    expect((await fetch(`${origin}/healthz`)).status).toBe(200);
    expect((await fetch(`${origin}/readyz`)).status).toBe(503);
  });

  test('its signal aborts when the client hangs up', async () => {
    const client = new AbortController();
    const asked = fetch(`${gateway.url}?query={wait}`, { signal: client.signal }).catch(() => {});
    const [signal] = await once(stack.events, 'waiting');
    expect(signal.aborted).toBe(false);
    client.abort();
    await Promise.all([once(signal, 'abort'), asked]);
    await expect.poll(() => gateway.logs.at(-1)).toMatchObject({ status: 499 });
  });

  test('past limits.requestTimeout it is answered, and its signal aborts', async () => {
    const slow = smallStack();
    const { query } = await another({ limits: { requestTimeout: '20ms' } }, slow);
    const [[signal], { errors }] = await Promise.all([once(slow.events, 'waiting'), query('{ wait }')]);
    expect(errors).toEqual([
      { message: expect.stringContaining('limits.requestTimeout'), extensions: { code: 'TIMEOUT' } },
    ]);
    expect(signal.reason).toMatchObject({ code: 'TIMEOUT' });
  });

  test('it finishes during shutdown, while /readyz is 503, before the stack closes', async () => {
    let closed = false;
    const closing = smallStack({ close: async () => void (closed = true) });
    const { origin, data, close } = await startGateway({}, closing);
    expect((await fetch(`${origin}/readyz`)).status).toBe(200);
    const answer = data('{ wait }');
    const [, finish] = await once(closing.events, 'waiting');
    const done = close();
    expect([(await fetch(`${origin}/readyz`)).status, closed]).toEqual([503, false]);
    finish('done');
    expect(await answer).toEqual({ wait: 'done' });
    await done;
    expect(closed).toBe(true);
  });
});
