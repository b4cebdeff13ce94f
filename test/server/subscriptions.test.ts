import { randomUUID } from 'node:crypto';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { parseSettings, type SettingsInput } from '../../src/config/settings.js';
import { openGateway } from '../../src/server/gateway.js';
import { startSyncedSlapd } from '../cache/freshness/support.js';
import { startProxy } from '../servers/proxy.js';
import { startRedis } from '../servers/redis.js';
import { basicHeader } from '../support/basic-auth.js';
import { change } from '../support/changes.js';
import { subscribe } from '../support/events.js';
import { type Client, codeOf, startGateway } from '../support/gateway.js';
import { silentLog } from '../support/log.js';
import { ADA, BASE, PASSWORD } from '../support/sample.js';
import { serve } from '../support/serve.js';

const [slapd, redis] = await Promise.all([startSyncedSlapd(), startRedis()]);
const ldap = slapd.ldapSettings;
const [gateway, replica] = (await Promise.all(
  [1, 2].map(() => startGateway({ ldap, redis: { url: redis.url } })),
)) as [Awaited<ReturnType<typeof startGateway>>, Awaited<ReturnType<typeof startGateway>>];
afterAll(async () => {
  await Promise.all([gateway.close(), replica.close()]);
  await Promise.all([slapd.close(), redis.close()]);
});

const startTestGateway = (input: SettingsInput) => serve({ ldap, ...input });

/** Two units. In one are a pilot, Ann, a purser, Bo, and a pilot who marks the end of a test's changes. */
async function newSite() {
  const top = `ou=${randomUUID()},${BASE}`;
  const at = (name: string) => `${name},${top}`;
  const [ann, bo, end] = ['ann', 'bo', 'end'].map((name) => at(`cn=${name},ou=in`)) as [
    string,
    string,
    string,
  ];
  const watcher = await subscribe(gateway, `subscription { entryChanged(base: "${end}") { kind } }`);
  await slapd.modify(
    [top, at('ou=in'), at('ou=out')].map(change.unit).join('') +
      change.person(ann, 'title: Pilot\n') +
      change.person(bo, 'title: Purser\n') +
      change.person(end, 'title: Pilot\n'),
  );
  // These adds must be delivered before a test begins to listen.
  await watcher.next();

  async function watch(client: Client, args = '', headers = {}) {
    const query = `subscription { entryChanged${args && `(${args})`} { kind dn previousDn } }`;
    const stream = await subscribe(client, query, headers);
    /** Makes these changes, and summarizes each event that they cause. */
    async function eventsAfter(...ldifs: string[]): Promise<string[]> {
      await slapd.modify(ldifs.join('') + change.set(end, 'description', randomUUID()));
      return readEvents();
    }
    async function readEvents(): Promise<string[]> {
      const words: string[] = [];
      for (;;) {
        const { data, errors } = (await stream.next())!;
        expect(errors).toBeUndefined();
        const { kind, dn, previousDn } = data.entryChanged;
        if (dn === end) return words;
        words.push(
          [kind, dn, previousDn && `from ${previousDn}`].filter(Boolean).join(' ').replaceAll(`,${top}`, ''),
        );
      }
    }
    return { ...stream, eventsAfter, readEvents };
  }
  return { top, at, ann, bo, end, watch };
}

test('an event warns of a filter term that cannot match', async () => {
  const { top, ann, watch } = await newSite();
  const stream = await watch(gateway, `base: "${top}", filter: "(|(title=Pilot)(uidNumber=abc))"`);
  await slapd.modify(change.set(ann, 'description', 'Changed'));
  expect(await stream.next()).toMatchObject({
    data: { entryChanged: { dn: ann } },
    extensions: {
      warnings: [
        { code: 'INVALID_VALUE', message: expect.stringContaining('uidNumber takes a whole number') },
      ],
    },
  });
});

