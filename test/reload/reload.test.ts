import { writeFileSync } from 'node:fs';
import { graphql, parse, subscribe as subscribeInHost } from 'graphql';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import type { Extension, Settings } from '../../src/index.js';
import { newUnit, pageOf, PERSON, writesTo } from '../changes/support.js';
import { as, embed, keyOf } from '../library/support.js';
import { type RedisServer, startRedis } from '../servers/redis.js';
import { run } from '../servers/programs.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { change } from '../support/changes.js';
import { subscribe } from '../support/events.js';
import type { GraphqlResponse } from '../support/gateway.js';
import { ADA, BASE, GATEWAY, PASSWORD, PEOPLE, YUKI } from '../support/sample.js';
import { connect, serveSockets } from '../support/sockets.js';
import { folderOf } from '../support/cleanup.js';

let slapd: Slapd;
let redis: RedisServer;
beforeAll(async () => {
  const databaseConfig = 'overlay syncprov';
  const access = `access to * by dn.exact="${GATEWAY}" write by users read`;
  [slapd, redis] = await Promise.all([
    startSlapd({ modules: ['syncprov'], databaseConfig, access }),
    startRedis(),
  ]);
});
afterAll(() => Promise.all([slapd.close(), redis.close()]));

const apiKeys = ['hr', 'intern'].map((name) => ({ name, key: keyOf(name), roles: [name] }));
const READ_ALL = [{ to: 'authenticated', can: 'read' }] as const;
const NO_TITLES = [{ to: 'authenticated', can: 'read', except: ['title'] }] as const;
const TITLE = '{ person(uid: "ada.okafor") { title } }';
const LOGIN = `mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token } }`;

const onSlapd = (auth: Settings['auth'] = {}, more: Settings = {}): Settings => ({
  ldap: slapd.ldapSettings,
  auth: { apiKeys, login: true, rules: READ_ALL, ...auth },
  ...more,
});

async function open(settings: Settings, extend?: Extension) {
  const site = await embed(settings, extend);
  onTestFinished(site.close);
  return site;
}

function openConnections(): number {
  const log = slapd.log();
  return log.match(/ ACCEPT from /g)!.length - (log.match(/ fd=\d+ closed/g)?.length ?? 0);
}

describe.each(['memory', 'Redis'])('with the cache and tokens in %s', (tier) => {
  const store = (): Settings => (tier === 'Redis' ? { redis: { url: redis.url } } : {});

  test('a cursor of changes goes on or gives a RESET, and always gives one under new rules', async () => {
    const site = await open(onSlapd({}, store()));
    const writes = writesTo(slapd);
    const { at, poll } = await newUnit(BASE, writes);
    const poller = await poll(site, { headers: as('hr') });
    const firstKind = async (after: string) => (await pageOf(site, { after }, as('hr'))).nodes[0]?.kind;
    await Promise.all([site.gateway.reload(), writes.add(at('cn=ann'), PERSON)]);
    if (tier === 'Redis') expect(await poller.summaries()).toEqual(['added cn=ann']);
    else expect(await firstKind(poller.cursor)).toBe('RESET');

    const { cursor } = await pageOf(site, {}, as('hr'));
    await site.gateway.reload(onSlapd({ rules: NO_TITLES }, store()));
    expect(await firstKind(cursor)).toBe('RESET');
  });

  test('a subscription to the change log gets one RESET with a cursor, and repeats nothing', async () => {
    const site = await open(onSlapd({}, store()));
    const writes = writesTo(slapd);
    const { top, at, poll } = await newUnit(BASE, writes);
    const { cursor } = await poll(site, { headers: as('hr') });
    const query = `subscription { entryChanged(base: "${top}", after: "${cursor}") { kind dn entryId at cursor } }`;
    const stream = await subscribe(site, query, as('hr'));
    const next = async () => (await stream.next())?.data.entryChanged;
    await writes.add(at('cn=ann'), PERSON);
    expect(await next()).toMatchObject({ kind: 'ADDED', dn: at('cn=ann') });
    await site.gateway.reload();
    const reset = await next();
    expect(reset).toEqual({ kind: 'RESET', dn: null, entryId: null, at: null, cursor: stream.lastEventId() });
    await writes.add(at('cn=bo'), PERSON);
    expect(await next()).toMatchObject({ kind: 'ADDED', dn: at('cn=bo') });
    const { nodes } = await pageOf(site, { after: reset.cursor, base: top }, as('hr'));
    expect(nodes).toMatchObject([{ kind: 'ADDED', dn: at('cn=bo') }]);
  });

  test('a token survives, and nothing that was cached is served under the new rules', async () => {
    const { gateway, query } = await open(onSlapd({}, store()));
    const headers = { authorization: `Bearer ${(await query(LOGIN)).data.login.token}` };
    const lists = `{ people(where: { title: { present: true } }, orderBy: { field: sn }, first: 1) { totalCount }
      person(uid: "ada.okafor") { title mobile } }`;
    const before = await query(lists, {}, headers);
    expect(before.data.people.totalCount).toBeGreaterThan(100);
    await gateway.reload(onSlapd({ rules: NO_TITLES }, store()));
    expect(await query(lists, {}, headers)).toEqual({
      data: { people: { totalCount: 0 }, person: { title: null, mobile: before.data.person.mobile } },
    });
    await gateway.reload(onSlapd({}, { ...store(), hide: { filter: '(uid=ada.okafor)' } }));
    expect((await query(lists, {}, headers)).data).toEqual({
      people: { totalCount: before.data.people.totalCount - 1 },
      person: null,
    });
  });
});

