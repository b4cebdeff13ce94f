import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startProxy } from '../../servers/proxy.js';
import { startRedis } from '../../servers/redis.js';
import { type Slapd, startSlapd } from '../../servers/slapd.js';
import { subscribe } from '../../support/events.js';
import type { TestGateway } from '../../support/gateway.js';
import { ADA, BASE, CHIEF, ENGINEERING, GATEWAY, HR, PEOPLE, YUKI } from '../../support/sample.js';
import { serve } from '../../support/serve.js';
import { startHoldingRelay } from './holding-relay.js';
import * as the from './support.js';
import { GATEWAY_WRITES, openSettings, outcomeOf, personLdif, unitLdif } from './support.js';

let server: Slapd;
let redis: Awaited<ReturnType<typeof startRedis>>;
let round = 0;

beforeAll(async () => {
  [server, redis] = await Promise.all([
    startSlapd({
      access: `access to filter=(title=Fixture) by users read\n${GATEWAY_WRITES}`,
      modules: ['memberof', 'refint', 'syncprov'],
      databaseConfig: 'overlay syncprov\noverlay memberof\noverlay refint\nrefint_attributes member manager',
    }),
    startRedis(),
  ]);
});
afterAll(() => Promise.all([server.close(), redis.close()]));

const titleOf = async (gateway: TestGateway, dn: string) =>
  (await gateway.data('query ($dn: DN) { person(dn: $dn) { title } }', { dn })).person.title;

describe('with the feed off', () => {
  test.each([
    { where: 'on one replica', replicas: 1, cache: {} },
    { where: 'with cache.bases', replicas: 1, cache: { bases: PEOPLE } },
    { where: 'on another replica', replicas: 2, cache: {} },
    { where: 'on another replica with no memory', replicas: 2, cache: { maxMemory: 0 } },
  ])('misses, searches and links show a write at once $where', async ({ replicas, cache }) => {
    const uid = `new${++round}`;
    const dn = `uid=${uid},${PEOPLE}`;
    const settings = openSettings(server, {
      cache,
      redis: replicas > 1 ? { url: redis.url, prefix: uid } : {},
    });
    const writer = await serve(settings);
    const reader = replicas > 1 ? await serve(settings) : writer;
    const look = async () => {
      const data = await reader.data(`{
        person(dn: "${dn}") { title memberOf { cn } stored: attribute(name: "memberOf") }
        people(filter: "(title=${uid})") { totalCount }
        boss: person(dn: "${YUKI}") { directReports { uid } } }`);
      const reports = data.boss.directReports.filter((each: { uid: string }) => each.uid === uid).length;
      return { person: data.person, found: data.people.totalCount, reports };
    };
    const nothing = { person: null, found: 0, reports: 0 };
    expect(await look()).toEqual(nothing);

    await writer.data(`mutation { createInetOrgPerson(parent: "${PEOPLE}",
      input: { uid: "${uid}", cn: "N", sn: "N", title: "${uid}", manager: "${YUKI}" }) { dn } }`);
    expect(await look()).toEqual({ person: { title: uid, memberOf: [], stored: [] }, found: 1, reports: 1 });
    await writer.data(the.ADD_MEMBERS, { group: HR, members: [dn] });
    expect((await look()).person).toMatchObject({ memberOf: [{ cn: 'hr' }], stored: [HR] });
    await writer.data(the.UPDATE, { dn, input: { title: 'Other', manager: null } });
    expect(await look()).toMatchObject({ person: { title: 'Other' }, found: 0, reports: 0 });
    await writer.data(the.DELETE, { dn });
    expect(await look()).toEqual(nothing);
    // The refint overlay updates links after it has answered.
    const members = async () =>
      (await reader.data(`{ group(dn: "${HR}") { memberValues } }`)).group.memberValues;
    await expect.poll(members).not.toContain(dn);
  });

  test('each field of a mutation sees the writes before it', async () => {
    const gateway = await serve(openSettings(server));
    const field = (title: string) =>
      `${title}: updatePerson(dn: "${ADA}", input: { title: "${title}" }) { title }`;
    expect(await gateway.data(`mutation { ${field('a')} ${field('b')} }`)).toEqual({
      a: { title: 'a' },
      b: { title: 'b' },
    });
  });

  test('after a conflict, reading again gives the version to try', async () => {
    const gateway = await serve(openSettings(server));
    const save = async () => {
      const { entry } = await gateway.data(`{ entry(dn: "${ADA}") { version } }`);
      return outcomeOf(
        await gateway.query(the.UPDATE, { dn: ADA, input: { title: 'x' }, ifVersion: entry.version }),
      );
    };
    await titleOf(gateway, ADA);
    await server.modify(`dn: ${ADA}\nchangetype: modify\nreplace: l\nl: Faro\n`);
    expect([await save(), await save()]).toEqual(['CONFLICT', 'OK']);
  });

  test('reads follow a write to its server, on every replica, and writes skip one that is down', async () => {
    const lagging = await startSlapd({ access: GATEWAY_WRITES });
    const first = await startProxy(server.url);
    onTestFinished(() => lagging.close());
    const ldap = { url: [first.url, lagging.url], balance: 'roundRobin' as const };
    const settings = openSettings(server, {
      ldap,
      redis: { url: redis.url, prefix: 'lag' },
      cache: { enabled: false },
    });
    const [writer, reader] = [await serve(settings), await serve(settings)];
    await writer.data(the.UPDATE, { dn: CHIEF, input: { title: 'Ahead' } });
    for (const gateway of [writer, writer, reader, reader])
      expect(await titleOf(gateway, CHIEF)).toBe('Ahead');

    await first.close();
    await writer.data(the.UPDATE, { dn: CHIEF, input: { title: 'Second' } });
    expect(await the.stored(lagging, CHIEF, 'title')).toEqual(['Second']);
  });
});