describe('events', () => {
  test.each([
    { of: 'the whole directory', args: () => '' },
    { of: 'a subtree', args: (top: string) => `base: "${top}"` },
  ])('each change to $of comes once, though two replicas have a feed', async ({ args }) => {
    const { top, at, watch } = await newSite();
    const { eventsAfter } = await watch(gateway, args(top));
    const [cy, di] = [at('cn=cy,ou=out'), at('cn=di,ou=out')];
    expect(await eventsAfter(change.person(cy))).toEqual(['ADDED cn=cy,ou=out']);
    expect(await eventsAfter(change.set(cy, 'title', 'One'), change.set(cy, 'title', 'Two'))).toEqual([
      'MODIFIED cn=cy,ou=out',
      'MODIFIED cn=cy,ou=out',
    ]);
    expect(await eventsAfter(change.move(cy, di))).toEqual(['MOVED cn=di,ou=out from cn=cy,ou=out']);
    expect(await eventsAfter(change.move(di, at('cn=Di,ou=out')))).toEqual(['MODIFIED cn=Di,ou=out']);
    expect(await eventsAfter(change.move(at('cn=Di,ou=out'), di))).toEqual(['MODIFIED cn=di,ou=out']);
    expect(await eventsAfter(change.move(at('ou=out'), at('ou=far')))).toEqual(['MOVED ou=far from ou=out']);
    expect(await eventsAfter(change.remove(at('cn=di,ou=far')))).toEqual(['DELETED cn=di,ou=far']);
  });

  test('a write through the gateway comes once, there and on another replica', async () => {
    const { top, at, ann, watch } = await newSite();
    const root = { ...ldap, bindDn: slapd.rootDn, bindPassword: slapd.rootPassword };
    const auth = { anonymous: true, rules: [{ to: 'anonymous', can: ['read', 'write'] }] } as const;
    const writer = await startTestGateway({ ldap: root, redis: { url: redis.url }, writes: true, auth });
    const watchers = [await watch(writer, `base: "${top}"`), await watch(replica)];
    const writes = {
      'MODIFIED cn=ann,ou=in': `modifyEntry(dn: "${ann}", changes: { operation: REPLACE, name: "sn", values: "New" }) { dn }`,
      'MOVED cn=anne,ou=in from cn=ann,ou=in': `moveEntry(dn: "${ann}", newRdn: "cn=anne") { dn }`,
      'DELETED cn=anne,ou=in': `deleteEntry(dn: "${at('cn=anne,ou=in')}")`,
    };
    for (const [words, write] of Object.entries(writes)) {
      await writer.data(`mutation { ${write} }`);
      expect([await watchers[0]!.eventsAfter(), await watchers[1]!.readEvents()]).toEqual([[words], [words]]);
    }
  });

  test('each event reads its entry and its links anew', async () => {
    const { ann, bo } = await newSite();
    const fields = '{ entry { ... on Person { title manager { title } } } }';
    const { next } = await subscribe(gateway, `subscription { entryChanged(base: "${ann}") ${fields} }`);
    const entry = async () => (await next())!.data.entryChanged.entry;
    await slapd.modify(change.set(ann, 'manager', bo));
    expect(await entry()).toEqual({ title: 'Pilot', manager: { title: 'Purser' } });
    await slapd.modify(change.set(bo, 'title', 'Admiral') + change.set(ann, 'title', 'Captain'));
    expect(await entry()).toEqual({ title: 'Captain', manager: { title: 'Admiral' } });
  });

  test('an entry that comes to match the filter is added, and one that ceases to is deleted', async () => {
    const { top, ann, bo, watch } = await newSite();
    const { eventsAfter } = await watch(gateway, `base: "${top}", filter: "(title=Pilot)"`);
    expect(await eventsAfter(change.set(bo, 'sn', 'Unseen'))).toEqual([]);
    expect(await eventsAfter(change.set(bo, 'title', 'Pilot'))).toEqual(['ADDED cn=bo,ou=in']);
    expect(await eventsAfter(change.set(ann, 'title', 'Purser'))).toEqual(['DELETED cn=ann,ou=in']);
    expect(await eventsAfter(change.remove(ann), change.remove(bo))).toEqual(['DELETED cn=bo,ou=in']);
  });

  test('entries that cross the edge of the scope with their parent are reported one by one', async () => {
    const { at, watch } = await newSite();
    const { eventsAfter } = await watch(gateway, `base: "${at('ou=in')}", filter: "(sn=Lind)"`);
    expect(await eventsAfter(change.person(at('cn=cy,ou=out')))).toEqual([]);
    expect(await eventsAfter(change.move(at('ou=out'), at('ou=out,ou=in')))).toEqual([
      'ADDED cn=cy,ou=out,ou=in',
    ]);
    expect(await eventsAfter(change.move(at('ou=out,ou=in'), at('ou=far,ou=in')))).toEqual([
      'MOVED cn=cy,ou=far,ou=in from cn=cy,ou=out,ou=in',
    ]);
    expect(await eventsAfter(change.move(at('ou=far,ou=in'), at('ou=out')))).toEqual([
      'DELETED cn=cy,ou=far,ou=in',
    ]);
  });

  test('a flush on another replica is a RESET', async () => {
    const { next } = await subscribe(
      gateway,
      'subscription { entryChanged(scope: BASE) { kind dn entry { dn } } }',
    );
    await replica.data('mutation { flushCache }');
    expect(await next()).toEqual({ data: { entryChanged: { kind: 'RESET', dn: null, entry: null } } });
  });

  test('a gap in the feed is a RESET, and changes go on after it', async () => {
    const { top, ann } = await newSite();
    const proxy = await startProxy(slapd.url);
    onTestFinished(() => proxy.close());
    const proxied = await startTestGateway({ ldap: { ...ldap, url: proxy.url } });
    const { next } = await subscribe(proxied, `subscription { entryChanged(base: "${top}") { kind } }`);
    const kind = async () => (await next())!.data.entryChanged.kind;
    proxy.cut();
    expect(await kind()).toBe('RESET');
    const writing = setInterval(() => void slapd.modify(change.set(ann, 'title', randomUUID())), 200);
    onTestFinished(() => clearInterval(writing));
    await expect.poll(kind).toBe('MODIFIED');
  });
});

