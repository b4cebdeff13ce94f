import { once } from 'node:events';
import { get } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { getIntrospectionQuery } from 'graphql';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { parseSettings, type SettingsInput } from '../../src/config/settings.js';
import { openGateway } from '../../src/server/gateway.js';
import { createRuntime } from '../../src/server/runtime.js';
import { startProxy } from '../servers/proxy.js';
import { startSlapd } from '../servers/slapd.js';
import { startGateway } from '../support/gateway.js';
import { silentLog } from '../support/log.js';
import { ADA } from '../support/sample.js';
import { serve } from '../support/serve.js';

const slapd = await startSlapd();
const gateway = await startGateway({
  ldap: slapd.ldapSettings,
  server: { publicUrl: 'https://people.example.com/api/' },
});
afterAll(() => gateway.close().then(slapd.close));

/** A gateway whose connection to the directory can be paused or dropped. */
async function startBehindProxy(input: SettingsInput = {}) {
  const proxy = await startProxy(slapd.url);
  onTestFinished(() => proxy.close());
  const ldap = { ...slapd.ldapSettings, url: proxy.url };
  const started = await serve({ ldap, cache: { enabled: false, watch: 'off' }, ...input });
  const held = async () => expect.poll(() => proxy.sent().includes(ADA)).toBe(true);
  return { ...started, proxy, held };
}

const ADA_DN = `{ entry(dn: "${ADA}") { dn } }`;
const ADA_PHOTO = `{ entry(dn: "${ADA}") { ... on Person { photoUrl jpegPhoto } } }`;
const JSON_TYPE = { 'content-type': 'application/json' };
const post = (body: string, headers: object = JSON_TYPE) =>
  ({ method: 'POST', body, headers }) as RequestInit;

