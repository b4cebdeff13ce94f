// The `plugins` option: what a Yoga or Envelop plugin can do, and what it cannot skip.
import { setImmediate } from 'node:timers/promises';
import { useOnResolve } from '@envelop/on-resolve';
import { useDeferStream } from '@graphql-yoga/plugin-defer-stream';
import { execute, GraphQLError, NoSchemaIntrospectionCustomRule } from 'graphql';
import { createClient } from 'graphql-ws';
import { type Plugin, useExtendContext } from 'graphql-yoga';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import type { Extension } from '../../src/index.js';
import { as, RULED, serve } from '../library/support.js';
import { startSlapd } from '../servers/slapd.js';
import { ADA, PASSWORD } from '../support/sample.js';
import { serveSockets } from '../support/sockets.js';
import { codesOf, openSite, openSiteForTest, openTrustingSite } from './support.js';

const TYPENAME = { query: '{ __typename }' };
const ada = (selection: string) => ({ query: `{ person(dn: "${ADA}") { ${selection} } }` });

describe('a plugin', async () => {
  const seen: Request[] = [];
  let count = 0;
  const plugin: Plugin = {
    onRequest({ request, endResponse, serverContext }) {
      seen.push(request);
      Object.assign(serverContext, { region: 'north' });
      if (request.headers.has('x-early')) endResponse(new Response('Early.', { status: 202 }));
    },
    onParams({ request }) {
      const http = { status: 402, headers: { 'x-price': '1' } };
      if (request.headers.has('x-refuse')) throw new GraphQLError('Pay first.', { extensions: { http } });
      if (request.headers.has('x-fail')) throw new TypeError('An inner detail.');
    },
    onValidate({ context, addValidationRule }) {
      if (context.request.headers.has('x-strict')) addValidationRule(NoSchemaIntrospectionCustomRule);
    },
    onExecute({ args, setExecuteFn }) {
      if (args.contextValue.request.headers.has('x-executor')) setExecuteFn(execute);
      if (args.contextValue.request.headers.has('x-own-args')) setExecuteFn(() => execute(args));
    },
    onResponse({ response }) {
      response.headers.set('x-status', String(response.status));
      response.headers.append('set-cookie', 'a=1');
      response.headers.append('set-cookie', 'b=2');
    },
  };
  const extend: Extension = ({ builder }) => {
    for (const name of ['tenant', 'region'] as const) {
      builder.queryField(name, (t) =>
        t.string({
          resolve: (_root, _args, context) => (context as { tenant?: string; region?: string })[name],
        }),
      );
    }
    builder.mutationField('count', (t) => t.int({ resolve: () => ++count }));
  };
  const site = await openSite(
    { server: { basePath: '/api' }, limits: { entriesPerRequest: 50 } },
    { extend, plugins: [plugin, useExtendContext(() => ({ tenant: 'acme' }))] },
  );
  const server = await serve(site.gateway.listener);
  afterAll(() => site.gateway.close().then(server.close));
  const url = `${server.origin}/api/graphql`;
  const post = (body: object, headers = {}) =>
    fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify(body),
    });
  const json = async (body: object, headers = {}) => (await post(body, headers)).json();

  test("sees the caller's URL and headers, under a prefix too", async () => {
    const response = await fetch(`${url}?query={__typename}&x=/health`, { headers: { 'x-mine': 'yes' } });
    expect(await response.json()).toEqual({ data: { __typename: 'Query' } });
    const request = seen.at(-1)!;
    expect([request.url, request.headers.get('x-mine')]).toEqual([
      `${url}?query={__typename}&x=/health`,
      'yes',
    ]);
  });

  test('sets headers and cookies, through the listener and through fetch', async () => {
    const search = '?query={__typename}';
    for (const { headers } of [
      await fetch(url + search),
      await site.gateway.fetch(new Request(url + search)),
    ])
      expect([headers.getSetCookie(), headers.get('cache-control')]).toEqual([['a=1', 'b=2'], 'no-store']);
  });

  test("sees the gateway's status for an error", async () => {
    const { status, headers } = await fetch(`${url}?query=mutation{flushCache}`);
    expect([status, headers.get('x-status')]).toEqual([405, '405']);
  });

  test('answers with a response of its own', async () => {
    const response = await post(TYPENAME, { 'x-early': '1' });
    expect([response.status, await response.text()]).toEqual([202, 'Early.']);
  });

  test('refuses with its own message, status and headers', async () => {
    const response = await post(TYPENAME, { 'x-refuse': '1' });
    expect([response.status, response.headers.get('x-price'), await response.json()]).toEqual([
      402,
      '1',
      { errors: [{ message: 'Pay first.', extensions: { code: 'BAD_REQUEST' } }] },
    ]);
    expect(site.logs.at(-1)).toMatchObject({ status: 402, errors: ['BAD_REQUEST'] });
  });

  test('has its bugs logged and masked', async () => {
    const response = await post(TYPENAME, { 'x-fail': '1' });
    expect(response.status).toBe(500);
    expect(await response.text()).not.toContain('inner detail');
    expect(site.logs.at(-2)).toMatchObject({ err: { message: 'An inner detail.' } });
  });

  test('adds a validation rule, even for a document that has passed without it', async () => {
    const body = { query: '{ __schema { queryType { name } } }' };
    const answers = [await json(body), await json(body, { 'x-strict': '1' }), await json(body)];
    expect(codesOf(answers)).toEqual(['ok', 'GRAPHQL_VALIDATION_FAILED', 'ok']);
  });

  test("adds to the context of an extension's resolvers, in a batch too", async () => {
    const [body, answer] = [{ query: '{ tenant region }' }, { data: { tenant: 'acme', region: 'north' } }];
    expect([await json(body), await json([body])]).toEqual([answer, [answer]]);
  });

  test('replaces the executor with one that ignores its arguments, and each mutation still runs once', async () => {
    const answer = await json({ query: 'mutation { a: count b: count }' }, { 'x-own-args': '1' });
    expect([answer, count]).toEqual([{ data: { a: 1, b: 2 } }, 2]);
  });

  test('replaces the executor, and the limits still hold', async () => {
    const answer = await json({ query: '{ people(first: 99) { nodes { dn } } }' }, { 'x-executor': '1' });
    expect(answer).toMatchObject({ data: null, errors: [{ extensions: { code: 'LIMIT_EXCEEDED' } }] });
  });
});

