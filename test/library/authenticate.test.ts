// The `authenticate` and `context` options: an application's own sessions, in front of the gateway's routes.
import { GraphQLError } from 'graphql';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { clientOf } from '../support/gateway.js';
import { subscribe } from '../support/events.js';
import { ADA } from '../support/sample.js';
import { asSent, codesOf, openLogged, post } from './hosts.js';
import { as, keyOf, serve } from './support.js';

const ANSWERS: Record<string, () => unknown> = {
  ada: () => ({ username: 'ada.okafor' }),
  later: async () => ({ dn: ADA }),
  guest: () => 'anonymous',
  disabled: () => ({ username: 'rip.winkle' }),
  expired: () =>
    Promise.reject(new GraphQLError('Sign in again.', { extensions: { code: 'UNAUTHENTICATED' } })),
  throws: () => {
    throw new GraphQLError('The session store at 10.0.0.7 is down.', { extensions: { code: 'STORE' } });
  },
  hangs: () => new Promise(() => undefined),
  null: () => null,
  true: () => true,
  name: () => 'ada.okafor',
  empty: () => ({}),
};
const requests: Request[] = [];

const gateway = await openLogged(
  {
    auth: { apiKeys: [{ name: 'hr', key: keyOf('hr') }] },
    server: { cors: '*' },
    limits: { requestTimeout: '1s' },
  },
  {
    authenticate(request) {
      requests.push(request);
      return ANSWERS[request.headers.get('cookie') ?? '']?.() as never;
    },
    context: async ({ headers }) => ({ tenant: headers.get('x-tenant'), caller: 'mine', dirgraph: 'mine' }),
    extend({ builder }) {
      builder.queryField('greeting', (t) =>
        t.string({ resolve: (_root, _args, { tenant, caller }) => `${caller?.username} of ${tenant}` }),
      );
    },
  },
);
const server = await serve(gateway.listener);
const client = clientOf(server.origin);
afterAll(() => gateway.close().then(server.close));

async function whoIs(headers: Record<string, string>) {
  const response = await fetch(client.url, post('{ me { username } }', {}, headers));
  const body = asSent(await response.json());
  return [response.status, body.data?.me.username ?? codesOf(body)[0]];
}

test.each([
  { cookie: 'ada', gives: [200, 'ada.okafor'] },
  { cookie: 'later', gives: [200, 'ada.okafor'] },
  { cookie: 'unknown', gives: [200, 'hr'] },
  { cookie: 'guest', gives: [401, 'UNAUTHENTICATED'] },
  { cookie: 'disabled', gives: [401, 'UNAUTHENTICATED'] },
  { cookie: 'expired', gives: [401, 'UNAUTHENTICATED'] },
  { cookie: 'hangs', gives: [503, 'TIMEOUT'] },
  ...['throws', 'null', 'true', 'name', 'empty'].map((cookie) => ({
    cookie,
    gives: [500, 'INTERNAL_SERVER_ERROR'],
  })),
])('the session $cookie, beside a valid API key, gives $gives', async ({ cookie, gives }) => {
  expect(await whoIs({ cookie, ...as('hr') })).toEqual(gives);
});

test('it is given the method, URL and headers, and no body', async () => {
  await fetch(`${client.url}?a=1`, post('{ __typename }', {}, { cookie: 'ada', 'x-own': 'é' }));
  const { method, url, headers, body } = requests.at(-1)!;
  expect([method, url, headers.get('x-own'), body]).toEqual(['POST', `${client.url}?a=1`, 'é', null]);
});

test("context is merged into an extension's context, and replaces none of its keys", async () => {
  expect(await client.query('{ greeting }', {}, { cookie: 'ada', 'x-tenant': 'north' })).toEqual({
    data: { greeting: 'ada.okafor of north' },
  });
});

test('a page on another site cannot send a GET with the cookie, even where CORS allows every origin', async () => {
  const headers = { cookie: 'ada', origin: 'https://other.example', 'sec-fetch-site': 'cross-site' };
  const response = await gateway.fetch(new Request('http://localhost/graphql?query={me{dn}}', { headers }));
  expect(response.status).toBe(403);
});

test('GraphiQL opens as the caller', async () => {
  const response = await fetch(client.url, { headers: { cookie: 'ada', accept: 'text/html' } });
  expect(await response.text()).toContain('"isSignedIn":true');
});

test('a subscription ends when its session does', async () => {
  ANSWERS.brief = ANSWERS.ada!;
  const events = await subscribe(client, 'subscription { entryChanged { kind } }', { cookie: 'brief' });
  ANSWERS.brief = ANSWERS.expired!;
  await gateway.execute('mutation { flushCache }', { as: 'service' });
  expect(await events.next()).toEqual({
    errors: [{ message: 'Sign in again.', extensions: { code: 'UNAUTHENTICATED' } }],
  });
});

test('alone, it counts as a method: anonymous is refused, any host is accepted, and photos are signed', async () => {
  const own = await openLogged(
    {},
    { authenticate: ({ headers }) => ANSWERS[headers.get('cookie') ?? '']?.() as never },
  );
  onTestFinished(own.close);
  const send = (url: string, init?: RequestInit) => own.fetch(new Request(url, init));
  const query = `{ person(dn: "${ADA}") { photoUrl } }`;
  expect((await send('https://app.example/graphql', post(query))).status).toBe(401);
  const response = await send('https://app.example/graphql', post(query, {}, { cookie: 'ada' }));
  const { photoUrl } = asSent(await response.json()).data.person;
  expect((await send(photoUrl)).status).toBe(200);
  expect((await send(photoUrl.split('?')[0])).status).toBe(403);
});
