// A program's operations against a server: batching, writes, subscriptions, outages and closing.
import { fileURLToPath } from 'node:url';
import { execute, parse, subscribe } from 'graphql';
import { createPubSub } from 'graphql-yoga';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { DirgraphError } from '../../src/common/errors.js';
import type { Extension, Identity, Settings } from '../../src/index.js';
import { startHoldingRelay } from '../graph/writes/holding-relay.js';
import { startProxy } from '../servers/proxy.js';
import { startRedis } from '../servers/redis.js';
import { startSlapd } from '../servers/slapd.js';
import { change } from '../support/changes.js';
import { LIBRARY_URL, spawnCommand } from '../support/cli.js';
import { ADA, GATEWAY, PEOPLE, personDn, YUKI } from '../support/sample.js';
import {
  asSent,
  codesOf,
  eventsOf,
  EXECUTE,
  GRAPHQL_JS,
  hostYoga,
  mergedSchema,
  openLogged,
  post,
  ROUTES,
  YOGA,
} from './hosts.js';

const slapd = await startSlapd({
  modules: ['syncprov'],
  databaseConfig: 'overlay syncprov',
  access: `access to * by dn.exact="${GATEWAY}" write by users read`,
});
const ldap = slapd.ldapSettings;
const gateway = await openLogged({
  ldap,
  writes: true,
  limits: { subscriptions: 1 },
  schema: { disabledFilter: '(employeeType=former)' },
  auth: {
    rules: [
      { to: 'authenticated', can: 'read' },
      { to: 'self', can: 'write', attributes: ['mobile'] },
    ],
  },
});
afterAll(() => gateway.close().then(slapd.close));

async function openOwn(settings: Settings) {
  const own = await openLogged({ ldap, ...settings });
  onTestFinished(own.close);
  return own;
}

let peopleMade = 0;
async function newPerson(): Promise<{ username: string; dn: string }> {
  const username = `pia${++peopleMade}`;
  const create = `mutation { createInetOrgPerson(parent: "${PEOPLE}", input: { uid: "${username}", cn: "Pia", sn: "Lind" }) { dn } }`;
  expect((await gateway.execute(create, { as: 'service' })).errors).toBeUndefined();
  return { username, dn: personDn(username) };
}

const update = (dn: string, input: string) =>
  `mutation { updatePerson(dn: "${dn}", input: { ${input} }) { mobile } }`;
const watch = (dn: string) =>
  `subscription { entryChanged(base: "${dn}") { entry { ... on Person { title } } } }`;
const asService = (query: string) => gateway.execute(query, { as: 'service' });
const next = async (events: AsyncIterator<unknown>) => asSent((await events.next()).value ?? null);

describe("a host's 250 rows that each link to a person", async () => {
  const { data } = asSent(
    await asService('{ people(first: 250, where: { uid: { present: true } }) { nodes { uid } } }'),
  );
  const usernames: string[] = data.people.nodes.map(({ uid }: { uid: string }) => uid);

  test('cost one search through the context, and none when they are cached', async () => {
    const own = await openOwn({ cache: { watch: 'off' } });
    const query = 'query ($usernames: [String!]!) { rows(usernames: $usernames) { owner { uid } } }';
    const before = slapd.searches();
    const result = await YOGA.run(own, 'service', query, { usernames });
    expect(result).toEqual({ data: { rows: usernames.map((uid) => ({ owner: { uid } })) } });
    await YOGA.run(own, 'service', query, { usernames });
    expect([usernames.length, slapd.searches() - before]).toEqual([250, 1]);
  });

  test('cost one search when each is delegated as an operation of its own', async () => {
    const own = await openOwn({ cache: { watch: 'off' } });
    const context = await own.createContext({ as: 'service' });
    const document = parse('query ($uid: String) { person(uid: $uid) { uid } }');
    const before = slapd.searches();
    const results = await Promise.all(
      usernames.map(async (uid) =>
        execute({ schema: own.schema, document, variableValues: { uid }, contextValue: { ...context } }),
      ),
    );
    expect(results).toEqual(usernames.map((uid) => ({ data: { person: { uid } } })));
    expect(slapd.searches() - before).toBe(1);
  });
});