test('with no settings it reads the key files again, and a bad one changes nothing', async () => {
  const keyFile = `${folderOf({})}/key`;
  writeFileSync(keyFile, keyOf('old'));
  const { gateway, query } = await open(onSlapd({ apiKeys: [{ name: 'hr', keyFile }] }));
  const accepted = async () =>
    Promise.all(['old', 'new'].map(async (key) => 'data' in (await query(TITLE, {}, as(key)))));
  writeFileSync(keyFile, 'short');
  await expect(gateway.reload()).rejects.toMatchObject({
    name: 'SetupError',
    message: /32 ASCII characters/,
  });
  expect(await accepted()).toEqual([true, false]);
  writeFileSync(keyFile, keyOf('new'));
  await gateway.reload();
  expect(await accepted()).toEqual([false, true]);
});

test('refused and finished reloads leave no connection open', async () => {
  const atStart = openConnections();
  const { gateway, query, close } = await embed(onSlapd());
  const ofOne = openConnections() - atStart;
  await expect(gateway.reload(onSlapd({ rules: [{ to: 'nobody', can: 'read' }] }))).rejects.toThrow(
    'not a role',
  );
  await expect(gateway.reload(onSlapd({}, { server: { port: 1, host: '::1' } }))).rejects.toThrow(
    'Changing server.host and server.port needs a restart. Restart the gateway, or undo that change.',
  );
  await expect(gateway.reload({})).rejects.toThrow('The settings name no directory.');
  await Promise.all([gateway.reload(onSlapd({ rules: NO_TITLES })), gateway.reload(), gateway.reload()]);
  // Start-up reads in parallel, so the size of a pool varies a little.
  await expect.poll(() => openConnections() - atStart).toBeLessThan(ofOne * 2);
  expect((await query(TITLE, {}, as('hr'))).data).toEqual({ person: { title: null } });
  const last = gateway.reload().catch((error: Error) => error.message);
  await close();
  expect(await last).toBe('The gateway is closed: close() was called on it.');
  await expect.poll(openConnections).toBe(atStart);
});

test('the count of failed logins and the key of photo URLs survive', async () => {
  const { gateway, query } = await open(onSlapd({}, { limits: { failedLoginsPerMinute: 1 } }));
  const { photoUrl } = (await query('{ person(uid: "ada.okafor") { photoUrl } }', {}, as('hr'))).data.person;
  await query(LOGIN.replace(PASSWORD, 'wrong'));
  await gateway.reload();
  expect((await query(LOGIN)).errors?.[0]?.extensions.code).toBe('RATE_LIMITED');
  expect((await fetch(photoUrl)).status).toBe(200);
});

