import { EventEmitter, on } from 'node:events';
import { GraphQLError, parse, subscribe as subscribeWithGraphqlJs } from 'graphql';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { createGateway, type Extension, type Settings } from '../../src/index.js';
import { startSyncedSlapd } from '../cache/freshness/support.js';
import { change } from '../support/changes.js';
import { subscribe } from '../support/events.js';
import { codeOf } from '../support/gateway.js';
import { ADA, PASSWORD } from '../support/sample.js';
import { as, embed, RULED } from './support.js';

const bus = new EventEmitter();
const listeners = () => bus.listenerCount('assigned');

const SOURCES: Record<string, () => unknown> = {
  async *finite() {
    yield* ['a', 'b'];
  },
  async *failing() {
    yield 'a';
    throw new GraphQLError('No.');
  },
  async *buggy() {
    yield 'a';
    throw new Error('db password');
  },
  async *endless() {
    for (;;) yield 'a';
  },
  refused: () => Promise.reject(new GraphQLError('No.', { extensions: { code: 'CLOSED' } })),
  mistyped: () => ['a'],
};

const extend: Extension = ({ builder, types }) =>
  builder.subscriptionFields((t) => ({
    assigned: t.field({
      type: types.Person,
      subscribe: () => on(bus, 'assigned'),
      resolve: ([username], _args, { directory }) => directory.person({ username }),
    }),
    titles: t.stringList({
      async *subscribe(_root, _args, { directory, signal }) {
        for await (const [username] of on(bus, 'assigned', { signal }))
          yield directory.values((await directory.person({ username }))!, 'title');
      },
      resolve: (titles, _args, { caller }) => [caller?.username ?? '', ...titles],
    }),
    letters: t.string({
      args: { from: t.arg.string({ required: true }) },
      subscribe: (_root, { from }) => SOURCES[from]!() as AsyncIterable<string>,
      resolve: (letter) => letter,
    }),
  }));

const ASSIGNED = 'subscription { assigned { title } }';
const TITLES = 'subscription { titles }';
const slapd = await startSyncedSlapd();
const app = await embed(
  { ldap: slapd.ldapSettings, auth: { ...RULED, login: {} }, limits: { subscriptionBacklog: 100 } },
  extend,
);
afterAll(() => app.close().finally(() => slapd.close()));

async function embedSample(settings: Settings) {
  const own = await embed(settings, extend);
  onTestFinished(own.close);
  return own;
}

test("each event is read anew, under its subscriber's rules, in resolve and in subscribe", async () => {
  const streams = [
    await subscribe(app, ASSIGNED, as('hr')),
    await subscribe(app, ASSIGNED, as('intern')),
    await subscribe(app, TITLES, as('hr')),
  ];
  const changes = await subscribe(app, `subscription { entryChanged(base: "${ADA}") { kind } }`, as('hr'));
  for (const title of ['Pilot', 'Purser']) {
    await slapd.modify(change.set(ADA, 'title', title));
    await changes.next();
    bus.emit('assigned', 'ada.okafor');
    expect(await Promise.all(streams.map(({ next }) => next()))).toEqual([
      { data: { assigned: { title } } },
      { data: { assigned: { title: null } } },
      { data: { titles: ['hr', title] } },
    ]);
  }
  for (const { leave } of streams) leave();
  await expect.poll(listeners).toBe(0);
});

test('a revoked token ends a subscription, with or without an event', async () => {
  const login = `mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token } }`;
  for (const cause of [
    () => bus.emit('assigned', 'ada.okafor'),
    () => slapd.modify(change.set(ADA, 'title', 'Cook')),
  ]) {
    const headers = { authorization: `Bearer ${(await app.data(login)).login.token}` };
    const stream = await subscribe(app, ASSIGNED, headers);
    await app.query('mutation { logout }', {}, headers);
    await cause();
    expect([codeOf(await stream.next()), await stream.next(), listeners()]).toEqual([
      'UNAUTHENTICATED',
      null,
      0,
    ]);
  }
});

test.each([
  { from: 'finite', gives: ['a', 'b'] },
  { from: 'failing', gives: ['a', 'EXTENSION_ERROR'] },
  { from: 'buggy', gives: ['a', 'INTERNAL_SERVER_ERROR'] },
  { from: 'refused', gives: ['CLOSED'] },
  { from: 'mistyped', gives: ['INTERNAL_SERVER_ERROR'] },
])('a $from source gives $gives, and frees its slot', async ({ from, gives }) => {
  const { gateway } = await embedSample({ limits: { subscriptions: 1 } });
  for (let round = 0; round < 2; round++) {
    const results = [];
    for await (const result of await gateway.subscribe(`subscription { letters(from: "${from}") }`, {
      as: 'service',
    }))
      results.push(result.data?.letters ?? result.errors?.[0]?.extensions.code);
    expect(results).toEqual(gives);
  }
});

test('a source that outruns its subscriber ends at limits.subscriptionBacklog', async () => {
  const stream = await subscribe(app, 'subscription { letters(from: "endless") }', as('hr'));
  let response = await stream.next();
  while (response?.data) response = await stream.next();
  expect(codeOf(response)).toBe('LIMIT_EXCEEDED');
});

test('they count towards limits.subscriptions, and close() ends their waiting iterators', async () => {
  const own = await embedSample({ limits: { subscriptions: 2 } });
  const streams = [await subscribe(own, ASSIGNED), await subscribe(own, TITLES)];
  expect([codeOf(await own.query(ASSIGNED)), listeners()]).toEqual(['LIMIT_EXCEEDED', 2]);
  await own.gateway.close();
  for (const { next } of streams) expect(codeOf(await next())).toBe('DIRECTORY_UNAVAILABLE');
  expect(listeners()).toBe(0);
});

test('another server can run them', async () => {
  const { schema, createContext } = app.gateway;
  const contextValue = await createContext({ as: 'service' });
  const document = parse('subscription { assigned { username } }');
  const events = (await subscribeWithGraphqlJs({ schema, document, contextValue })) as AsyncGenerator;
  bus.emit('assigned', 'ada.okafor');
  expect((await events.next()).value).toEqual({ data: { assigned: { username: 'ada.okafor' } } });
  const waiting = events.next();
  await events.return(undefined);
  await waiting;
  expect(listeners()).toBe(0);
});

test('start-up refuses a subscription with no subscribe', async () => {
  const without: Extension = ({ builder }) =>
    builder.subscriptionField('tick', (t) => t.string({ resolve: () => '' } as never));
  await expect(createGateway({ log: { level: 'silent' } }, { extend: without })).rejects.toThrow(
    'Subscription.tick needs a subscribe function.',
  );
});