describe('what is hidden', () => {
  const basic = basicHeader('ada.okafor');

  test('a move into a hidden subtree is a delete, and one out of it an add', async () => {
    const { at, ann, watch } = await newSite();
    const { eventsAfter } = await watch(await startTestGateway({ hide: { under: at('ou=out') } }));
    const [hidden, renamed] = [at('cn=ann,ou=out'), at('cn=anne,ou=out')];
    expect(await eventsAfter(change.move(ann, hidden))).toEqual(['DELETED cn=ann,ou=in']);
    expect(await eventsAfter(change.set(hidden, 'sn', 'Unseen'), change.move(hidden, renamed))).toEqual([]);
    expect(await eventsAfter(change.move(renamed, ann))).toEqual(['ADDED cn=ann,ou=in']);
  });

  test.each([
    { by: 'hide.filter', input: { hide: { filter: '(title=Purser)' } } },
    {
      by: 'a rule',
      input: { auth: { login: {}, rules: [{ to: 'authenticated', can: 'read', filter: '(title=Pilot)' }] } },
    },
  ] as const)('an entry hidden by $by is not reported, even when it is deleted', async ({ input }) => {
    const { ann, bo, watch } = await newSite();
    const { eventsAfter } = await watch(await startTestGateway(input), '', 'auth' in input ? basic : {});
    expect(await eventsAfter(change.set(bo, 'sn', 'Unseen'), change.remove(bo), change.remove(ann))).toEqual([
      'DELETED cn=ann,ou=in',
    ]);
  });

  test('where the first scan hits a limit, a delete is reported only for an entry that was reported before', async () => {
    const { at, ann, watch } = await newSite();
    const { eventsAfter } = await watch(
      await startTestGateway({ hide: { filter: '(title=Purser)' }, limits: { scan: 10 } }),
    );
    const cy = at('cn=cy,ou=in');
    expect(await eventsAfter(change.person(cy))).toEqual(['ADDED cn=cy,ou=in']);
    expect(await eventsAfter(change.remove(ann), change.remove(cy))).toEqual(['DELETED cn=cy,ou=in']);
  });

  test('a filter cannot match a hidden value', async () => {
    const { top, ann, watch } = await newSite();
    const auth = { login: {}, rules: [{ to: 'authenticated', can: 'read', except: ['homePhone'] }] } as const;
    const { eventsAfter } = await watch(
      await startTestGateway({ auth }),
      `base: "${top}", filter: "(|(homePhone=1)(cn=end))"`,
      basic,
    );
    expect(await eventsAfter(change.set(ann, 'homePhone', '1'))).toEqual([]);
  });

  test('a lost role takes effect at once, for deletes too', async () => {
    const { top, at, ann, bo, watch } = await newSite();
    const group = `cn=${randomUUID()},${BASE}`;
    await slapd.modify(`dn: ${group}\nobjectClass: groupOfNames\nmember: ${ADA}\nmember: ${at('ou=out')}\n`);
    const rules = [
      { to: 'crew', can: 'read' },
      { to: 'authenticated', can: 'read', filter: '(title=Pilot)' },
    ] as const;
    const guarded = await startTestGateway({
      auth: { login: {}, roles: { crew: { inGroup: group } }, rules },
    });
    const { eventsAfter } = await watch(guarded, `base: "${top}"`, basic);
    expect(await eventsAfter(change.set(bo, 'sn', 'Seen'))).toEqual(['MODIFIED cn=bo,ou=in']);
    expect(await eventsAfter(change.modify(group, 'delete', 'member', ADA))).toEqual(['RESET']);
    expect(await eventsAfter(change.remove(bo), change.remove(ann))).toEqual(['DELETED cn=ann,ou=in']);
  });

  test('a subscription needs an authenticated caller, and ends with their token', async () => {
    const { watch } = await newSite();
    const guarded = await startTestGateway({ auth: { login: {} } });
    expect((await watch(guarded)).response.status).toBe(401);
    const { login } = await guarded.data(
      `mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token } }`,
    );
    const headers = { authorization: `Bearer ${login.token}` };
    const { next } = await watch(guarded, '', headers);
    await guarded.query('mutation { logout }', {}, headers);
    await slapd.modify(change.set(ADA, 'description', 'Unseen'));
    expect([codeOf(await next()), await next()]).toEqual(['UNAUTHENTICATED', null]);
  });
});

