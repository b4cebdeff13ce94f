import { randomUUID } from 'node:crypto';
import { createClient } from 'graphql-ws';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import type { SettingsInput } from '../../src/config/settings.js';
import { createGateway } from '../../src/index.js';
import { as, SINGLE_SIGN_ON } from '../access/callers.js';
import { startSyncedSlapd } from '../cache/freshness/support.js';
import { startProxy } from '../servers/proxy.js';
import { startRedis } from '../servers/redis.js';
import { basicHeader } from '../support/basic-auth.js';
import { subscribe } from '../support/events.js';
import { type Client, startGateway } from '../support/gateway.js';
import { ADA, BASE } from '../support/sample.js';
import { serve } from '../support/serve.js';
import { CHANGES, newUnit, pageOf, PERSON, summaryOf, UNIT, writesTo } from './support.js';

const [slapd, redis] = await Promise.all([startSyncedSlapd(), startRedis()]);
const ldap = slapd.ldapSettings;
const writes = writesTo(slapd);
const gateway = await startGateway({ ldap, redis: { url: redis.url } });
const replica = await startGateway({ ldap, redis: { url: redis.url } });
afterAll(async () => {
  await Promise.all([gateway.close(), replica.close()]);
  await Promise.all([slapd.close(), redis.close()]);
});

const startTestGateway = (input: SettingsInput) => serve({ ldap, ...input });

const setUp = () => newUnit(BASE, writes);
const kindsAfter = async (client: Client, after: string) =>
  (await pageOf(client, { after })).nodes.map(({ kind }) => kind);
const errorOf = async (client: Client, variables: object) =>
  (await client.query(CHANGES, variables)).errors?.[0];
const keyOf = async (part: string) => (await redis.client.keys(`dirgraph:v3:changes:*:${part}`))[0]!;

