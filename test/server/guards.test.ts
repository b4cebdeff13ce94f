import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { parseSettings, type SettingsInput } from '../../src/config/settings.js';
import { openGateway } from '../../src/server/gateway.js';
import { makeAuthority } from '../servers/certificates.js';
import { startSlapd } from '../servers/slapd.js';
import { basicHeader } from '../support/basic-auth.js';
import { fileOf } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { recordingLog, silentLog } from '../support/log.js';
import { ADA, PASSWORD } from '../support/sample.js';
import { serve } from '../support/serve.js';

const APP = 'https://app.example.com';
const OTHER = 'https://other.example';
const BASIC = basicHeader('ada.okafor');
const LOGIN = `login(username: "ada.okafor", password: "${PASSWORD}") { token }`;
const ADA_PHOTO = `{ entry(dn: "${ADA}") { ... on Person { photoUrl } } }`;

const slapd = await startSlapd();
const ldap = slapd.ldapSettings;
const gateway = await startGateway({ ldap, auth: { login: {} }, server: { cors: APP } });
afterAll(() => gateway.close().then(slapd.close));

const startTestGateway = (input: SettingsInput) => serve({ ldap, ...input });

const post = (url: string, body: object, headers: object = {}) =>
  fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify(body),
  });

describe('callers', () => {
  test.each([
    { what: 'a query', query: '{ __typename }' },
    { what: 'introspection', query: '{ __schema { types { name } } }' },
    { what: 'a misspelt field, which would earn a hint', query: '{ peopl }' },
    { what: 'a login with another field', query: `mutation { ${LOGIN} flushCache }` },
    { what: 'two logins', query: `mutation { a: ${LOGIN} b: ${LOGIN} }` },
    { what: 'another field under the name login', query: 'mutation { login: flushCache }' },
    {
      what: 'the other operation of a document',
      query: `mutation A { ${LOGIN} } query B { __typename }`,
      operationName: 'B',
    },
  ])('$what from an anonymous caller is 401', async ({ query, operationName }) => {
    const response = await post(gateway.url, { query, operationName });
    expect([response.status, await response.json()]).toEqual([
      401,
      { errors: [{ message: expect.stringContaining('Log in'), extensions: { code: 'UNAUTHENTICATED' } }] },
    ]);
  });

  test('an anonymous caller may log in, and the log then names them but not their token', async () => {
    const { token } = (await gateway.data(`mutation { ${LOGIN} }`)).login;
    const { data } = await gateway.query('{ me { dn } }', {}, { authorization: `Bearer ${token}` });
    expect(data).toEqual({ me: { dn: ADA } });
    expect(gateway.logs.at(-1)).toMatchObject({ msg: 'request', caller: `user:${ADA}` });
    expect(JSON.stringify(gateway.logs)).not.toMatch(new RegExp(`${token}|${PASSWORD}`));
  });

  test.each([
    { to: 'a program', headers: {}, basic: true },
    { to: 'a program with a wrong token', headers: { authorization: 'Bearer wrong' }, basic: true },
    { to: 'a browser', headers: { 'sec-fetch-site': 'same-origin' }, basic: false },
    { to: 'a browser on plain HTTP', headers: { 'user-agent': 'Mozilla/5.0' }, basic: false },
  ])('a challenge to $to offers Basic: $basic', async ({ headers, basic }) => {
    const response = await post(gateway.url, { query: '{ __typename }' }, headers);
    const challenge = response.headers.get('www-authenticate')!;
    expect([response.status, /Bearer/.test(challenge), /Basic/.test(challenge)]).toEqual([401, true, basic]);
  });

  test.each([
    { who: 'an anonymous caller', headers: {}, shown: false },
    { who: 'a wrong token', headers: { authorization: 'Bearer wrong' }, shown: false },
    { who: 'a user', headers: BASIC, shown: true },
  ])("GraphiQL's page shows $who the directory: $shown", async ({ headers, shown }) => {
    const response = await fetch(gateway.url, {
      headers: { accept: 'text/html', ...headers } as HeadersInit,
    });
    expect([response.status, /dc=example|okafor/i.test(await response.text())]).toEqual([200, shown]);
  });

  test('a photo needs the signature in its URL, and nothing else', async () => {
    const { photoUrl } = (await gateway.query(ADA_PHOTO, {}, BASIC)).data.entry;
    const response = await fetch(photoUrl);
    expect([response.status, response.headers.get('cache-control')]).toEqual([200, 'private, max-age=3600']);
    expect((await fetch(photoUrl.split('?')[0])).status).toBe(403);
  });

  test('past limits.requestsPerMinute a caller gets 429 and when to come back, and others go on', async () => {
    const { url } = await startTestGateway({
      auth: { login: {}, anonymous: true },
      limits: { requestsPerMinute: 1 },
    });
    const ask = (headers = {}) => post(url, { query: '{ __typename }' }, headers);
    // A new minute may begin between two of them.
    const refused = [await ask(), await ask(), await ask()].find(({ status }) => status === 429);
    expect(refused?.headers.get('retry-after')).toMatch(/^[1-9]\d?$/);
    expect((await ask(BASIC)).status).toBe(200);
  });

  test('a password that cannot be checked is 503, not 401', async () => {
    const down = await startSlapd();
    const { url } = await startTestGateway({ ldap: down.ldapSettings, auth: { login: {} } }).finally(
      down.close,
    );
    expect((await post(url, { query: '{ __typename }' }, BASIC)).status).toBe(503);
  });

  test('with auth, the host need not be loopback and the gateway answers to any name', async () => {
    const open = await openGateway(
      parseSettings({ server: { host: '0.0.0.0' }, auth: { anonymous: true } }),
      silentLog,
    );
    onTestFinished(open.close);
    expect(
      (await open.fetch(new Request('http://dirgraph.internal/graphql?query={__typename}'))).status,
    ).toBe(200);
  });
});