describe('requests', () => {
  test.each([
    { by: 'GET', search: '?query={__typename}', init: {} },
    { by: 'JSON', search: '', init: post('{"query":"{__typename}"}') },
    { by: 'JSON with a mark', search: '', init: post('\uFEFF{"query":"{__typename}","operationName":""}') },
    {
      by: 'plain GraphQL',
      search: '',
      init: post('{__typename}', { 'content-type': 'Application/GraphQL; a=b' }),
    },
  ])('a query is sent by $by', async ({ search, init }) => {
    expect(await (await fetch(gateway.url + search, init)).json()).toEqual({ data: { __typename: 'Query' } });
  });

  test.each([
    { what: 'an empty batch', path: '/graphql', init: post('[]'), status: 400 },
    { what: 'broken JSON', path: '/graphql', init: post('{'), status: 400 },
    { what: 'an empty body', path: '/graphql', init: post(''), status: 400 },
    { what: 'no query', path: '/graphql', init: post('{}'), status: 400 },
    { what: 'broken variables', path: '/graphql?query={__typename}&variables={', init: {}, status: 400 },
    { what: 'a mutation by GET', path: '/graphql?query=mutation{flushCache}', init: {}, status: 405 },
    {
      what: 'a form',
      path: '/graphql',
      init: { method: 'POST', body: new URLSearchParams('a=b') },
      status: 415,
    },
    { what: 'multipart', path: '/graphql', init: { method: 'POST', body: new FormData() }, status: 415 },
    {
      what: 'XML',
      path: '/graphql?query={__typename}',
      init: { headers: { accept: 'text/xml' } },
      status: 406,
    },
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

  test("GraphiQL's introspection passes the default limits", async () => {
    expect((await gateway.data(getIntrospectionQuery())).__schema.queryType.name).toBe('Query');
  });

  test('headers ask for an explanation and a fresh read', async () => {
    const explain = async (headers = {}) => (await gateway.query(ADA_DN, {}, headers)).extensions?.explain;
    expect(await explain({ 'x-dirgraph-explain': '0' })).toBeUndefined();
    expect((await explain({ 'x-dirgraph-explain': '1' })).operations).toHaveLength(0);
    expect((await explain({ 'x-dirgraph-explain': '1', 'x-dirgraph-fresh': '1' })).operations).toHaveLength(
      1,
    );
  });

  test('no cache may keep an answer', async () => {
    expect((await fetch(`${gateway.url}?query={__typename}`)).headers.get('cache-control')).toBe('no-store');
  });

  test('/ leads to /graphql, under the public URL', async () => {
    const response = await fetch(gateway.origin, { redirect: 'manual' });
    expect([response.status, response.headers.get('location')]).toEqual([302, '/api/graphql']);
  });

  test('the fetch handler answers, and guards, as the listener does', async () => {
    const { fetch, close } = await openGateway(parseSettings({}), silentLog);
    onTestFinished(close);
    const ask = (origin: string) => fetch(new Request(`${origin}/graphql`, post('{"query":"{__typename}"}')));
    expect(await (await ask('http://localhost')).json()).toEqual({ data: { __typename: 'Query' } });
    expect((await ask('http://other.example')).status).toBe(403);
  });

  test('a request is one line in the log, without its text or variables', async () => {
    const { query, logs } = await serve({});
    logs.length = 0;
    await query('query ($dn: DN!) { entry(dn: $dn) { dn } }', { dn: 'private' });
    const line = {
      method: 'POST',
      route: '/graphql',
      status: 200,
      caller: 'anonymous',
      client: '127.0.0.1',
      errors: ['BAD_USER_INPUT'],
    };
    expect(logs).toEqual([
      { ...line, level: 30, msg: 'request', time: expect.any(Number), ms: expect.any(Number) },
    ]);
  });
});

describe('errors', () => {
  test.each([
    { code: 'GRAPHQL_PARSE_FAILED', query: '{' },
    { code: 'GRAPHQL_VALIDATION_FAILED', query: '{ nope }' },
    { code: 'GRAPHQL_VALIDATION_FAILED', query: '{ a: __typename a: me { dn } }' },
    { code: 'GRAPHQL_VALIDATION_FAILED', query: 'subscription { nope }' },
    { code: 'OPERATION_RESOLUTION_FAILURE', query: 'query A { __typename } query B { __typename }' },
    {
      code: 'BAD_USER_INPUT',
      query: 'query ($n: Int!) { people(first: $n) { totalCount } }',
      variables: { n: 'x' },
    },
    { code: 'BAD_USER_INPUT', query: 'query ($n: Int!) { people(first: $n) { totalCount } }' },
    {
      code: 'BAD_USER_INPUT',
      query: 'query ($n: DN = "cn=a") { entry(dn: $n) { dn } }',
      variables: { n: null },
    },
  ])('$query with $variables is $code', async ({ query, variables, code }) => {
    expect((await gateway.query(query, variables)).errors?.map((error) => error.extensions)).toEqual([
      { code },
    ]);
  });

  test.each([
    { as: 'a literal', query: '{ entry(dn: "cn=a,,") { dn } }' },
    { as: 'a variable', query: 'query ($dn: DN!) { entry(dn: $dn) { dn } }' },
    { as: 'a variable in a list', query: 'query ($dns: [DN!]!) { entries(dns: $dns) { dn } }' },
  ])('a malformed DN as $as says where', async ({ query }) => {
    const { errors } = await gateway.query(query, { dn: 'cn=a,,', dns: ['cn=a', 'cn=a,,'] });
    expect(errors?.map((error) => error.extensions)).toEqual([{ code: 'BAD_USER_INPUT', position: 6 }]);
  });

  test("the gateway's own errors are not masked, and the rest of the response stays", async () => {
    const error = {
      message: expect.stringContaining('filter'),
      locations: [{ line: 2, column: 3 }],
      path: ['search'],
      extensions: { code: 'BAD_USER_INPUT', position: 2 },
    };
    expect(await gateway.query('{ __typename\n  search(filter: "(nope=1)") { totalCount } }')).toEqual({
      data: { __typename: 'Query', search: null },
      errors: [error],
    });
  });

  test('an unexpected one is logged and masked', async () => {
    const runtime = await createRuntime(parseSettings({}), silentLog);
    runtime.schema.getQueryType()!.getFields().entry!.resolve = () =>
      Promise.reject(new TypeError('an inner detail'));
    const { query, logs } = await serve({}, runtime);
    const response = await query(ADA_DN);
    expect(response.errors).toMatchObject([
      { path: ['entry'], extensions: { code: 'INTERNAL_SERVER_ERROR' } },
    ]);
    expect(JSON.stringify(response)).not.toContain('inner detail');
    expect(JSON.stringify(logs)).toContain('inner detail');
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
    const [response] = await once(
      get(`${gateway.url}?query={__typename}`, { headers: { host } }),
      'response',
    );
    expect(response.resume().statusCode).toBe(status);
  });

  test('no other origin may read an answer', async () => {
    const response = await fetch(`${gateway.url}?query={__typename}`, {
      headers: { origin: 'https://other.example' },
    });
    expect([...response.headers.keys()].filter((name) => name.startsWith('access-control'))).toEqual([]);
  });

  test.each(['0.0.0.0', '::', '192.0.2.1', 'example.com'])('server.host %s is refused', async (host) => {
    await expect(openGateway(parseSettings({ server: { host } }), silentLog)).rejects.toMatchObject({
      name: 'SetupError',
      message: expect.stringContaining('server.host'),
    });
  });

  test('GraphiQL can be turned off', async () => {
    const { url } = await serve({ server: { graphiql: false } });
    const response = await fetch(url, { headers: { accept: 'text/html,*/*' } });
    expect(response.headers.get('content-type')).toContain('json');
  });
});

describe('photos', () => {
  test('come with their bytes and guards, and only once', async () => {
    const { entry } = await gateway.data(ADA_PHOTO);
    const url = entry.photoUrl.replace('https://people.example.com/api', gateway.origin);
    expect(url).toContain(gateway.origin);
    const response = await fetch(url);
    expect(Buffer.from(await response.arrayBuffer()).toString('base64')).toBe(entry.jpegPhoto);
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

  test.each(['nobody', '%E0'])('/photo/%s is 404', async (id) => {
    expect((await fetch(`${gateway.origin}/photo/${id}`)).status).toBe(404);
  });
});

describe('the life of a request', () => {
  test('with the directory down, the gateway is alive but not ready, and a photo is not missing', async () => {
    const { origin, proxy, data } = await startBehindProxy();
    const { photoUrl } = (await data(ADA_PHOTO)).entry;
    await proxy.close();
    expect((await fetch(`${origin}/healthz`)).status).toBe(200);
    expect((await fetch(`${origin}/readyz`)).status).toBe(503);
    expect((await fetch(photoUrl)).status).toBe(503);
  });

  test('it ends when the client disconnects', async () => {
    const { url, proxy, held, logs } = await startBehindProxy({ limits: { requestTimeout: '1h' } });
    const client = new AbortController();
    proxy.freeze();
    const asked = fetch(`${url}?query=${ADA_DN}`, { signal: client.signal }).catch(() => {});
    await held();
    client.abort();
    await asked;
    await expect.poll(() => logs.at(-1), { timeout: 5000 }).toMatchObject({ status: 499 });
    proxy.thaw();
  });

  test('past limits.requestTimeout it is answered', async () => {
    const { query, proxy } = await startBehindProxy({ limits: { requestTimeout: '20ms' } });
    proxy.freeze();
    expect((await query(ADA_DN)).errors).toMatchObject([
      { message: expect.stringContaining('limits.requestTimeout'), extensions: { code: 'TIMEOUT' } },
    ]);
    proxy.thaw();
  });

  test('past limits.concurrentRequests it gets 503 at once, and the probes still answer', async () => {
    const { url, origin, data, proxy, held } = await startBehindProxy({ limits: { concurrentRequests: 1 } });
    proxy.freeze();
    const first = data(ADA_DN);
    await held();
    for (const response of [await fetch(`${url}?query=${ADA_DN}`), await fetch(`${origin}/photo/any`)]) {
      expect([response.status, response.headers.get('retry-after')]).toEqual([503, '1']);
      expect((await response.json()).errors).toMatchObject([
        { message: expect.stringContaining('limits.concurrentRequests'), extensions: { code: 'OVERLOADED' } },
      ]);
    }
    await expect(data(ADA_DN)).rejects.toThrow('OVERLOADED');
    expect((await fetch(`${origin}/healthz`)).status).toBe(200);
    proxy.thaw();
    expect(await first).toEqual(await data(ADA_DN));
  });

  test('a burst of requests that wait for nothing is shed too', async () => {
    const { url, close, data } = await startGateway({ limits: { concurrentRequests: 3 } });
    onTestFinished(close);
    await data('{ __typename }');
    const { host, hostname, port } = new URL(url);
    const body = '{"query":"{ __typename }"}';
    const request = (connection: string): string =>
      `POST /graphql HTTP/1.1\r\nhost: ${host}\r\nconnection: ${connection}\r\ncontent-type: application/json\r\ncontent-length: ${body.length}\r\n\r\n${body}`;
    const socket = connect(Number(port), hostname);
    socket.write(request('keep-alive').repeat(4) + request('close'));
    expect((await text(socket)).match(/(?<=HTTP\/1.1 )\d+/g)).toEqual(['200', '200', '200', '503', '503']);
    expect(await data('{ __typename }')).toEqual({ __typename: 'Query' });
  });

  test('it finishes during shutdown, while /readyz is 503', async () => {
    const { origin, data, close, proxy, held } = await startBehindProxy();
    expect((await fetch(`${origin}/readyz`)).status).toBe(200);
    proxy.freeze();
    const answer = data(ADA_DN);
    await held();
    const done = close();
    expect((await fetch(`${origin}/readyz`)).status).toBe(503);
    proxy.thaw();
    expect(await answer).toEqual({ entry: { dn: ADA } });
    await done;
  });
});