describe('polling', () => {
  test('a change is logged once, and a cursor works on every replica', async () => {
    const { at, poll } = await setUp();
    const poller = await poll(gateway);
    poller.client = replica;
    await writes.add(at('cn=ann'), PERSON);
    for (const title of ['One', 'Two']) await writes.modify(at('cn=ann'), 'replace', 'title', title);
    expect(await poller.summaries()).toEqual(['added cn=ann', 'modified cn=ann', 'modified cn=ann']);
  });

  test('pages follow one another, from the cursor of a page or of a node', async () => {
    const { top, at, poll } = await setUp();
    const poller = await poll(gateway);
    const after = poller.cursor;
    for (const cn of ['a', 'b', 'c']) await writes.add(at(`cn=${cn}`), PERSON);
    await poller.nodes();
    const read = async (cursor: string, first: number) => {
      const page = await pageOf(gateway, { after: cursor, first, base: top });
      return { ...page, summaries: page.nodes.map((node) => summaryOf(node, top)) };
    };
    expect(await read(after, 0)).toMatchObject({ summaries: [], cursor: after, hasMore: true });
    const page = await read(after, 2);
    expect(page).toMatchObject({ summaries: ['added cn=a', 'added cn=b'], hasMore: true });
    expect(await read(page.cursor, 2)).toMatchObject({
      summaries: ['added cn=c', 'modified cn=end'],
      hasMore: false,
    });
    expect((await read(page.nodes[0]!.cursor, 1)).summaries).toEqual(['added cn=b']);
  });

  test('an entry that ceases to meet where is deleted, and one that never met it is not mentioned', async () => {
    const { at, poll } = await setUp();
    await writes.add(at('cn=ann'), { ...PERSON, title: 'Pilot' });
    await writes.add(at('cn=bo'), { ...PERSON, title: 'Purser' });
    const poller = await poll(gateway, { where: { title: { eq: 'Pilot' } } });
    await writes.modify(at('cn=bo'), 'replace', 'sn', 'Unseen');
    await writes.add(at('cn=cy'), PERSON);
    await writes.modify(at('cn=ann'), 'replace', 'title', 'Purser');
    expect(await poller.summaries()).toEqual(['deleted cn=ann']);
  });

  test('the entries that the server rewrites without reporting it are modified', async () => {
    const { at, end, poll } = await setUp();
    await writes.add(at('cn=ann'), PERSON);
    await writes.add(at('cn=bo'), { ...PERSON, manager: at('cn=ann') });
    await writes.add(at('cn=cy'), PERSON);
    await writes.add(at('cn=crew'), {
      objectClass: 'groupOfNames',
      member: [at('cn=ann'), `cn=nobody,${end}`],
    });
    const poller = await poll(gateway);
    await writes.move(at('cn=ann'), at('cn=anne'));
    await writes.modify(at('cn=crew'), 'add', 'member', at('cn=cy'));
    const seen: string[] = [];
    await expect
      .poll(async () => (seen.push(...(await poller.summaries())), seen), { interval: 300, timeout: 10_000 })
      .toEqual(expect.arrayContaining(['modified cn=bo', 'modified cn=cy', 'modified cn=crew']));
  });

  test('Redis holds no value of an entry for the log', async () => {
    const { at, poll } = await setUp();
    const poller = await poll(gateway);
    await writes.add(at('cn=ann'), { ...PERSON, title: 'Unrepeatable', userPassword: 'Hunter-two' });
    await poller.nodes();
    const stored = [
      await redis.client.xrange(await keyOf('records'), '-', '+'),
      await redis.client.hvals(await keyOf('baseline')),
    ];
    expect(JSON.stringify(stored)).toContain(at('cn=ann'));
    expect(JSON.stringify(stored)).not.toMatch(/Unrepeatable|Hunter|Lind"/);
  });

  test('a cursor in the format of version 1 is still read', async () => {
    const own = await startTestGateway({
      ldap: {},
      ldif: [{ text: 'dn: o=test\nobjectClass: organization\no: test\n' }],
    });
    expect(await kindsAfter(own, 'AdHK3JJyVAABAgMEBQYHCAkKCwwNDg8QERITFBUWFxgZGhscHW0_yqk')).toEqual([
      'RESET',
    ]);
  });

  test('LDIF that cannot change has one cursor, and other contents give a reset', async () => {
    const serve = (name: string) =>
      startTestGateway({
        ldap: {},
        ldif: [{ text: `dn: o=test\nobjectClass: organization\no: test\nl: ${name}\n` }],
      });
    const { cursor } = await pageOf(await serve('Lima'), {});
    expect(await pageOf(await serve('Lima'), { after: cursor })).toEqual({
      nodes: [],
      cursor,
      hasMore: false,
    });
    expect(await kindsAfter(await serve('Oslo'), cursor)).toEqual(['RESET']);
    expect(await errorOf(gateway, { after: cursor })).toMatchObject({
      message: expect.stringContaining('from another directory'),
      extensions: { code: 'BAD_USER_INPUT' },
    });
  });
});

describe('bad input', async () => {
  const { cursor } = await pageOf(gateway, {});
  test.each([
    { what: 'an empty cursor', variables: { after: '' }, says: 'not the cursor of a change' },
    { what: 'a word', variables: { after: 'yesterday' }, says: 'not the cursor of a change' },
    {
      what: 'a cursor that is cut short',
      variables: { after: cursor.slice(0, -3) },
      says: 'not the cursor of a change',
    },
    { what: 'a negative first', variables: { first: -1 }, says: 'cannot be negative' },
    {
      what: 'a base that is not served',
      variables: { base: 'o=other' },
      says: 'outside what this gateway serves',
    },
    {
      what: 'a condition on groups',
      variables: { where: { not: { memberOf: { eq: ADA } } } },
      says: "only by an entry's own values",
    },
    {
      what: 'a condition through a link',
      variables: { where: { manager: { where: { l: { eq: 'Lima' } } } } },
      says: "only by an entry's own values",
    },
  ])('$what is refused', async ({ variables, says }) => {
    expect(await errorOf(gateway, variables)).toMatchObject({
      message: expect.stringContaining(says),
      extensions: { code: 'BAD_USER_INPUT' },
    });
  });

  test.each([
    { input: { changes: { maxEntries: 0 } }, code: 'FORBIDDEN', says: 'changes.maxEntries' },
    { input: { changes: { maxEntries: 10 } }, code: 'LIMIT_EXCEEDED', says: 'changes.maxEntries' },
    { input: { cache: { watch: 'off' } }, code: 'FORBIDDEN', says: 'cache.watch' },
  ] as const)('with $input there is no log, and the error names $says', async ({ input, code, says }) => {
    expect(await errorOf(await startTestGateway(input), {})).toMatchObject({
      message: expect.stringContaining(says),
      extensions: { code },
    });
  });
});

describe('faults', () => {
  async function rollBack(write: () => Promise<unknown>) {
    const keys = await Promise.all(['state', 'records', 'baseline'].map(keyOf));
    const dumps = await keys.reduce((all, key) => all.dumpBuffer(key), redis.client.multi()).exec();
    await write();
    await keys
      .reduce(
        (all, key, at) => all.restore(key, 0, dumps![at]![1] as Buffer, 'REPLACE'),
        redis.client.multi(),
      )
      .exec();
  }
  const afterWrite = (fault: () => Promise<unknown>) => (write: () => Promise<unknown>) =>
    write().then(fault);

  test.each([
    ...['state', 'records', 'baseline'].map((part) => ({
      what: `evicts the ${part}`,
      happen: afterWrite(async () => redis.client.del(await keyOf(part))),
    })),
    {
      what: 'truncates the records',
      happen: afterWrite(async () => redis.client.xtrim(await keyOf('records'), 'MAXLEN', 1)),
    },
    { what: 'is rolled back', happen: rollBack },
  ])('if Redis $what, the answer begins with a reset, and the log goes on', async ({ happen }) => {
    const { at, poll } = await setUp();
    const poller = await poll(gateway);
    await happen(() => poller.nodes());
    const page = await pageOf(replica, { after: poller.cursor });
    expect(page.nodes).toMatchObject([{ kind: 'RESET', dn: null, entryId: null, cursor: page.cursor }]);
    poller.cursor = page.cursor;
    await writes.add(at('cn=ann'), PERSON);
    expect(await poller.summaries()).toEqual(['added cn=ann']);
  });

  test.each([
    { changes: { maxSize: '1KB' }, store: 'Redis' },
    { changes: { maxSize: '1KB' }, store: 'memory' },
    { changes: { retention: '500ms' }, store: 'Redis' },
    { changes: { retention: '500ms' }, store: 'memory' },
  ])('a cursor that $changes has trimmed from $store gives a reset', async ({ changes, store }) => {
    const small = await startTestGateway({
      changes,
      redis: store === 'Redis' ? { url: redis.url, prefix: randomUUID() } : {},
    });
    const { cursor } = await pageOf(small, {});
    const { at } = await setUp();
    for (const cn of ['a', 'b', 'c', 'd', 'e', 'f', 'g']) await writes.add(at(`cn=${cn}`), PERSON);
    await expect.poll(() => kindsAfter(small, cursor), { timeout: 5000 }).toEqual(['RESET']);
  });

  test('while Redis cannot be reached, changes fails and reads are right, and nothing is missed afterwards', async () => {
    const proxy = await startProxy(redis.url);
    onTestFinished(() => proxy.close());
    const own = await startTestGateway({ redis: { url: proxy.url, prefix: randomUUID() } });
    const { at, poll } = await setUp();
    const poller = await poll(own);
    proxy.freeze();
    await writes.add(at('cn=ann'), PERSON);
    expect((await errorOf(own, { after: poller.cursor }))?.extensions.code).toBe('DIRECTORY_UNAVAILABLE');
    expect(await own.data(`{ entry(dn: "${at('cn=ann')}") { cn } }`)).toEqual({ entry: { cn: 'ann' } });
    proxy.thaw();
    await expect.poll(() => errorOf(own, { after: poller.cursor }), { timeout: 5000 }).toBeUndefined();
    expect(await poller.summaries()).toEqual(['added cn=ann']);
  });

  test('when the leader stops, another takes over with no gap and no repeat', async () => {
    const shared = { redis: { url: redis.url, prefix: randomUUID() } };
    const leader = await startGateway({ ldap, ...shared });
    const { at, poll } = await setUp();
    const poller = await poll(leader);
    poller.client = await startTestGateway(shared);
    await writes.add(at('cn=ann'), PERSON);
    await writes.remove(at('cn=ann'));
    expect(await poller.summaries()).toEqual(['deleted cn=ann']);
    await leader.close();
    await writes.add(at('cn=bo'), PERSON);
    await writes.remove(at('cn=bo'));
    await writes.add(at('cn=cy'), PERSON);
    expect(await poller.summaries()).toEqual(['deleted cn=bo', 'added cn=cy']);
  });
});

describe('access', () => {
  const headers = as(ADA);

  test('a change is judged by the rights of now, and a change of rights is a reset', async () => {
    const { at, end, poll } = await setUp();
    await writes.add(at('cn=crew'), { objectClass: 'groupOfNames', member: [ADA, end] });
    await writes.add(at('cn=ann'), { ...PERSON, title: 'Pilot' });
    await writes.add(at('cn=bo'), PERSON);
    const rules = [
      { to: 'crew', can: 'read' },
      { to: 'authenticated', can: 'read', filter: '(title=Pilot)' },
    ] as const;
    const guarded = await startTestGateway({
      auth: { ...SINGLE_SIGN_ON, roles: { crew: { inGroup: at('cn=crew') } }, rules },
    });
    const poller = await poll(guarded, { headers });
    await writes.remove(at('cn=bo'));
    await writes.remove(at('cn=ann'));
    await writes.modify(at('cn=crew'), 'delete', 'member', ADA);
    await expect
      .poll(() => guarded.query(`{ entry(dn: "${at('cn=crew')}") { dn } }`, {}, headers))
      .toEqual({ data: { entry: null } });
    expect(await poller.summaries()).toEqual(['reset', 'deleted cn=ann']);
  });

  test('a delete is a reset if only a rule with exceptMembersOf covers the entry', async () => {
    const { at, end, poll } = await setUp();
    await writes.add(at('cn=admin'), PERSON);
    await writes.add(at('cn=ann'), { ...PERSON, title: 'Pilot' });
    await writes.add(at('cn=admins'), { objectClass: 'groupOfNames', member: [at('cn=admin'), end] });
    const rules = [
      { to: 'authenticated', can: 'read', exceptMembersOf: [at('cn=admins')] },
      { to: 'authenticated', can: 'read', filter: '(title=Pilot)' },
    ] as const;
    const guarded = await startTestGateway({ auth: { ...SINGLE_SIGN_ON, rules } });
    const poller = await poll(guarded, { headers });
    const after = poller.cursor;
    await writes.remove(at('cn=admin'));
    await writes.remove(at('cn=ann'));
    expect(await poller.summaries()).toContain('deleted cn=ann');
    const replay = async () =>
      (await pageOf(guarded, { after, base: at('cn=admin') }, { ...headers, 'x-dirgraph-fresh': '1' })).nodes;
    await expect.poll(replay, { timeout: 5000 }).not.toEqual([]);
    expect(await replay()).toMatchObject([{ kind: 'RESET', dn: null, entryId: null }]);
  });

  test('a manager learns of the delete of a report alone, and gets a reset when a team leaves', async () => {
    const { at, end, poll } = await setUp();
    for (const cn of ['ann', 'lead']) await writes.add(at(`cn=${cn}`), { ...PERSON, manager: ADA });
    await writes.add(at('cn=cy'), { ...PERSON, manager: at('cn=lead') });
    await writes.add(at('cn=bo'), PERSON);
    const rules = [
      { to: 'manager', can: 'read' },
      { to: 'authenticated', can: 'read', filter: '(title=Pilot)' },
    ] as const;
    const poller = await poll(await startTestGateway({ auth: { ...SINGLE_SIGN_ON, rules } }), { headers });
    await writes.remove(at('cn=bo'));
    await writes.remove(at('cn=ann'));
    expect(await poller.summaries()).toEqual(['deleted cn=ann']);
    await writes.modify(at('cn=lead'), 'replace', 'manager', end);
    expect(await poller.summaries()).toEqual(['reset']);
  });

  test('where the server decides what a caller sees, a delete is a reset, which begins a page', async () => {
    const { top, at, poll } = await setUp();
    await writes.add(at('cn=ann'), PERSON);
    const own = await startTestGateway({ auth: { login: {}, actAs: 'user' } });
    const basic = basicHeader('ada.okafor');
    const poller = await poll(own, { headers: basic });
    const after = poller.cursor;
    await writes.add(at('cn=bo'), PERSON);
    await writes.remove(at('cn=ann'));
    expect(await poller.summaries()).toEqual(['added cn=bo', 'reset']);
    expect(await pageOf(own, { after, base: top }, basic)).toMatchObject({
      nodes: [{ kind: 'ADDED' }],
      hasMore: true,
    });
  });
});

describe('streaming', () => {
  async function setUpChanges() {
    const unit = await setUp();
    const poller = await unit.poll(gateway);
    const after = poller.cursor;
    for (const cn of ['ann', 'bo']) await writes.add(unit.at(`cn=${cn}`), PERSON);
    await poller.nodes();
    const query = `subscription { entryChanged(after: "${after}", base: "${unit.top}") { kind dn } }`;
    return { ...unit, query, expected: { data: { entryChanged: { kind: 'ADDED', dn: unit.at('cn=ann') } } } };
  }

  test.each([
    { path: 'the fast path', method: 'POST' },
    { path: 'an EventSource', method: 'GET' },
  ])('Last-Event-ID from $path resumes on another replica, and overrides after', async ({ method }) => {
    const { at, query } = await setUpChanges();
    const first = await subscribe(gateway, query);
    await first.next();
    const post = method === 'POST';
    const response = await fetch(post ? replica.url : `${replica.url}?${new URLSearchParams({ query })}`, {
      method,
      headers: {
        accept: 'text/event-stream',
        'content-type': 'application/json',
        'last-event-id': first.lastEventId()!,
      },
      body: post ? JSON.stringify({ query }) : undefined,
    });
    let text = '';
    for await (const chunk of response.body!.pipeThrough(new TextDecoderStream()))
      if (/id: .*\n\n/.test((text += chunk))) break;
    expect(/event: next\ndata: (.*)\nid: [\w-]+\n\n/.exec(text)![1]).toContain(at('cn=bo'));
  });

  test('after works over a WebSocket', async () => {
    const { query, expected } = await setUpChanges();
    const client = createClient({ url: replica.url.replace('http', 'ws'), webSocketImpl: WebSocket });
    onTestFinished(async () => void (await client.dispose()));
    expect((await client.iterate({ query }).next()).value).toEqual(expected);
  });

  test('after works in gateway.subscribe', async () => {
    const { query, expected } = await setUpChanges();
    const library = await createGateway({ ldap, redis: { url: redis.url }, log: { level: 'error' } });
    onTestFinished(() => library.close());
    const events = await library.subscribe(query, { as: 'service' });
    expect((await events[Symbol.asyncIterator]().next()).value).toEqual(expected);
  });

  test('with no cursor, a delete still has its id, and a lost log is a reset', async () => {
    const { top, at, poll } = await setUp();
    await writes.add(at('cn=ann'), PERSON);
    await poll(gateway);
    const { id } = (await gateway.data(`{ entry(dn: "${at('cn=ann')}") { id } }`)).entry;
    const { next } = await subscribe(
      replica,
      `subscription { entryChanged(base: "${top}") { kind entryId } }`,
    );
    await writes.remove(at('cn=ann'));
    expect(await next()).toEqual({ data: { entryChanged: { kind: 'DELETED', entryId: id } } });
    await redis.client.del(await keyOf('state'));
    expect(await next()).toEqual({ data: { entryChanged: { kind: 'RESET', entryId: null } } });
  });
});

describe('membershipChanged', () => {
  async function watch(top: string, group: string, nested = true) {
    const stream = await subscribe(
      gateway,
      `subscription { membershipChanged(group: "${group}", nested: ${nested}) { kind dn: memberDn member { cn } } }`,
    );
    return async (): Promise<string> => {
      const { member, ...event } = (await stream.next())!.data.membershipChanged;
      return summaryOf(event, top) + (member ? '' : ', gone');
    };
  }

  test.each([
    {
      kind: 'dynamic',
      group: (top: string) => ({ objectClass: 'groupOfURLs', memberURL: `ldap:///${top}??sub?(l=Lima)` }),
      name: 'l',
      value: 'Lima',
    },
    {
      kind: 'primary',
      group: () => ({ objectClass: 'posixGroup', gidNumber: '77001' }),
      name: 'gidNumber',
      value: '77001',
    },
    {
      kind: 'memberUid',
      group: () => ({ objectClass: 'posixGroup', gidNumber: '77002', memberUid: 'ann77' }),
      name: 'uid',
      value: 'ann77',
    },
  ])('a change to a person joins and leaves a $kind group', async ({ group, name, value }) => {
    const { top, at } = await setUp();
    const account = { uid: 'other', uidNumber: '1', gidNumber: '1', homeDirectory: '/' };
    await writes.add(at('cn=ann'), { ...PERSON, ...account, objectClass: ['inetOrgPerson', 'posixAccount'] });
    await writes.add(at('cn=crew'), group(top));
    const next = await watch(top, at('cn=crew'));
    await writes.modify(at('cn=ann'), 'replace', name, value);
    expect(await next()).toBe('joined cn=ann');
    await writes.modify(at('cn=ann'), 'replace', name, '2');
    expect(await next()).toBe('left cn=ann');
  });

  test('renames give no event, a deleted member has left, and nested: false stops at the first level', async () => {
    const { top, at, end } = await setUp();
    for (const cn of ['ann', 'bo']) await writes.add(at(`cn=${cn}`), PERSON);
    await writes.add(at('cn=inner'), { objectClass: 'groupOfNames', member: end });
    await writes.add(at('cn=crew'), { objectClass: 'groupOfNames', member: [at('cn=inner'), at('cn=ann')] });
    const next = await watch(top, at('cn=crew'), false);
    await writes.modify(at('cn=inner'), 'add', 'member', at('cn=bo'));
    await writes.move(at('cn=ann'), at('cn=anne'));
    await writes.move(at('cn=crew'), at('cn=band'));
    await writes.modify(at('cn=band'), 'add', 'member', end);
    expect(await next()).toBe('joined cn=end');
    await writes.remove(at('cn=anne'));
    expect(await next()).toBe('left cn=anne, gone');
  });

  test('a person joins a large dynamic group', async () => {
    const { top, at } = await setUp();
    await slapd.modify(
      Array.from(
        { length: 500 },
        (_none, n) => `dn: ${at(`ou=u${n}`)}\nobjectClass: organizationalUnit\nl: Oslo\n\n`,
      ).join(''),
    );
    await writes.add(at('cn=all'), { objectClass: 'groupOfURLs', memberURL: `ldap:///${top}??sub?(l=Oslo)` });
    const next = await watch(top, at('cn=all'));
    await writes.add(at('ou=far'), UNIT);
    await writes.add(at('cn=ann'), { ...PERSON, l: 'Oslo' });
    expect(await next()).toBe('joined cn=ann');
  });

  test('a group that does not exist is an error', async () => {
    const { next } = await subscribe(
      gateway,
      `subscription { membershipChanged(group: "cn=none,${BASE}") { kind } }`,
    );
    expect((await next())?.errors?.[0]?.extensions.code).toBe('NOT_FOUND');
  });
});