test('plugins are disposed once, on close', async () => {
  let disposals = 0;
  const { gateway } = await openSite({}, { plugins: [{ onDispose: () => void disposals++ }] });
  expect(disposals).toBe(0);
  await Promise.all([gateway.close(), gateway.close()]);
  expect(disposals).toBe(1);
});

test.each([{ plugins: useDeferStream }, { plugins: [useDeferStream] }, { plugins: [null] }])(
  '$plugins is no list of plugins',
  async (options) => {
    await expect(openSite({}, options as object)).rejects.toMatchObject({
      name: 'SetupError',
      message: expect.stringContaining('"plugins"'),
    });
  },
);

test('non-null fields that fail in a list, one after a wait and one at once, leave no rejection unhandled', async () => {
  const extend: Extension = ({ builder }) => {
    const row = builder.objectRef<{ waits: boolean }>('Row').implement({
      fields: (t) => ({
        value: t.string({
          nullable: false,
          resolve({ waits }) {
            if (waits) return Promise.reject(new GraphQLError('Refused.'));
            throw new GraphQLError('Refused.');
          },
        }),
      }),
    });
    builder.queryField('rows', (t) =>
      t.field({ type: [row], resolve: () => [{ waits: true }, { waits: false }] }),
    );
  };
  const site = await openSiteForTest({}, { extend, plugins: [{}] });
  // Vitest fails the run on an unhandled rejection.
  expect(await site.json({ query: '{ rows { value } }' })).toMatchObject({
    data: { rows: null },
    errors: [{ message: 'Refused.' }],
  });
});

