import { createHash } from 'node:crypto';
import { EventEmitter, on, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, request as httpRequest, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { useDeferStream } from '@graphql-yoga/plugin-defer-stream';
import express from 'express';
import { createClient } from 'graphql-ws';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { createGateway, type GatewayOptions, type Settings } from '../../src/index.js';
import { startSyncedSlapd } from '../cache/freshness/support.js';
import { as, keyOf } from '../library/support.js';
import { makeAuthority } from '../servers/certificates.js';
import { basicHeader } from '../support/basic-auth.js';
import { change } from '../support/changes.js';
import { fileOf } from '../support/cleanup.js';
import { subscribe } from '../support/events.js';
import { clientOf, codeOf, startGateway, type TestGateway } from '../support/gateway.js';
import { ADA, PASSWORD, personDn } from '../support/sample.js';
import { connect, openSocket } from '../support/sockets.js';

const APP = 'https://app.example.com';
const ME = '{ me { username } }';
const CHANGES = 'subscription { entryChanged { kind dn } }';
const LOGIN = 'mutation ($u: String!, $p: String!) { login(username: $u, password: $p) { token } }';
const apiKeys = ['hr', 'intern'].map((name) => ({ name, key: keyOf(name), roles: [name] }));
const header = { name: 'x-user', trustedProxies: '127.0.0.1' };

const slapd = await startSyncedSlapd();
const gateway = await startGateway({
  ldap: slapd.ldapSettings,
  auth: { login: {}, apiKeys, header },
  schema: { disabledFilter: '(employeeType=former)' },
  server: { cors: [APP, '*'], trustProxy: true, metricsToken: keyOf('metrics') },
  limits: { body: '100KB' },
});
afterAll(() => gateway.close().then(slapd.close));

const operationsIn = ({ logs }: TestGateway) => logs.filter(({ method }) => method === 'WS');

async function serve(settings: Settings): Promise<TestGateway> {
  const started = await startGateway(settings);
  onTestFinished(started.close);
  return started;
}

/** The library on an application's server, with `gateway.upgrade` as its only 'upgrade' listener. */
async function embed(
  settings: Settings,
  options?: GatewayOptions,
  mount = (listener: RequestListener) => listener,
) {
  const embedded = await createGateway({ log: { level: 'silent' }, ...settings }, options);
  const server = createServer(mount(embedded.listener)).on('upgrade', embedded.upgrade);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => embedded.close().then(() => server.close().closeAllConnections()));
  const client = clientOf(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
  return { ...client, server, close: embedded.close };
}

/** Starts a subscription, and waits until it is live. */
async function watch(socket: Awaited<ReturnType<typeof connect>>, query = CHANGES) {
  const stream = socket.start(query);
  await socket.query('{ __typename }');
  return stream;
}

/** A field `held` that answers when `release` is called, and a field `large` of 4 MB that counts its calls. */
function slowFields() {
  let release = (): void => undefined;
  const released = new Promise<string>((resolve) => (release = () => resolve('done')));
  const [held, large] = [vi.fn(() => released), vi.fn(() => 'x'.repeat(4_000_000))];
  const extend: GatewayOptions['extend'] = ({ builder }) =>
    builder.queryFields((t) => ({
      held: t.string({ resolve: held }),
      large: t.string({ resolve: large }),
      broken: t.string({ resolve: () => Promise.reject(new Error('db password')) }),
    }));
  return { extend, held, large, release };
}

describe('operations', () => {
  test('the graphql-ws client runs a query and follows changes', async () => {
    const client = createClient({
      url: gateway.url.replace('http', 'ws'),
      webSocketImpl: WebSocket,
      connectionParams: basicHeader('ada.okafor'),
    });
    onTestFinished(() => client.dispose());
    const changes = client.iterate({ query: `subscription { entryChanged(base: "${ADA}") { kind dn } }` });
    expect((await client.iterate({ query: ME }).next()).value).toEqual({
      data: { me: { username: 'ada.okafor' } },
    });
    await slapd.modify(change.set(ADA, 'title', 'Navigator'));
    expect((await changes.next()).value).toEqual({ data: { entryChanged: { kind: 'MODIFIED', dn: ADA } } });
  });

  test.each([
    { is: 'valid', query: '{ people(first: 2, text: "ibá") { nodes { cn photoUrl } } }' },
    { is: 'malformed', query: '{ me ' },
    { is: 'invalid', query: '{ nope }' },
    { is: 'wrong in one field', query: '{ person { cn } __typename }' },
    { is: 'too deep', query: `{ entry(dn: "${ADA}") { ${'parent { '.repeat(20)} dn ${'}'.repeat(22)}` },
    { is: 'a password of the wrong type', query: LOGIN, variables: { u: 'a', p: ['hunter2'] } },
    { is: 'a password in a syntax error', query: 'mutation { login(username: "a", password "hunter2") }' },
  ])('one that is $is gets the answer that HTTP gives', async ({ query, variables }) => {
    const answer = await (await connect(gateway, as('hr'))).query(query, { variables });
    expect(answer).toEqual(await gateway.query(query, variables, as('hr')));
    expect(JSON.stringify([answer, gateway.logs])).not.toContain('hunter2');
  });

  test('a query waits until the subscriptions before it are live', async () => {
    const socket = await connect(gateway, as('hr'));
    socket.start('subscription { entryChanged(filter: "(carLicense=unseen*)") { kind } }');
    socket.start('subscription { entryChanged(filter: "(carLicense=unseen*)", base: "dc=other") { kind } }');
    await socket.query('{ nope }');
    expect(
      operationsIn(gateway)
        .slice(-3)
        .map(({ status }) => status),
    ).toEqual([400, 200, 400]);
  });

  test("the user's plugins take part, with @defer and with an extension's subscription", async () => {
    const seen: unknown[] = [];
    const plugins = [
      useDeferStream(),
      { onParams: ({ params }: { params: object }) => void seen.push(params) },
    ];
    const extend: GatewayOptions['extend'] = ({ builder }) =>
      builder.subscriptionField('once', (t) =>
        t.string({ subscribe: () => Readable.from(['a']), resolve: (letter) => letter }),
      );
    const socket = await connect(await embed({}, { plugins, extend }));
    const all = async ({ next }: ReturnType<typeof socket.start>): Promise<unknown[]> => {
      const response = await next();
      return response ? [response, ...(await all({ next } as never))] : [];
    };
    const extensions = { headers: basicHeader('ada.okafor', 'hunter2') };
    expect(await all(socket.start('subscription { once }', { extensions }))).toEqual([
      { data: { once: 'a' } },
    ]);
    const deferred = await all(socket.start(`{ __typename ... @defer { entry(dn: "${ADA}") { dn } } }`));
    expect([deferred[0], deferred.at(-1)]).toMatchObject([{ hasNext: true }, { hasNext: false }]);
    expect(JSON.stringify(deferred)).toContain(ADA);
    expect(seen).toHaveLength(2);
    expect(JSON.stringify(seen)).not.toContain('authorization');
  });

  test('a plugin that answers early does not answer a caller who may only log in', async () => {
    const onParams = ({ setResult }: { setResult(result: object): void }) =>
      setResult({ data: { cached: 1 } });
    const app = await embed({ auth: { apiKeys } }, { plugins: [{ onParams }] });
    expect(await (await connect(app, as('hr'))).query(ME)).toEqual({ data: { cached: 1 } });
    expect(codeOf(await (await connect(app)).query(ME))).toBe('UNAUTHENTICATED');
  });

  test('a persisted query is registered, and then run by its hash', async () => {
    const text = '{ persisted: __typename }';
    const sha256Hash = createHash('sha256').update(text).digest('hex');
    const more = { extensions: { persistedQuery: { version: 1, sha256Hash } } };
    const { query } = await connect(gateway, as('hr'));
    expect(codeOf(await query('', more))).toBe('PERSISTED_QUERY_NOT_FOUND');
    await query(text, more);
    expect(await query('', more)).toEqual({ data: { persisted: 'Query' } });
  });

  test('an unexpected error is masked', async () => {
    const { errors } = await (await connect(await embed({}, slowFields()))).query('{ broken }');
    expect(errors).toMatchObject([{ extensions: { code: 'INTERNAL_SERVER_ERROR' } }]);
    expect(JSON.stringify(errors)).not.toContain('db password');
  });

  test('each is logged and counted, and so is the socket', async () => {
    const socket = await connect(gateway, as('intern'), { headers: { 'x-forwarded-for': '192.0.2.7' } });
    await socket.query(ME);
    await socket.query('{ nope }');
    expect(gateway.logs.filter(({ client }) => client === '192.0.2.7')).toMatchObject([
      { method: 'GET', route: '/graphql', status: 101 },
      { method: 'WS', route: '/graphql', status: 200, caller: 'service:intern' },
      { method: 'WS', status: 400, errors: ['GRAPHQL_VALIDATION_FAILED'] },
    ]);
    const metrics = async () => (await fetch(`${gateway.origin}/metrics`, { headers: as('metrics') })).text();
    await expect.poll(metrics).toMatch(/^dirgraph_websockets 1$/m);
    expect(await metrics()).toContain('_count{route="/graphql",status="101"}');
  });

  test('only trusted documents run, by their text or their id', async () => {
    const trustedDocuments = fileOf('documents.json', JSON.stringify({ one: '{ __typename }' }));
    const { query } = await connect(await serve({ server: { trustedDocuments } }));
    const answer = { data: { __typename: 'Query' } };
    expect(await query('{ __typename }')).toEqual(answer);
    expect(await query('', { documentId: 'one' })).toEqual(answer);
    expect(await query('', { extensions: { persistedQuery: { sha256Hash: 'one' } } })).toEqual(answer);
    expect(codeOf(await query(CHANGES, { isLocal: true }))).toBe('FORBIDDEN');
  });
});

describe('credentials', () => {
  const { authorization } = as('hr');

  test.each([
    { where: 'authorization', params: { authorization } },
    { where: 'Authorization', params: { Authorization: authorization } },
    { where: 'headers', params: { headers: { AUTHORIZATION: authorization } } },
    { where: "the upgrade's headers", params: { authorization: '' }, headers: as('hr') },
    { where: 'connectionParams, ahead of the upgrade', params: { authorization }, headers: as('intern') },
    {
      where: 'the operation, ahead of connectionParams',
      params: as('intern'),
      extensions: { headers: as('hr') },
    },
  ])('are read from $where', async ({ params, headers, extensions }) => {
    const socket = await connect(gateway, params, { headers });
    expect(await socket.query(ME, { extensions })).toEqual({ data: { me: { username: 'hr' } } });
  });

  test("the proxy's headers count in the upgrade, and never in a message", async () => {
    const headers = { 'X-User': 'ada.okafor', 'x-forwarded-for': '192.0.2.8' };
    const proxied = await connect(gateway, {}, { headers });
    expect(await proxied.query(ME)).toEqual({ data: { me: { username: 'ada.okafor' } } });
    const direct = await connect(gateway, { ...headers, headers });
    expect(codeOf(await direct.query(ME, { extensions: { headers } }))).toBe('UNAUTHENTICATED');
    expect(operationsIn(gateway).at(-1)).toMatchObject({ client: '127.0.0.1', status: 401 });
  });

  test("`authenticate` gets the upgrade's cookies, and a socket ends with the session", async () => {
    const sessions = new Map([['session=1', { username: 'ada.okafor' }]]);
    const authenticate = ({ headers }: Request) =>
      sessions.get(headers.get('cookie') ?? headers.get('authorization') ?? '');
    const app = await embed({ ldap: slapd.ldapSettings, server: { cors: '*' } }, { authenticate });
    const headers = { cookie: 'session=1' };
    const nameOn = async (...args: [object, object?]) =>
      (await (await connect(app, ...args)).query(ME)).data?.me.username;
    expect(await nameOn({ authorization: 'session=1' })).toBe('ada.okafor');
    expect(await nameOn({ ...headers, headers })).toBeUndefined();
    expect(await nameOn({}, { headers, origin: 'https://other.example' })).toBeUndefined();

    const user = await connect(app, {}, { headers, origin: app.origin });
    const stream = await watch(user);
    expect((await user.query(ME)).data.me.username).toBe('ada.okafor');
    const idle = await connect(app, {}, { headers });
    sessions.clear();
    expect(codeOf(await idle.query(ME))).toBe('UNAUTHENTICATED');
    expect((await idle.closed)[0]).toBe(4403);
    await slapd.modify(change.set(ADA, 'title', 'Signed out'));
    expect(codeOf(await stream.next())).toBe('UNAUTHENTICATED');
    expect((await user.closed)[0]).toBe(4403);
  });

  test('the single-sign-on header counts only from a trusted proxy', async () => {
    const other = await serve({ auth: { header: { ...header, trustedProxies: '192.0.2.1' } } });
    const socket = await connect(other, {}, { headers: { 'x-user': 'ada.okafor' } });
    expect(codeOf(await socket.query(ME))).toBe('UNAUTHENTICATED');
  });

  test.each([
    { what: 'a wrong token', params: as('nobody'), closes: /4403 UNAUTHENTICATED: The bearer token/ },
    {
      what: 'a wrong password, with no retry',
      params: basicHeader('ada.okafor', 'no'),
      closes: /4401 UNAUTHENTICATED/,
    },
    {
      what: 'an object',
      params: { authorization: {} },
      closes: /4400 BAD_USER_INPUT: authorization must be/,
    },
    { what: 'a line break', params: { authorization: 'a\r\nx-user: b' }, closes: /4400 BAD_USER_INPUT/ },
  ])('connection_init is refused for $what', async ({ params, closes }) => {
    await expect(connect(gateway, params)).rejects.toThrow(closes);
  });

  test('with none only login runs, and a revoked token ends every subscription and the socket', async () => {
    const visitor = await connect(gateway);
    for (const query of [ME, CHANGES, '{ __typename }', '{ nope }'])
      expect(codeOf(await visitor.query(query))).toBe('UNAUTHENTICATED');
    const { data } = await visitor.query(LOGIN, { variables: { u: 'ada.okafor', p: PASSWORD } });
    expect(codeOf(await visitor.query(ME))).toBe('UNAUTHENTICATED');

    const user = await connect(gateway, { authorization: `Bearer ${data.login.token}` });
    const stream = await watch(user);
    expect(await user.query('mutation { logout }')).toEqual({ data: { logout: true } });
    expect(codeOf(await user.query(ME))).toBe('UNAUTHENTICATED');
    expect(codeOf(await stream.next())).toBe('UNAUTHENTICATED');
    expect((await user.closed)[0]).toBe(4403);
  });

  test('disabling an account ends its subscription, which does not get that change', async () => {
    const dn = personDn('leaver');
    await slapd.modify(change.person(dn, `cn: Leaver\nuserPassword: ${PASSWORD}\n`));
    const query = `subscription { entryChanged(base: "${dn}", filter: "(employeeType=*)") { kind } }`;
    const user = await connect(gateway, {}, { headers: { 'x-user': 'leaver' } });
    const stream = await watch(user, query);
    await slapd.modify(change.set(dn, 'employeeType', 'former'));
    expect(codeOf(await stream.next())).toBe('UNAUTHENTICATED');
    expect((await user.closed)[0]).toBe(4403);
  });
});

describe('the upgrade', () => {
  test.each([
    { page: "the gateway's own", origin: gateway.origin, is: 'ada.okafor' },
    { page: 'a listed', origin: APP, is: 'ada.okafor' },
    { page: 'any other', origin: 'https://other.example', is: undefined },
    { page: 'a sandboxed', origin: 'null', is: undefined },
  ])("with cors: '*', the browser's credentials make $page page $is", async ({ origin, is }) => {
    for (const headers of [{ 'x-user': 'ada.okafor' }, basicHeader('ada.okafor')]) {
      const socket = await connect(gateway, {}, { origin, headers });
      expect((await socket.query(ME)).data?.me.username).toBe(is);
    }
    const withOwnKey = await connect(gateway, as('hr'), { origin });
    expect((await withOwnKey.query(ME)).data.me.username).toBe('hr');
  });

  test('an origin that is not listed, and a foreign Host, are refused', async () => {
    const sample = await serve({ server: { cors: APP } });
    for (const origin of ['https://other.example', 'null', 'http://127.0.0.1:1', `${APP}.other.example`])
      await expect(openSocket(sample, { origin })).rejects.toThrow('403');
    const rebound = { origin: 'http://other.example', headers: { host: 'other.example' } };
    await expect(openSocket(sample, rebound)).rejects.toThrow('403');
    await connect(sample, {}, { origin: sample.origin.replace('http', 'https') });
  });

  test('behind a proxy that terminates TLS, the same host over http is another origin', async () => {
    const headers = { 'x-forwarded-proto': 'https', 'x-user': 'ada.okafor' };
    const nameOn = async (origin: string) =>
      (await (await connect(gateway, {}, { origin, headers })).query(ME)).data?.me.username;
    expect(await nameOn(gateway.origin.replace('http', 'https'))).toBe('ada.okafor');
    expect(await nameOn(gateway.origin)).toBeUndefined();
  });

  test('`serve` takes only its own path', async () => {
    await expect(openSocket({ url: `${gateway.origin}/photo/graphql` })).rejects.toThrow(/40\d/);
    const based = await serve({ server: { basePath: '/directory' } });
    await expect(openSocket(based)).rejects.toThrow('404');
    await connect({ url: `${based.origin}/directory/graphql?from=app` });
  });

  test('under a mount path, photo URLs keep it', async () => {
    const { origin } = await embed({}, {}, (listener) => express().use('/directory', listener));
    const socket = await connect({ url: `${origin}/directory/graphql` });
    const { data } = await socket.query('{ person(uid: "ada.okafor") { photoUrl } }');
    expect(data.person.photoUrl).toContain(`${origin}/directory/photo/`);
  });

  test("another path is left to the server's other listener", async () => {
    const { server, origin } = await embed({ server: { basePath: '/directory' } });
    const own = new WebSocketServer({ noServer: true });
    server.on('upgrade', (request, socket, head) => {
      if (request.url === '/graphql')
        own.handleUpgrade(request, socket, head, (opened) => opened.close(4000));
    });
    expect((await (await openSocket({ url: `${origin}/graphql` })).closed)[0]).toBe(4000);
    await connect({ url: `${origin}/directory/graphql` });
  });

  test('over TLS, sockets open and other upgrades are ordinary requests', async () => {
    const authority = await makeAuthority('WebSocket test');
    const { certFile, keyFile } = await authority.issue('/CN=gateway', 'IP:127.0.0.1');
    onTestFinished(authority.remove);
    const secure = await serve({ server: { tls: { certFile, keyFile } } });
    const ca = readFileSync(authority.caFile);
    const socket = await connect(secure, {}, { ca, origin: secure.origin });
    expect(await socket.query('{ __typename }')).toEqual({ data: { __typename: 'Query' } });
    await expect(openSocket(secure, { ca, origin: secure.origin.replace('https', 'http') })).rejects.toThrow(
      '403',
    );
    await expect(openSocket({ url: `${secure.origin}/other` }, { ca })).rejects.toThrow('404');
  });

  test('a POST that offers HTTP/2, as Java sends it, is answered as any other', async () => {
    const headers = {
      ...as('hr'),
      'content-type': 'application/json',
      connection: 'Upgrade',
      upgrade: 'h2c',
    };
    for (const padding of [0, 90_000]) {
      const request = httpRequest(gateway.url, { method: 'POST', headers });
      const [response] = await once(
        request.end(' '.repeat(padding) + JSON.stringify({ query: ME })),
        'response',
      );
      expect(JSON.parse(await text(response))).toEqual({ data: { me: { username: 'hr' } } });
    }
  });
});

describe('limits', () => {
  test('an upgrade with more headers than Node keeps is refused', async () => {
    const many = Object.fromEntries(Array.from({ length: 1100 }, (_, index) => [`h${index}`, '1']));
    const headers = { connection: 'Upgrade', upgrade: 'websocket', ...many };
    const [response] = await once(httpRequest(`${gateway.origin}/healthz`, { headers }).end(), 'response');
    expect(response.resume().statusCode).toBe(431);
  });

  test.each([
    { what: 'is not JSON', message: '{', code: 4400 },
    { what: 'only a server may send', message: '{"type":"connection_ack"}', code: 4400 },
    {
      what: 'comes before connection_init',
      message: '{"type":"subscribe","id":"1","payload":{"query":""}}',
      code: 4401,
    },
    {
      what: 'nests too deeply',
      message: `{"type":"ping","payload":{"a":${'['.repeat(40_000)}${']'.repeat(40_000)}}}`,
      code: 4400,
    },
    { what: 'is beyond limits.body', message: ' '.repeat(110_000), code: 1009 },
  ])('a message that $what closes the socket with $code', async ({ message, code }) => {
    const { socket, closed } = await openSocket(gateway);
    socket.send(message);
    expect((await closed)[0]).toBe(code);
    expect(gateway.logs.filter(({ level }) => level >= 50)).toEqual([]);
  });

  test('each operation counts towards requestsPerMinute', async () => {
    const { query } = await connect(await serve({ limits: { requestsPerMinute: 2 } }));
    const codes = [codeOf(await query(ME)), codeOf(await query(ME)), codeOf(await query(ME))];
    expect(codes).toEqual([undefined, undefined, 'RATE_LIMITED']);
  });

  test('subscriptions share their limit with SSE, and every way of ending frees a slot', async () => {
    const limited = await serve({ limits: { subscriptions: 2 } });
    await subscribe(limited, CHANGES);
    const socket = await connect(limited);
    expect(codeOf(await socket.query('subscription { entryChanged(filter: "(") { kind } }'))).toBe(
      'BAD_USER_INPUT',
    );
    socket.start(CHANGES).leave();
    await socket.query(ME);
    const first = await watch(socket);
    expect(codeOf(await socket.query(CHANGES))).toBe('LIMIT_EXCEEDED');
    first.leave();
    await watch(socket);
    expect(operationsIn(limited).slice(-2)).toMatchObject([{ status: 200 }, { status: 200 }]);
    socket.socket.terminate();
    await expect.poll(async () => (await subscribe(limited, CHANGES)).frame()).toBe(':');
  });

  test('operations share concurrentRequests with HTTP, and the longest idle socket gives way', async () => {
    const fields = slowFields();
    const app = await embed({ limits: { concurrentRequests: 1, subscriptions: 1 } }, fields);
    const [busy, oldest] = [await connect(app), await connect(app)];
    const held = busy.start('{ held }');
    await expect.poll(() => fields.held).toHaveBeenCalled();
    expect([codeOf(await oldest.query(ME)), codeOf(await app.query(ME))]).toEqual([
      'OVERLOADED',
      'OVERLOADED',
    ]);
    await Promise.all([openSocket(app), openSocket(app)]);
    expect((await oldest.closed)[0]).toBe(1013);
    fields.release();
    expect(await held.next()).toEqual({ data: { held: 'done' } });
  });

  test('a socket is closed without connection_init, is pinged, and is dropped if it never answers', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date'] });
    onTestFinished(() => void vi.useRealTimers());
    const app = await embed({});
    const [silent, gone, alive] = [
      await openSocket(app),
      await connect(app, {}, { autoPong: false }),
      await connect(app),
    ];
    vi.advanceTimersByTime(10_000);
    expect((await silent.closed)[0]).toBe(4408);
    for (let round = 0; round < 6; round++) {
      vi.advanceTimersByTime(12_000);
      await once(alive.socket, 'ping');
      await alive.query('{ __typename }');
    }
    expect((await gone.closed)[0]).toBe(1006);
    vi.useRealTimers();
  });

  test('a client that reads nothing is not read from either, until it catches up', async () => {
    const fields = slowFields();
    const app = await embed({}, fields);
    const [stalled, other] = [await connect(app), await connect(app)];
    stalled.socket.pause();
    const answers = [];
    for (let count = 0; count < 12; count++) {
      answers.push(stalled.start('{ large }'));
      await other.query('{ __typename }');
    }
    expect(fields.large.mock.calls.length).toBeLessThan(12);
    stalled.socket.resume();
    for (const answer of answers) expect((await answer.next())!.data.large).toHaveLength(4_000_000);
  });

  test('a ping is answered, but pongs do not pile up for a client that reads nothing', async () => {
    const fields = slowFields();
    const { socket, start } = await connect(await embed({}, fields));
    socket.ping();
    await once(socket, 'pong');
    // 10 MB of pongs, which is more than the kernel buffers.
    const [pings, data] = [80_000, Buffer.alloc(125)];
    let pongs = 0;
    socket.on('pong', () => pongs++).pause();
    for (let count = 0; count < pings; count++) socket.ping(data);
    const held = start('{ held }');
    await vi.waitFor(() => expect(fields.held).toHaveBeenCalled(), 20_000);
    socket.resume();
    fields.release();
    await held.next();
    expect(pongs).toBeLessThan(pings);
  });

  test('a subscriber who reads nothing is ended at limits.subscriptionBacklog', async () => {
    const bus = new EventEmitter();
    const extend: GatewayOptions['extend'] = ({ builder }) =>
      builder.subscriptionField('large', (t) =>
        t.string({ subscribe: () => on(bus, 'event'), resolve: () => 'x'.repeat(2_000_000) }),
      );
    const app = await embed({ limits: { subscriptionBacklog: 3 } }, { extend });
    const [stalled, other] = [await connect(app), await connect(app)];
    const stream = await watch(stalled, 'subscription { large }');
    stalled.socket.pause();
    for (let count = 0; count < 30 && bus.emit('event'); count++) await other.query('{ __typename }');
    expect(bus.listenerCount('event')).toBe(0);
    stalled.socket.resume();
    let response = await stream.next();
    while (response?.data) response = await stream.next();
    expect(codeOf(response)).toBe('LIMIT_EXCEEDED');
  });

  test('close() answers what is in flight, refuses the rest, and tells clients to reconnect', async () => {
    const fields = slowFields();
    const app = await embed({}, fields);
    const [busy, subscriber, uninitialized] = [await connect(app), await connect(app), await openSocket(app)];
    const stream = subscriber.start(CHANGES);
    await subscriber.query(ME);
    const held = busy.start('{ held }');
    await expect.poll(() => fields.held).toHaveBeenCalled();
    const closing = app.close();
    await expect(stream.next()).rejects.toThrow('closed with 1001');
    expect(codeOf(await busy.query(ME))).toBe('DIRECTORY_UNAVAILABLE');
    await expect(openSocket(app)).rejects.toThrow('503');
    fields.release();
    expect([await held.next(), await held.next()]).toEqual([{ data: { held: 'done' } }, null]);
    await closing;
    expect([(await busy.closed)[0], (await uninitialized.closed)[0]]).toEqual([1001, 1001]);
  });
});