test.each(['auto', 'off'] as const)(
  'a subscriber is notified of each write once, with cache.watch: %s',
  async (watch) => {
    const gateway = await serve(openSettings(server, { cache: { watch } }));
    const { next } = await subscribe(gateway, 'subscription { entryChanged { kind dn } }');
    const [dn, moved] = [`ou=heard,${BASE}`, `ou=again,${BASE}`];
    const steps = [
      [
        the.ADD,
        { dn, attributes: the.attributes({ objectClass: 'organizationalUnit' }) },
        { kind: 'ADDED', dn },
      ],
      [the.MODIFY, { dn, changes: [the.change('ADD', 'l', 'x')] }, { kind: 'MODIFIED', dn }],
      [the.MOVE, { dn, newRdn: 'ou=again' }, { kind: 'MOVED', dn: moved }],
      [the.DELETE, { dn: moved }, { kind: 'DELETED', dn: moved }],
      [the.UPDATE, { dn: ADA, input: { l: watch } }, { kind: 'MODIFIED', dn: ADA }],
    ] as const;
    for (const [mutation, variables, entryChanged] of steps) {
      await gateway.data(mutation, variables);
      expect(await next()).toEqual({ data: { entryChanged } });
    }
  },
);

test('a change of members sends only the difference, and never reads the list', async () => {
  const gateway = await serve(openSettings(server));
  const before = server.log().length;
  await gateway.data(the.ADD_MEMBERS, { group: ENGINEERING, members: [ADA] });
  expect(server.log().slice(before)).not.toContain(' MOD ');
  await gateway.data(the.ADD_MEMBERS, { group: ENGINEERING, members: [ADA, GATEWAY] });
  await gateway.data(the.REMOVE_MEMBERS, { group: ENGINEERING, members: [GATEWAY] });
  const log = server.log().slice(before);
  expect(log.match(/ MOD dn/g)).toHaveLength(2);
  expect(log).not.toMatch(/SRCH attr=.*\bmember\b/);
});

test('a recursive delete that stops half-way says what is left', async () => {
  const top = `ou=tree,${BASE}`;
  await server.modify(
    unitLdif(top) + personLdif('longer-name', top) + personLdif('fixed', top, 'title: Fixture'),
  );
  const gateway = await serve(openSettings(server));
  const count = async () =>
    (await gateway.data(`{ people(base: "${top}") { totalCount } }`)).people.totalCount;
  expect(await count()).toBe(2);
  const { errors } = await gateway.query(the.DELETE, { dn: top, recursive: true });
  expect(errors?.[0]?.extensions.code).toBe('FORBIDDEN');
  expect(errors?.[0]?.message).toMatch(/^The delete stopped after 1 of 3 entries\./);
  expect(errors?.[0]?.message).toContain(`What is left: "${top}", "uid=fixed,${top}".`);
  expect(await count()).toBe(1);
});

describe('when the answer to a write is held up', () => {
  /** A gateway whose write of a new title reaches the server, while the answer is held back. */
  async function heldUp(more: Parameters<typeof openSettings>[1] = {}) {
    const title = `held-${++round}`;
    const relay = await startHoldingRelay(server, title);
    const gateway = await serve(openSettings(server, { ...more, ldap: { url: relay.url, ...more.ldap } }));
    await titleOf(gateway, ADA);
    const leaving = new AbortController();
    const body = JSON.stringify({ query: the.UPDATE, variables: { dn: ADA, input: { title } } });
    const headers = { 'content-type': 'application/json' };
    const response = fetch(gateway.url, { method: 'POST', headers, body, signal: leaving.signal }).then(
      async (answer) => outcomeOf((await answer.json()) as object),
      () => 'left',
    );
    await relay.holding;
    const audited = () =>
      gateway.logs.flatMap(({ audit }) => (audit as { result: string } | undefined)?.result ?? []);
    return { title, relay, gateway, response, leaving, audited };
  }

  test.each([
    { what: 'the connection dies', cut: true, ldap: {} },
    { what: 'ldap.timeout passes', cut: false, ldap: { timeout: '2s' } },
  ])(
    'and $what, the outcome is unknown, the cache is dropped and nothing is sent again',
    async ({ cut, ldap }) => {
      const { title, relay, gateway, response, audited } = await heldUp({ ldap });
      if (cut) relay.cut();
      expect(await response).toBe('OUTCOME_UNKNOWN');
      expect(await titleOf(gateway, ADA)).toBe(title);
      expect([relay.timesSent(), audited()]).toEqual([1, ['OUTCOME_UNKNOWN']]);
    },
  );

  test.each([
    { what: 'the client disconnects', leaves: true, limits: {}, outcome: 'left' },
    {
      what: 'the request times out',
      leaves: false,
      limits: { requestTimeout: '2s' },
      outcome: 'OUTCOME_UNKNOWN',
    },
  ])('and $what, the write is still completed', async ({ leaves, limits, outcome }) => {
    const { title, relay, gateway, response, leaving, audited } = await heldUp({ limits });
    if (leaves) leaving.abort();
    expect(await response).toBe(outcome);
    relay.release();
    await expect.poll(audited).toEqual(['OK']);
    expect(await titleOf(gateway, ADA)).toBe(title);
  });
});