test('plugins run for a subscription, and for operations over a WebSocket', async () => {
  const seen: string[] = [];
  const recorder: Plugin = {
    onSubscribe: ({ args }) => void seen.push(`subscribe ${args.contextValue.request.headers.get('x-mine')}`),
    onExecute: () => void seen.push('execute'),
  };
  const site = await openSiteForTest({}, { plugins: [recorder, useDeferStream()] });
  const events = await site.post({ query: 'subscription { entryChanged { kind } }' }, { 'x-mine': 'yes' });
  await events.body!.cancel();

  const { url } = await serveSockets(site.gateway);
  const client = createClient({ url, webSocketImpl: WebSocket });
  onTestFinished(() => client.dispose());
  const payloads = [];
  for (const query of ['mutation { flushCache }', '{ a: __typename ... @defer { b: __typename } }'])
    for await (const payload of client.iterate({ query })) payloads.push(payload);
  expect(payloads).toEqual([
    { data: { flushCache: true } },
    { data: { a: 'Query' }, hasNext: true },
    { incremental: [{ data: { b: 'Query' }, path: [] }], hasNext: false },
  ]);
  expect(seen).toEqual(['subscribe yes', 'execute', 'execute']);
});

describe('a plugin that answers early', async () => {
  const early: Plugin = {
    onRequest({ request, endResponse }) {
      if (request.headers.get('x-hook') === 'onRequest') endResponse(Response.json({ data: 'early' }));
    },
    onRequestParse({ request, endResponse }) {
      if (request.headers.get('x-hook') === 'onRequestParse') endResponse(Response.json({ data: 'early' }));
    },
    onParams: ({ setResult }) => setResult({ data: 'early' }),
  };
  const slapd = await startSlapd();
  const [guarded, trusted] = await Promise.all([
    openSite(
      { ldap: slapd.ldapSettings, auth: { ...RULED, login: true }, limits: { body: '1KB' } },
      { plugins: [early] },
    ),
    openTrustingSite({ known: TYPENAME.query }, { plugins: [early] }),
  ]);
  afterAll(() => Promise.all([guarded.gateway.close(), trusted.gateway.close()]).then(slapd.close));
  const LOGIN = { query: `mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token } }` };

  describe.each(['onRequest', 'onRequestParse', 'onParams'])('in %s', (hook) => {
    const headers = { 'x-hook': hook };

    test('answers what the gateway would have run', async () => {
      expect([
        await guarded.json(TYPENAME, { ...headers, ...as('hr') }),
        await guarded.json(LOGIN, headers),
        await trusted.json({ documentId: 'known' }, headers),
      ]).toEqual(Array(3).fill({ data: 'early' }));
    });

    test.each([
      {
        what: 'a wrong key',
        status: 401,
        send: () => guarded.post(TYPENAME, { ...headers, ...as('nobody') }),
      },
      { what: 'no credentials', status: 401, send: () => guarded.post(TYPENAME, headers) },
      { what: 'a batch with no credentials', status: 401, send: () => guarded.post([TYPENAME], headers) },
      { what: 'broken JSON with no credentials', status: 400, send: () => guarded.post('{', headers) },
      { what: 'an untrusted document', status: 403, send: () => trusted.post(ada('dn'), headers) },
      {
        what: 'a large body',
        status: 413,
        send: () => guarded.post(' '.repeat(2000), { ...headers, ...as('hr') }),
      },
      {
        what: 'a GET from another site',
        status: 403,
        send: () =>
          guarded.send('?query={__typename}', {
            headers: { ...headers, ...as('hr'), origin: 'https://other.example' },
          }),
      },
    ])('does not answer $what', async ({ status, send }) => {
      const response = await send();
      expect(response.status).toBe(status);
      expect(await response.text()).not.toContain('early');
    });
  });

  test('answers only the allowed operations of a batch', async () => {
    expect(codesOf(await trusted.json([TYPENAME, ada('dn')]))).toEqual(['ok', 'FORBIDDEN']);
    expect(codesOf(await guarded.json([LOGIN, TYPENAME]))).toEqual(['ok', 'UNAUTHENTICATED']);
  });
});