describe.each(ROUTES)('$route', ({ route, run, subscribe: start }) => {
  test('applies the rules to a write, and audits it with the identity', async () => {
    const mobile = `+351 ${route.length}`;
    gateway.logs.length = 0;
    const write = (as: Identity, dn: string) => run(gateway, as, update(dn, `mobile: "${mobile}"`));
    expect(await write({ dn: ADA }, ADA)).toEqual({ data: { updatePerson: { mobile } } });
    expect(codesOf(await write({ dn: ADA }, YUKI))).toEqual(['FORBIDDEN']);
    expect(await write('service', YUKI)).toEqual({ data: { updatePerson: { mobile } } });
    expect(gateway.logs.flatMap(({ audit }) => audit ?? [])).toMatchObject([
      { caller: `user:${ADA}`, dn: ADA, result: 'OK' },
      { caller: `user:${ADA}`, dn: YUKI, result: 'FORBIDDEN' },
      { caller: 'service', dn: YUKI, result: 'OK' },
    ]);
  });

  test('gives each event fresh data, and ends the subscription of a person who is disabled', async () => {
    const [subscriber, { dn }] = [await newPerson(), await newPerson()];
    const events = await start(gateway, { username: subscriber.username }, watch(dn));
    onTestFinished(async () => void (await events.return?.()));
    for (const title of ['Pilot', 'Captain']) {
      await slapd.modify(change.set(dn, 'title', title));
      // The feed may still report that the entry was added.
      await expect.poll(() => next(events)).toEqual({ data: { entryChanged: { entry: { title } } } });
    }
    await asService(update(subscriber.dn, 'employeeType: "former"'));
    // An earlier event may have shown the last title already, and then that title's own event is still to be read.
    let last = await next(events);
    while (codesOf(last).length === 0) {
      expect(last).toEqual({ data: { entryChanged: { entry: { title: 'Captain' } } } });
      last = await next(events);
    }
    expect(codesOf(last)).toEqual(['UNAUTHENTICATED']);
    expect((await events.next()).done).toBe(true);
  });

  test('shares limits.subscriptions, and frees its slot on return(), even while next() waits', async () => {
    const first = await start(gateway, 'service', watch(ADA));
    const waiting = first.next();
    for (const other of ROUTES) {
      expect(codesOf(await next(await other.subscribe(gateway, 'service', watch(ADA))))).toEqual([
        'LIMIT_EXCEEDED',
      ]);
    }
    await first.return?.();
    expect((await waiting).done).toBe(true);
    // A failure to start frees the slot too.
    const malformed = 'subscription { entryChanged(filter: "(cn=") { kind } }';
    await expect
      .poll(async () => codesOf(await next(await start(gateway, 'service', malformed))))
      .toEqual(['BAD_USER_INPUT']);
    expect(codesOf(await next(await start(gateway, 'service', malformed)))).toEqual(['BAD_USER_INPUT']);
  });
});

test('an undefined variable is absent, as in JSON, and clears no attribute', async () => {
  const { dn } = await newPerson();
  await asService(update(dn, 'title: "Pilot"'));
  const mutation = `mutation ($title: String, $mobile: String) {
    updatePerson(dn: "${dn}", input: { title: $title, mobile: $mobile }) { title mobile } }`;
  const variables = { title: undefined, mobile: '+351 1' };
  expect(await gateway.execute(mutation, { as: 'service', variables })).toEqual({
    data: { updatePerson: { title: 'Pilot', mobile: '+351 1' } },
  });
});

test('a signal ends a subscription, and frees its slot', async () => {
  for (let count = 0; count < 2; count++) {
    const controller = new AbortController();
    const events = await gateway.subscribe(watch(ADA), { as: 'service', signal: controller.signal });
    const waiting = events.next();
    controller.abort();
    expect(await waiting).toEqual({ done: true, value: undefined });
  }
});