test('a mutation in flight finishes, and its write reaches the new cache', async () => {
  let release!: () => void, onArrival!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  const arrived = new Promise<void>((resolve) => (onArrival = resolve));
  const extend: Extension = ({ builder }) => {
    builder.mutationField('wait', (t) =>
      t.boolean({ resolve: () => (onArrival(), released.then(() => true)) }),
    );
  };
  const rules = [{ to: 'hr', can: ['read', 'write'] }] as const;
  const { gateway, query } = await open(
    onSlapd({ rules }, { writes: true, cache: { watch: 'off' } }),
    extend,
  );
  const write = query(
    `mutation { wait updatePerson(dn: "${YUKI}", input: { title: "Late" }) { title } }`,
    {},
    as('hr'),
  );
  await Promise.race([arrived, write]);
  await gateway.reload();
  const title = async () =>
    (await query(`{ person(dn: "${YUKI}") { title } }`, {}, as('hr'))).data.person.title;
  expect(await title()).not.toBe('Late');
  release();
  expect(await write).toEqual({ data: { wait: true, updatePerson: { title: 'Late' } } });
  expect(await title()).toBe('Late');
});

test('LDIF in memory keeps its writes and tokens', async () => {
  const settings = {
    writes: true,
    auth: { login: true, rules: [{ to: 'authenticated', can: ['read', 'write'] }] },
  } as const;
  const { gateway, query } = await open(settings);
  const headers = { authorization: `Bearer ${(await query(LOGIN)).data.login.token}` };
  await query(`mutation { updatePerson(dn: "${ADA}", input: { title: "Kept" }) { dn } }`, {}, headers);
  await gateway.reload();
  expect((await query(TITLE, {}, headers)).data).toEqual({ person: { title: 'Kept' } });
  await expect(gateway.reload({ ...settings, writes: false })).rejects.toThrow(
    'Changing writes needs a restart',
  );
});

test('an attribute that is new on the server says to reload and is then served, and a typo does not', async () => {
  const own = await startSlapd();
  onTestFinished(own.close);
  const settings = { ldap: own.ldapSettings, auth: { anonymous: true }, redis: { url: redis.url } };
  const { gateway, query, url } = await open(settings);
  await query(TITLE);
  const byField = '{ person(uid: "ada.okafor") { ... on InetOrgPerson { kiteColour } } }';
  const byName = '{ person(uid: "ada.okafor") { attribute(name: "kiteColour") } }';
  const queries = [
    byField,
    byName,
    '{ people(where: { kiteColour: { eq: "red" } }) { totalCount } }',
    `{ compare(dn: "${ADA}", attribute: "kiteColour", value: "red") }`,
  ];
  const messageOf = ({ errors, extensions }: GraphqlResponse) => (errors ?? extensions.warnings)[0].message;
  // A GET takes the standard path.
  const get = async (text: string) =>
    (await fetch(`${url}?query=${encodeURIComponent(text)}`)).json() as GraphqlResponse;
  const messagesFor = async (name: string) => {
    const messages: string[] = [];
    for (const text of queries.map((each) => each.replace('kiteColour', name)))
      messages.push(messageOf(await get(text)), messageOf(await query(text)));
    return messages;
  };
  const schemaReads = () => own.log().match(/SRCH base="cn=Subschema"/gi)!.length;
  const atStart = schemaReads();
  for (const message of await messagesFor('kiteColour')) expect(message).not.toContain('reload');
  expect(schemaReads()).toBe(atStart + 1);

  const input = `dn: cn=schema,cn=config\nchangetype: modify\nadd: olcAttributeTypes
olcAttributeTypes: ( 1.3.6.1.4.1.99999.7 NAME 'kiteColour' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 SINGLE-VALUE )\n-\nadd: olcObjectClasses
olcObjectClasses: ( 1.3.6.1.4.1.99999.8 NAME 'kiteFlyer' AUXILIARY MAY kiteColour )\n`;
  await run('ldapmodify', ['-x', '-H', own.url, '-D', 'cn=gateway,cn=config', '-w', PASSWORD], {
    input,
    env: { LDAPNOINIT: '1' },
  });
  await own.modify(
    change.modify(ADA, 'add', 'objectClass', 'kiteFlyer') + change.set(ADA, 'kiteColour', 'red'),
  );

  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 30_000);
  onTestFinished(() => clock.mockRestore());
  for (const message of await messagesFor('kiteColour'))
    expect(message).toMatch(/ The attribute is new on the server: reload the gateway\.$/);
  for (const message of await messagesFor('kiteColor')) expect(message).not.toContain('reload');
  expect(schemaReads()).toBe(atStart + 2);
  await gateway.reload();
  expect(await query(byField)).toEqual({ data: { person: { kiteColour: 'red' } } });
  expect(await query(byName)).toEqual({ data: { person: { attribute: ['red'] } } });
  expect(gateway.sdl).toContain('kiteColour');
});