test.each([
  { server: { host: '0.0.0.0' }, warns: true },
  { server: { host: '0.0.0.0', trustProxy: true }, warns: false },
  { server: {}, warns: false },
])('a login on $server warns of plain HTTP: $warns', async ({ server, warns }) => {
  const { log, lines } = recordingLog();
  await (await openGateway(parseSettings({ ldap, server, auth: { login: {} } }), log)).close();
  expect(JSON.stringify(lines).includes('server.tls')).toBe(warns);
});

describe('other origins', () => {
  const corsOf = ({ headers }: Response) =>
    ['origin', 'credentials'].map((name) => headers.get(`access-control-allow-${name}`));
  const preflight = (url: string, origin: string) =>
    fetch(url, {
      method: 'OPTIONS',
      headers: {
        origin,
        'access-control-request-method': 'POST',
        'access-control-request-headers': 'authorization,content-type,x-forwarded-for',
      },
    });

  test('a listed origin may send credentials, and read refusals too', async () => {
    const asked = await preflight(gateway.url, APP);
    expect([asked.status, ...corsOf(asked)]).toEqual([204, APP, 'true']);
    expect(asked.headers.get('access-control-allow-headers')).toBe('authorization, content-type');
    const refused = await post(gateway.url, { query: '{ __typename }' }, { origin: APP });
    expect([refused.status, ...corsOf(refused), refused.headers.get('vary')]).toEqual([
      401,
      APP,
      'true',
      'origin',
    ]);
  });

  test.each([OTHER, `${APP}.other.example`, 'null'])('%s is not allowed', async (origin) => {
    expect(corsOf(await preflight(gateway.url, origin))).toEqual([null, null]);
  });

  test('* allows any origin, but credentials only from those that are listed', async () => {
    const { url } = await startTestGateway({
      auth: { login: {}, anonymous: true },
      server: { cors: ['*', APP] },
    });
    expect(corsOf(await preflight(url, OTHER))).toEqual(['*', null]);
    expect(corsOf(await preflight(url, APP))).toEqual([APP, 'true']);
    const ask = (headers = {}) =>
      fetch(`${url}?query={__typename}`, { headers: { origin: OTHER, ...headers } });
    expect([(await ask()).status, (await ask(BASIC)).status]).toEqual([200, 403]);
  });

  test.each([`${APP}/path`, 'app.example.com', 'https://*.example.com', 'null'])(
    'server.cors refuses %s',
    (cors) => {
      expect(() => parseSettings({ server: { cors } })).toThrow(/server.cors.*no path or wildcard/);
    },
  );

  const browser = { 'user-agent': 'Mozilla/5.0' };
  test.each([
    { from: 'a program', headers: {}, status: 200 },
    { from: 'its own page', headers: { 'sec-fetch-site': 'same-origin' }, status: 200 },
    { from: 'its own page on plain HTTP', headers: { ...browser, referer: gateway.url }, status: 200 },
    { from: 'a listed page', headers: { 'sec-fetch-site': 'cross-site', origin: APP }, status: 200 },
    {
      from: 'a page that passed a preflight',
      headers: { ...browser, 'graphql-require-preflight': '1' },
      status: 200,
    },
    { from: 'another site', headers: { 'sec-fetch-site': 'cross-site' }, status: 403 },
    { from: 'a sibling site', headers: { 'sec-fetch-site': 'same-site' }, status: 403 },
    { from: 'a script elsewhere', headers: { origin: OTHER }, status: 403 },
    { from: 'an image on plain HTTP', headers: browser, status: 403 },
    {
      from: 'a type that only looks like JSON',
      headers: { ...browser, 'content-type': 'text/plain; application/json' },
      status: 403,
    },
  ])('a GET with a saved password from $from is $status', async ({ headers, status }) => {
    const response = await fetch(`${gateway.url}?query={__typename}`, {
      headers: { ...BASIC, ...headers } as HeadersInit,
    });
    expect(response.status).toBe(status);
  });
});