describe("each event of a host's own subscription is read afresh, as the subscriber is now", () => {
  test('with yogaPlugin', async () => {
    const { username, dn } = await newPerson();
    const pubSub = createPubSub<{ rows: [string] }>();
    const rows = pubSub.subscribe('rows');
    let isListening = false;
    const source = {
      [Symbol.asyncIterator]: () => ({
        next: () => ((isListening = true), rows.next()),
        return: () => rows.return(),
      }),
    };
    const init = post('subscription { rowAdded { owner { title } } }', {}, { accept: 'text/event-stream' });
    const events = eventsOf(
      await hostYoga(gateway, { dn }, { rows: source }).fetch('http://localhost/graphql', init),
    );
    onTestFinished(async () => void (await events.return?.()));
    const eventAfter = async (input: string) => {
      await asService(update(dn, input));
      const event = next(events);
      await expect.poll(() => isListening).toBe(true);
      pubSub.publish('rows', username);
      return event;
    };
    for (const title of ['Pilot', 'Captain']) {
      expect(await eventAfter(`title: "${title}"`)).toEqual({ data: { rowAdded: { owner: { title } } } });
    }
    expect(codesOf(await eventAfter('employeeType: "former"'))).toEqual(['UNAUTHENTICATED']);
  });

  test("with createContext, in the gateway's fields", async () => {
    const { username, dn } = await newPerson();
    async function* rows() {
      yield username;
      await asService(update(dn, 'employeeType: "former"'));
      yield username;
    }
    const events = (await subscribe({
      schema: mergedSchema(gateway),
      document: parse('subscription { rowAdded { owner { sn } } }'),
      contextValue: { rows: rows(), ...(await gateway.createContext({ as: { dn } })) },
    })) as AsyncIterator<unknown>;
    expect(await next(events)).toEqual({ data: { rowAdded: { owner: { sn: 'Lind' } } } });
    expect(codesOf(await next(events))).toEqual(['UNAUTHENTICATED']);
  });
});

test("an outage is not UNAUTHENTICATED, and does not fail a host's own fields", async () => {
  const proxy = await startProxy(slapd.url);
  const own = await openOwn({ ldap: { ...ldap, url: proxy.url }, cache: { watch: 'off' } });
  await proxy.close();
  for (const as of [{ username: 'ada.okafor' }, { dn: ADA }]) {
    expect(codesOf(await EXECUTE.run(own, as, '{ me { dn } }'))).toEqual(['DIRECTORY_UNAVAILABLE']);
    await expect(own.createContext({ as })).rejects.toMatchObject({
      extensions: { code: 'DIRECTORY_UNAVAILABLE' },
    });
    expect(await YOGA.run(own, as, '{ hello }')).toEqual({ data: { hello: 'world' } });
  }
});

test("a host's mutation that passes the entry budget says that its write was made", async () => {
  const own = await openOwn({ writes: true, limits: { entriesPerRequest: 1 } });
  const write = (alias: string) =>
    `${alias}: updatePerson(dn: "${YUKI}", input: { title: "${alias}" }) { title }`;
  const { data, errors } = await GRAPHQL_JS.run(
    own,
    'service',
    `mutation { ${['a', 'b', 'c'].map(write).join(' ')} }`,
  );
  expect(data).toEqual({ a: { title: 'a' }, b: null, c: null });
  expect(errors?.map(({ message }) => message.split('.')[0])).toEqual([
    'The write was made, but its result is left out',
    'This mutation was not started',
  ]);
  expect(await slapd.ldapsearch(['-b', YUKI, 'title'])).toContain('title: b');

  const nested = `mutation { updatePerson(dn: "${YUKI}", input: { title: "d" }) { parent { parent { dn } } dn } }`;
  expect(await GRAPHQL_JS.run(own, 'service', nested)).toMatchObject({
    errors: [{ message: expect.stringMatching(/^The write was made, but part of its result is left out/) }],
  });
});

test("a host's mutation whose result finds a queue full says that its write was made", async () => {
  const resolve = () => Promise.reject(new DirgraphError('OVERLOADED', 'Try again shortly.'));
  const extend: Extension = ({ builder, types }) => {
    builder.interfaceField(types.Person, 'queued', (t) => t.string({ resolve }));
  };
  const own = await openLogged({ ldap, writes: true }, { extend });
  onTestFinished(own.close);
  const mutation = `mutation { updatePerson(dn: "${YUKI}", input: { title: "e" }) { queued } }`;
  expect(await GRAPHQL_JS.run(own, 'service', mutation)).toMatchObject({
    errors: [{ message: 'The write was made, but part of its result is left out. Try again shortly.' }],
  });
});