test('a response cache that keys by callerKey keeps callers apart, on every transport', async () => {
  const cache = new Map<string, object>();
  let executions = 0;
  const site = await openSiteForTest(
    { auth: RULED },
    {
      plugins: [
        {
          onParams({ params, context, setResult }) {
            const cached = cache.get(context.callerKey + params.query);
            if (cached) setResult(cached);
          },
          onExecute: ({ args: { contextValue } }) => ({
            onExecuteDone({ result }) {
              executions++;
              cache.set(contextValue.callerKey + contextValue.params.query, result);
            },
          }),
        } satisfies Plugin<{ callerKey: string }, { callerKey: string }>,
      ],
    },
  );
  const titleFor = async (name: string) => (await site.json(ada('title'), as(name))).data.person.title;
  const title = await titleFor('hr');
  expect(title).toEqual(expect.any(String));
  expect([await titleFor('intern'), await titleFor('hr'), await titleFor('intern')]).toEqual([
    null,
    title,
    null,
  ]);
  expect(executions).toBe(2);
  for (let run = 0; run < 2; run++)
    expect(await site.gateway.execute(ada('title').query, { as: 'service' })).toEqual({
      data: { person: { title } },
    });
  expect(executions).toBe(3);
});

test('a resolver-tracing plugin sees every field, and may read what the query did not select', async () => {
  const fields: string[] = [];
  const titles: unknown[] = [];
  const tracing = useOnResolve(async ({ info, root, context }) => {
    fields.push(info.fieldName);
    const { title } = info.parentType.getFields();
    if (info.fieldName === 'cn')
      titles.push(await title!.resolve!(root, {}, context, { ...info, fieldName: 'title' }));
  });
  const site = await openSiteForTest({}, { plugins: [tracing] });
  const query = '{ people(first: 1, where: { uid: { eq: "ada.okafor" } }) { nodes { cn manager { dn } } } }';
  expect((await site.json({ query })).data.people.nodes).toEqual([
    { cn: 'Ada Okafor', manager: { dn: expect.any(String) } },
  ]);
  expect(fields.toSorted()).toEqual(['cn', 'dn', 'manager', 'nodes', 'people', 'title']);
  expect(titles).toEqual([expect.any(String)]);
});