describe('server.trustProxy', () => {
  const headers = {
    'x-forwarded-for': '192.0.2.1, 192.0.2.2:5000, ::ffff:192.0.2.3',
    'x-forwarded-host': 'forged.example, outer.example, inner.example:8443',
    'x-forwarded-proto': 'https',
  };
  test.each([
    { trustProxy: false, client: '127.0.0.1', origin: 'http://127.0.0.1:' },
    { trustProxy: true, client: '192.0.2.3', origin: 'https://inner.example:8443/' },
    { trustProxy: 2, client: '192.0.2.2', origin: 'https://outer.example/' },
  ])('$trustProxy finds the client at $client', async ({ trustProxy, client, origin }) => {
    const { query, logs } = await startTestGateway({ server: { trustProxy } });
    expect((await query(ADA_PHOTO, {}, headers)).data.entry.photoUrl).toContain(origin);
    expect(logs.at(-1)).toMatchObject({ client });
  });

  test('values that are no address, host or scheme are ignored', async () => {
    const { query, logs, origin } = await startTestGateway({ server: { trustProxy: true } });
    const odd = {
      'x-forwarded-for': 'unknown',
      'x-forwarded-host': 'a/"b',
      'x-forwarded-proto': 'javascript',
    };
    expect((await query(ADA_PHOTO, {}, odd)).data.entry.photoUrl).toContain(`${origin}/photo/`);
    expect(logs.at(-1)).toMatchObject({ client: '127.0.0.1' });
  });
});

describe('server.trustedDocuments', () => {
  const body = 'query Kind($show: Boolean = true) { __typename @include(if: $show) }';
  const answer = { data: { __typename: 'Query' } };

  test.each([
    { format: 'a map', manifest: { abc: body } },
    {
      format: "Apollo's manifest",
      manifest: { version: 1, operations: [{ id: 'abc', name: 'Kind', type: 'query', body }] },
    },
  ])('what $format holds runs, and nothing else', async ({ manifest }) => {
    const { url } = await startTestGateway({
      server: { trustedDocuments: fileOf('documents.json', JSON.stringify(manifest)) },
    });
    const extensions = { persistedQuery: { version: 1, sha256Hash: 'abc' } };
    for (const request of [
      { documentId: 'abc' },
      { documentId: 'sha256:abc' },
      { extensions },
      { query: body },
    ]) {
      expect(await (await post(url, request)).json()).toEqual(answer);
    }
    for (const search of ['documentId=abc', `extensions=${JSON.stringify(extensions)}`]) {
      expect(await (await fetch(`${url}?${search}`)).json()).toEqual(answer);
    }
    expect(await (await post(url, { documentId: 'abc', variables: { show: false } })).json()).toEqual({
      data: {},
    });

    const query = '{ me { dn } }';
    const others = [
      {},
      { query },
      { query, documentId: 'abc' },
      { query, extensions },
      { documentId: 'constructor' },
    ];
    for (const request of others) expect((await post(url, request)).status).toBe(403);
    expect((await fetch(`${url}?query=${query}`, { headers: { accept: 'text/html,*/*' } })).status).toBe(403);
  });

  test.each(['{', '[]', '{"abc": 1}', '{"operations": [{"id": "abc"}]}'])(
    'a file of %s stops start-up',
    async (text) => {
      await expect(
        startTestGateway({ server: { trustedDocuments: fileOf('documents.json', text) } }),
      ).rejects.toMatchObject({
        name: 'SetupError',
        message: expect.stringMatching(/server.trustedDocuments.*must be JSON/),
      });
    },
  );
});

describe('server.tls', async () => {
  const authority = await makeAuthority('Gateway test');
  afterAll(authority.remove);
  const [tls, other] = [
    await authority.issue('/CN=gateway', 'IP:127.0.0.1'),
    await authority.issue('/CN=other'),
  ];
  const empty = join(authority.folder, 'blank.pem');
  writeFileSync(empty, '');

  test('the gateway speaks HTTPS, and so do the URLs that it gives', async () => {
    const { url, origin } = await startTestGateway({ server: { tls } });
    const [response] = await once(
      get(`${url}?query=${ADA_PHOTO}`, { ca: readFileSync(authority.caFile) }),
      'response',
    );
    expect(await json(response)).toEqual({
      data: { entry: { photoUrl: expect.stringContaining(`${origin}/photo/`) } },
    });
  });

  test.each([
    { fault: 'no key', tls: { certFile: tls.certFile }, says: 'needs both' },
    { fault: 'the key of another', tls: { ...tls, keyFile: other.keyFile }, says: 'its own key' },
    { fault: 'an empty file', tls: { ...tls, certFile: empty }, says: 'empty' },
    {
      fault: 'a missing file',
      tls: { ...tls, keyFile: join(authority.folder, 'none') },
      says: 'no such file',
    },
  ])('$fault stops start-up', async ({ tls, says }) => {
    await expect(startTestGateway({ server: { tls } })).rejects.toMatchObject({
      name: 'SetupError',
      message: expect.stringContaining(says),
    });
  });
});