test('text finds names without their accents after a reload, under the new hide rules', async () => {
  const writes = writesTo(slapd);
  const dn = (await newUnit(BASE, writes)).at('cn=reloaded');
  await writes.add(dn, { ...PERSON, sn: 'Quíxañez' });
  const { gateway, query } = await open(onSlapd());
  const search = () => query('{ people(text: "quixanez") { totalCount } }', {}, as('hr'));
  const found = (totalCount: number) => ({ data: { people: { totalCount } } });
  await expect.poll(search).toEqual(found(1));
  await gateway.reload(onSlapd({}, { hide: { under: [dn] } }));
  await expect.poll(search).toEqual(found(0));
  await gateway.reload(onSlapd());
  await expect.poll(search).toEqual(found(1));
});

describe('a subscription', () => {
  const CHANGES = `subscription { entryChanged(base: "${ADA}") { kind entry { ... on Person { title mobile } } } }`;
  const RESET = { data: { entryChanged: { kind: 'RESET', entry: null } } };

  test('goes on under the new rules on every transport, and ends if its key has gone', async () => {
    const site = await open(onSlapd());
    const { gateway } = site;
    const socket = await connect(await serveSockets(gateway), as('hr'));
    const onSocket = socket.start(CHANGES);
    await socket.query('{ __typename }');
    const local = await gateway.subscribe(CHANGES, { as: { username: 'ada.okafor' } });
    const contextValue = await gateway.createContext({ as: { username: 'ada.okafor' } });
    const hosted = (await subscribeInHost({
      schema: gateway.schema,
      document: parse(CHANGES),
      contextValue,
    })) as AsyncIterableIterator<unknown>;
    const [stream, revoked] = await Promise.all([
      subscribe(site, CHANGES, as('hr')),
      subscribe(site, CHANGES, as('intern')),
    ]);
    const nextOfEach = () =>
      Promise.all([
        stream.next(),
        onSocket.next(),
        ...[local, hosted].map(async (each) => (await each.next()).value),
      ]);

    for (const mobile of ['+1 1', '+1 2']) {
      await gateway.reload(onSlapd({ rules: NO_TITLES, apiKeys: apiKeys.slice(0, 1) }));
      expect(await nextOfEach()).toEqual(Array(4).fill(RESET));
      await slapd.modify(change.set(ADA, 'mobile', mobile));
      const modified = { data: { entryChanged: { kind: 'MODIFIED', entry: { title: null, mobile } } } };
      expect(await nextOfEach()).toEqual(Array(4).fill(modified));
    }
    expect((await revoked.next())?.errors?.[0]?.extensions.code).toBe('UNAUTHENTICATED');
    expect(await revoked.next()).toBeNull();
    expect(await socket.query(TITLE)).toEqual({ data: { person: { title: null } } });

    await gateway.reload(onSlapd({}, { schema: { omit: ['mobile'] } }));
    expect((await onSocket.next())?.errors?.[0]?.extensions.code).toBe('GRAPHQL_VALIDATION_FAILED');
    expect((await local.next()).value.errors[0].extensions.code).toBe('GRAPHQL_VALIDATION_FAILED');
  });

  test('to a membership gets one RESET that has its group, also in a host server', async () => {
    const { gateway } = await open(onSlapd());
    const writes = writesTo(slapd);
    const group = (await newUnit(BASE, writes)).at('cn=crew');
    await writes.add(group, { objectClass: 'groupOfNames', member: ADA });
    const query = `subscription { membershipChanged(group: "${group}") { kind group { dn } memberDn } }`;
    const contextValue = await gateway.createContext({ as: 'service' });
    const streams = [
      await gateway.subscribe(query, { as: 'service' }),
      await subscribeInHost({ schema: gateway.schema, document: parse(query), contextValue }),
    ] as AsyncIterableIterator<unknown>[];
    const expectEach = async (kind: string, memberDn: string | null) => {
      const data = { membershipChanged: { kind, group: { dn: group }, memberDn } };
      for (const stream of streams) expect((await stream.next()).value).toEqual({ data });
    };
    await gateway.reload();
    await expectEach('RESET', null);
    const joined = expectEach('JOINED', YUKI);
    await writes.modify(group, 'add', 'member', YUKI);
    await joined;
  });

  test('ends when the gateway closes, though it began before a reload', async () => {
    const site = await open(onSlapd());
    const stream = await subscribe(site, CHANGES, as('hr'));
    await site.gateway.reload();
    expect(await stream.next()).toEqual(RESET);
    await site.gateway.close();
    expect((await stream.next())?.errors?.[0]?.extensions.code).toBe('DIRECTORY_UNAVAILABLE');
  });

  test('of an extension is started again, and warns of the gap', async () => {
    let starts = 0;
    async function* count() {
      yield ++starts;
      await new Promise(() => {});
    }
    const { gateway } = await open(onSlapd(), ({ builder }) => {
      builder.subscriptionField('starts', (t) => t.int({ subscribe: count, resolve: (value) => value }));
    });
    const events = await gateway.subscribe('subscription { starts }', { as: 'service' });
    expect((await events.next()).value).toEqual({ data: { starts: 1 } });
    await gateway.reload();
    expect((await events.next()).value).toMatchObject({
      data: { starts: 2 },
      extensions: { warnings: [{ code: 'INCOMPLETE' }] },
    });
  });

  test('loses its socket if the origin is no longer allowed', async () => {
    const origin = 'https://app.example.com';
    const { gateway } = await open(onSlapd({}, { server: { cors: [origin] } }));
    const socket = await connect(await serveSockets(gateway), as('hr'), { origin });
    await gateway.reload(onSlapd());
    expect((await socket.closed)[0]).toBe(1001);
  });
});