describe('@defer and @stream', async () => {
  let release = () => {};
  const extend: Extension = ({ builder }) => {
    const later = builder.objectRef<object>('Later');
    later.implement({
      fields: (t) => ({
        broken: t.string({ resolve: () => Promise.reject(new TypeError('An inner detail.')) }),
        query: t.field({ type: builder.queryType({}), resolve: () => ({}) }),
      }),
    });
    builder.queryFields((t) => ({
      later: t.field({
        type: later,
        resolve: () => new Promise<object>((resolve) => (release = () => resolve({}))),
      }),
    }));
  };
  const options = () => ({ extend, plugins: [useDeferStream()] });
  const site = await openSite({ limits: { entriesPerRequest: 50 } }, options());
  afterAll(site.gateway.close);

  /** Each payload of a query. `later` resolves only once the first has arrived. */
  async function payloadsOf(query: string, accept = 'text/event-stream', from = site) {
    const response = await from.post({ query }, { accept });
    expect(response.headers.get('content-type')).toContain(accept);
    let text = '';
    for await (const chunk of response.body!.pipeThrough(new TextDecoderStream())) {
      text += chunk;
      if (from === site && text.includes('hasNext')) release();
    }
    return text.match(/\{.*\}/g)!.map((json) => JSON.parse(json));
  }
  const deferred = (selection: string) => `{ __typename ... @defer { later { ${selection} } } }`;
  const FIRST = { data: { __typename: 'Query' }, hasNext: true };
  const endedBy = (code: string) => ({
    errors: [{ message: expect.any(String), extensions: { code } }],
    hasNext: false,
  });

  test.each(['text/event-stream', 'multipart/mixed'])(
    'a fragment follows the rest, as %s',
    async (accept) => {
      expect(await payloadsOf(deferred('__typename'), accept)).toEqual([
        FIRST,
        { incremental: [{ data: { later: { __typename: 'Later' } }, path: [] }], hasNext: false },
      ]);
    },
  );

  test('a list is streamed', async () => {
    const payloads = await payloadsOf('{ people(first: 3) { nodes @stream(initialCount: 1) { dn } } }');
    expect(payloads[0].data.people.nodes).toHaveLength(1);
    expect(payloads.flatMap(({ incremental = [] }) => incremental)).toHaveLength(2);
  });

  test("a later payload's errors are masked", async () => {
    const [, { incremental }] = await payloadsOf(deferred('broken'));
    expect(incremental[0].errors).toEqual([
      {
        message: expect.stringContaining('Unexpected error'),
        locations: [{ line: 1, column: 35 }],
        path: ['later', 'broken'],
        extensions: { code: 'INTERNAL_SERVER_ERROR' },
      },
    ]);
  });

  test('a later payload brings its warnings', async () => {
    const [first, last] = await payloadsOf(
      deferred('query { search(base: "ou=nowhere,dc=example,dc=com") { totalCount } }'),
    );
    expect([first, last.extensions.warnings]).toMatchObject([FIRST, [{ code: 'UNKNOWN_NAME' }]]);
  });

  test('a payload past the entry budget is replaced by an error', async () => {
    expect(await payloadsOf(deferred('query { people(first: 99) { nodes { dn } } }'))).toEqual([
      FIRST,
      endedBy('LIMIT_EXCEEDED'),
    ]);
  });

  test('the timeout ends the stream with an error', async () => {
    const hasty = await openSite({ limits: { requestTimeout: '300ms' } }, options());
    onTestFinished(hasty.gateway.close);
    expect((await payloadsOf(deferred('__typename'), 'multipart/mixed', hasty)).at(-1)).toMatchObject(
      endedBy('TIMEOUT'),
    );
  });

  test('where only one response can be sent, it is whole', async () => {
    const { query } = ada('cn ... @defer { uid }');
    const whole = { data: { person: { cn: 'Ada Okafor', uid: 'ada.okafor' } } };
    expect(await site.json({ query }, { accept: 'application/json' })).toEqual(whole);
    expect(await site.json([{ query }])).toEqual([whole]);
    expect(await site.gateway.execute(query, { as: 'service' })).toEqual(whole);
  });
});

test.each(['before', 'after'])(
  "the request's signal aborts when the client disconnects, %s a plugin first reads it",
  async (moment) => {
    const client = new AbortController();
    let signal: AbortSignal | undefined;
    const plugin: Plugin = {
      async onRequest({ request }) {
        if (moment === 'after') signal = request.signal;
        client.abort();
        await setImmediate();
        signal = request.signal;
      },
    };
    const site = await openSiteForTest({}, { plugins: [plugin] });
    await Promise.allSettled([site.send('?query={__typename}', { signal: client.signal })]);
    await expect.poll(() => signal?.aborted).toBe(true);
  },
);

test("the request's signal aborts neither at the timeout, nor once the response is complete", async () => {
  const client = new AbortController();
  const signals: AbortSignal[] = [];
  const plugin: Plugin = { onRequest: ({ request }) => void signals.push(request.signal) };
  const extend: Extension = ({ builder }) =>
    void builder.queryField('never', (t) => t.string({ resolve: () => new Promise(() => undefined) }));
  const site = await openSiteForTest({ limits: { requestTimeout: '50ms' } }, { extend, plugins: [plugin] });
  expect(codesOf([await site.json({ query: '{ never }' })])).toEqual(['TIMEOUT']);
  await site.send('?query={__typename}', { signal: client.signal });
  client.abort();
  expect(signals.map(({ aborted }) => aborted)).toEqual([false, false]);
});

test('a plugin can replace the request with a Proxy of it', async () => {
  const plugin: Plugin = {
    onRequest: ({ request, setRequest }) => setRequest(new Proxy(request, {})),
    onParams: ({ request }) => request.signal.throwIfAborted(),
  };
  const site = await openSiteForTest({}, { plugins: [plugin] });
  expect(await site.json({ query: '{ __typename }' })).toEqual({ data: { __typename: 'Query' } });
});