test("a host's mutation that is aborted after its write was sent has an unknown outcome", async () => {
  const relay = await startHoldingRelay(slapd, 'Navigator');
  const own = await openOwn({ ldap: { ...ldap, url: relay.url }, writes: true, cache: { watch: 'off' } });
  const controller = new AbortController();
  const contextValue = await own.createContext({ as: 'service', signal: controller.signal });
  const result = execute({
    schema: own.schema,
    document: parse(update(YUKI, 'title: "Navigator"')),
    contextValue,
  });
  await relay.holding;
  controller.abort();
  expect(codesOf(asSent(await result))).toEqual(['OUTCOME_UNKNOWN']);
  relay.release();
});

test('actAs: user refuses a username or DN, and says why', async () => {
  const own = await openOwn({ auth: { login: true, actAs: 'user' } });
  for (const as of [{ username: 'ada.okafor' }, { dn: ADA }]) {
    expect((await EXECUTE.run(own, as, '{ me { dn } }')).errors).toEqual([
      {
        message: expect.stringContaining("binds with the caller's password"),
        extensions: { code: 'UNAUTHENTICATED' },
      },
    ]);
  }
  expect(await EXECUTE.run(own, 'service', `{ entry(dn: "${ADA}") { dn } }`)).toEqual({
    data: { entry: { dn: ADA } },
  });
});

describe('close', () => {
  test('leaves no listener, timer or socket behind, however often', { timeout: 180_000 }, async () => {
    const redis = await startRedis();
    onTestFinished(redis.close);
    const settings = { ldap, redis: { url: redis.url }, writes: true, auth: { login: true } };
    const program = fileURLToPath(new URL('open-and-close.ts', import.meta.url));
    const command = [
      process.execPath,
      '--expose-gc',
      '--import',
      'tsx',
      program,
      LIBRARY_URL,
      JSON.stringify(settings),
    ];
    const { code, stdout, stderr } = await spawnCommand(command).exited;
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(JSON.parse(stdout)).toEqual({
      listeners: [],
      globals: [],
      // One serves every gateway, and refers to none of them.
      abortListeners: 1,
      handles: [],
      reachableGateways: 0,
    });
  });

  test('lets operations finish, ends subscriptions, and refuses later calls', async () => {
    const own = await openOwn({});
    const subscriptions = await Promise.all(
      ROUTES.map((route) => route.subscribe(own, 'service', watch(ADA))),
    );
    const waiting = subscriptions.map(next);
    const context = await own.createContext({ as: 'service' });
    const query = `{ person(dn: "${ADA}") { manager { manager { manager { cn } } } } }`;
    const inFlight = [
      own.execute(query, { as: { dn: YUKI } }),
      Promise.resolve(execute({ schema: own.schema, document: parse(query), contextValue: context })),
    ];
    await own.close();

    for (const result of await Promise.all(inFlight)) expect(Object.keys(result)).toEqual(['data']);
    const errors = [{ message: expect.stringContaining('The gateway is closed') }];
    for (const last of await Promise.all(waiting)) expect(last).toMatchObject({ errors });
    for (const events of subscriptions) expect((await events.next()).done).toBe(true);
    await expect(own.execute(query, { as: 'service' })).rejects.toMatchObject(errors[0]!);
    await expect(own.subscribe(watch(ADA), { as: 'service' })).rejects.toMatchObject(errors[0]!);
    await expect(own.createContext({ as: 'service' })).rejects.toMatchObject(errors[0]!);
    await expect(context.dirgraph.directory.entry({ dn: ADA })).rejects.toMatchObject(errors[0]!);
    expect(await YOGA.run(own, 'service', '{ hello me { dn } }')).toMatchObject({
      data: { hello: 'world' },
      errors,
    });
  });
});