describe('limits', () => {
  const ALL = 'subscription { entryChanged { kind } }';

  test.each([
    {
      what: 'a malformed filter',
      query: 'subscription { entryChanged(filter: "(cn=") { kind } }',
      code: 'BAD_USER_INPUT',
    },
    {
      what: 'an unknown attribute',
      query: 'subscription { entryChanged(filter: "(nope=1)") { kind } }',
      code: 'BAD_USER_INPUT',
    },
    {
      what: 'a base that is not served',
      query: 'subscription { entryChanged(base: "o=other") { kind } }',
      code: 'BAD_USER_INPUT',
    },
    {
      what: 'two root fields',
      query: 'subscription { a: entryChanged { kind } b: entryChanged { kind } }',
      code: 'GRAPHQL_VALIDATION_FAILED',
    },
    {
      what: 'too deep a selection',
      query: `subscription { entryChanged { entry { ${'parent { '.repeat(15)}dn${' }'.repeat(18)}`,
      code: 'LIMIT_EXCEEDED',
    },
  ])('$what is one event with the error', async ({ query, code }) => {
    const { next } = await subscribe(gateway, query);
    expect([codeOf(await next()), await next()]).toEqual([code, null]);
  });

  test('a client that takes only JSON gets an error that says what to accept, and EventSource may use GET', async () => {
    expect((await subscribe(gateway, ALL, { accept: 'application/json' })).response.status).toBe(406);
    const response = await fetch(`${gateway.url}?query=${ALL}`, { headers: { accept: 'text/event-stream' } });
    expect(response.headers.get('content-type')).toContain('text/event-stream');
    await response.body!.cancel();
  });

  test('only so many are open at once, and one that fails or is closed frees its slot', async () => {
    const small = await startTestGateway({ limits: { subscriptions: 1 } });
    await subscribe(small, 'subscription { entryChanged(filter: "(") { kind } }');
    const first = await subscribe(small, ALL);
    expect((await (await subscribe(small, ALL)).next())?.errors?.[0]?.message).toContain(
      'limits.subscriptions',
    );
    first.leave();
    const isTaken = async () => (await subscribe(small, ALL)).response.headers.has('x-accel-buffering');
    await expect.poll(isTaken).toBe(true);
  });

  test('cancelling the body from the fetch handler at once ends the subscription, and not the process', async () => {
    const own = await openGateway(parseSettings({ ldap, limits: { subscriptions: 1 } }), silentLog);
    onTestFinished(own.close);
    async function subscribeAndCancel(): Promise<boolean> {
      const response = await own.fetch(new Request(`http://localhost/graphql?query=${ALL}`));
      await response.body!.cancel();
      return response.headers.has('x-accel-buffering');
    }
    expect(await subscribeAndCancel()).toBe(true);
    await expect.poll(subscribeAndCancel).toBe(true);
  });

  test('an idle one is pinged', async () => {
    vi.useFakeTimers({ toFake: ['setInterval'] });
    const { frame } = await subscribe(gateway, 'subscription { entryChanged(scope: BASE) { kind } }').finally(
      () => {
        vi.advanceTimersByTime(12_000);
        vi.useRealTimers();
      },
    );
    expect([await frame(), await frame()]).toEqual([':', ':']);
  });

  test('a subscriber who reads nothing is dropped with an error, and others are not held up', async () => {
    const { ann, end } = await newSite();
    // The fetch handler has no socket, whose buffers would take megabytes to fill.
    const own = await openGateway(parseSettings({ ldap, limits: { subscriptionBacklog: 20 } }), silentLog);
    onTestFinished(own.close);
    const start = (base: string, fields: string) =>
      own.fetch(
        new Request(
          `http://localhost/graphql?query=subscription { entryChanged(base: "${base}") { ${fields} } }`,
        ),
      );
    const [slow, other] = [await start(ann, 'entry { description }'), await start(end, 'kind')];
    const changes = Array.from({ length: 100 }, (_, index) =>
      change.set(ann, 'description', `${index}`.padEnd(70_000, '.')),
    );
    await slapd.modify(changes.join('') + change.set(end, 'sn', 'Last'));
    for await (const text of other.body!.pipeThrough(new TextDecoderStream()))
      if (text.includes('MODIFIED')) break;
    const text = await slow.text();
    expect(text.match(/event: next/g)!.length).toBeLessThan(20);
    expect(text.slice(-400)).toMatch(/limits.subscriptionBacklog.*LIMIT_EXCEEDED.*event: complete/s);
  });

  test('limits.requestTimeout does not end it, and shutdown ends it with an error', async () => {
    const { top, ann, watch } = await newSite();
    const closing = await startGateway({ ldap, limits: { requestTimeout: '1m' } });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true });
    const { eventsAfter, next } = await watch(closing, `base: "${top}"`).finally(() => {
      vi.advanceTimersByTime(61_000);
      vi.useRealTimers();
    });
    expect(await eventsAfter(change.remove(ann))).toEqual(['DELETED cn=ann,ou=in']);
    await closing.close();
    expect([codeOf(await next()), await next()]).toEqual(['DIRECTORY_UNAVAILABLE', null]);
  });
});