describe('a host server', () => {
  test('may keep its schema, which then answers under the new settings', async () => {
    const { gateway } = await open(onSlapd());
    const { schema } = gateway;
    const ask = async (source: string) =>
      graphql({
        schema,
        source,
        contextValue: await gateway.createContext({ as: { username: 'ada.okafor' } }),
      });
    const list = `{ people(base: "${PEOPLE}", where: { l: { eq: "Lisbon" } }, orderBy: { field: sn }, first: 2) { nodes { __typename sn } } }`;
    const before = await ask(list);
    expect(before.errors).toBeUndefined();
    await gateway.reload(onSlapd({}, { hide: { attributes: ['mobile'] } }));
    const hidden = await ask('{ person(uid: "ada.okafor") { mobile } }');
    expect(hidden.data).toEqual({ person: { mobile: null } });
    await gateway.reload(onSlapd({ rules: NO_TITLES }, { schema: { omit: ['mobile'] } }));
    expect(await ask(list)).toEqual(before);
    const { data, errors } = await ask('{ person(uid: "ada.okafor") { title mobile } }');
    expect(data).toEqual({ person: { title: null, mobile: null } });
    expect(errors?.[0]?.message).toContain('A reload has removed or changed "InetOrgPerson.mobile"');
    expect(
      (await ask('{ people(where: { mobile: { present: true } }) { totalCount } }')).errors?.[0]?.message,
    ).toContain('"mobile"');
  });

  test('that has assigned a resolver cannot reload, which would lose it', async () => {
    const { gateway } = await open({});
    const field = gateway.schema.getQueryType()!.getFields().person!;
    const { resolve } = field;
    field.resolve = () => null;
    await expect(gateway.reload()).rejects.toThrow('assigned to Query.person');
    field.resolve = resolve;
    await gateway.reload();
  });
});
