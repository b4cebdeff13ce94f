// A gateway that starts trusts what is in Redis only if a change feed has run all along, or can resume.

import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import type { SettingsInput } from '../../../src/config/settings.js';
import { as, SINGLE_SIGN_ON } from '../../access/callers.js';
import { closing } from '../../support/cleanup.js';
import { startProxy } from '../../servers/proxy.js';
import { type RedisServer, startRedis } from '../../servers/redis.js';
import { type Slapd, startSlapd } from '../../servers/slapd.js';
import { change } from '../../support/changes.js';
import { type Client, startGateway } from '../../support/gateway.js';
import { ADA, BASE, CHIEF, PEOPLE, YUKI } from '../../support/sample.js';
import { QUIET_PERIOD_WAIT_MS, spawnReplica } from './support.js';

let slapd: Slapd;
let redis: RedisServer;
beforeAll(async () => {
  const watched = { modules: ['syncprov'], databaseConfig: 'overlay syncprov' };
  [slapd, redis] = await Promise.all([startSlapd(watched), startRedis()]);
});
afterAll(() => Promise.all([slapd.close(), redis.close()]));

const MOBILE = `{ person(dn: "${ADA}") { mobile } }`;

/** Gateways that share a prefix in Redis, and a group whose member Yuki may read Ada's mobile. */
async function deployment() {
  const prefix = randomUUID();
  const journal = `${prefix}:v3:journal`;
  const group = `cn=${prefix},${BASE}`;
  await slapd.modify(`dn: ${group}\nobjectClass: groupOfNames\nmember: ${ADA}\nmember: ${YUKI}\n`);
  const settings = (more: SettingsInput = {}): SettingsInput => ({
    ldap: { ...slapd.ldapSettings, ...more.ldap },
    redis: { url: redis.url, prefix },
    cache: { entryTtl: '1h', searchTtl: '1h', missTtl: '1h', ...more.cache },
    auth: {
      ...SINGLE_SIGN_ON,
      roles: { hr: { inGroup: group } },
      rules: [
        { to: 'authenticated', can: 'read', except: 'mobile' },
        { to: 'hr', can: 'read', attributes: 'mobile' },
        { to: 'authenticated', can: 'admin' },
      ],
    },
  });
  const hasRole = async (gateway: Client) =>
    (await gateway.query(MOBILE, {}, as(YUKI))).data.person.mobile !== null;

  return {
    start: (more?: SettingsInput) => closing(startGateway(settings(more))),
    hasRole,
    async misses(gateway: Client) {
      const { extensions } = await gateway.query(MOBILE, {}, { ...as(YUKI), 'x-dirgraph-explain': '1' });
      return extensions.explain.cache.misses;
    },
    revoke: () => slapd.modify(change.modify(group, 'delete', 'member', YUKI)),
    async spawn() {
      const gateway = await spawnReplica(slapd.ldapSettings, redis.url, settings());
      onTestFinished(async () => void (gateway.child.kill('SIGKILL'), await gateway.exited));
      return gateway;
    },
    /** Puts the role in Redis through a gateway that then stops, since closing waits for its writes to Redis. */
    async cacheRole(running: Client) {
      // A gateway has joined the others once it answers.
      await running.query(`{ entry(dn: "${BASE}") { dn } }`, {}, as(ADA));
      const filler = await startGateway(settings({ cache: { watch: 'off' } }));
      expect(await hasRole(filler)).toBe(true);
      await filler.close();
    },
    /** Keeps the leases from expiring, however slowly the next gateway starts. */
    async prolongLeases(rename = (holder: string) => holder) {
      const fields = Object.entries(await redis.client.hgetall(journal));
      const [field, holders] = fields.find(([name]) => /^lease:[\w-]+$/.test(name))!;
      expect(holders).toContain('=');
      const prolonged = holders.replace(/(\S+)=\d+/g, (_, holder) => `${rename(holder)}=9999999999`);
      await redis.client.hset(journal, field, prolonged);
    },
  };
}

test.each([
  { peer: 'killed', signal: 'SIGKILL' },
  { peer: 'frozen', signal: 'SIGSTOP' },
] as const)('a role that is revoked while the only feed is $peer ends everywhere', async ({ signal }) => {
  const { spawn, start, cacheRole, revoke, hasRole, prolongLeases } = await deployment();
  const first = await spawn();
  await cacheRole(first);
  const withoutFeed = await start({ cache: { watch: 'off' } });
  expect(await hasRole(withoutFeed)).toBe(true);
  first.child.kill(signal);
  await revoke();
  await prolongLeases();

  // Neither of two that start together has seen the change.
  const next = await Promise.all([start(), start()]);
  expect(await Promise.all(next.map(hasRole))).toEqual([false, false]);
  await expect.poll(() => hasRole(withoutFeed)).toBe(false);
});

test('the lease of a killed gateway of the first release is not trusted', async () => {
  const { spawn, start, cacheRole, revoke, hasRole, prolongLeases } = await deployment();
  const first = await spawn();
  await cacheRole(first);
  first.child.kill('SIGKILL');
  await revoke();
  await prolongLeases((holder) => holder.replace(/^.*:/, ''));
  expect(await hasRole(await start())).toBe(false);
});

test('a gateway whose feed has gone silent does not confirm that the cache is up to date', async () => {
  const { start, cacheRole, revoke, hasRole } = await deployment();
  const proxy = await closing(startProxy(slapd.url));
  await cacheRole(await start({ ldap: { url: proxy.url } }));
  proxy.freeze();
  await revoke();
  expect(await hasRole(await start())).toBe(false);
  proxy.thaw();
});

test('a gateway that dies while the next one starts leaves nothing trusted', async () => {
  const { spawn, start, cacheRole, revoke, hasRole, prolongLeases } = await deployment();
  const first = await spawn();
  await cacheRole(first);
  first.child.kill('SIGSTOP');
  await revoke();
  await prolongLeases();
  const next = await start();
  first.child.kill('SIGKILL');
  expect(await hasRole(next)).toBe(false);
});

test('a change since the last poll of the running gateway is seen by the next', async () => {
  const { start, cacheRole, revoke, hasRole } = await deployment();
  const polling = { cache: { watch: 'poll', pollInterval: '1h' } } as const;
  await cacheRole(await start(polling));
  await revoke();
  expect(await hasRole(await start(polling))).toBe(false);
});

test.each(['auto', 'poll'] as const)('a rolling restart stays warm with cache.watch: %s', async (watch) => {
  const { start, cacheRole, misses } = await deployment();
  const settings = { cache: { watch, pollInterval: '1h', maxMemory: 0 } };
  let running = await start(settings);
  await cacheRole(running);
  for (let restarts = 0; restarts < 2; restarts++) {
    const next = await start(settings);
    expect(await misses(next)).toBe(0);
    await running.close();
    expect(await misses(next)).toBe(0);
    running = next;
  }
});

const dnOf = async (gateway: Client, dn: string) =>
  (await gateway.query(`{ entry(dn: "${dn}") { dn } }`, {}, as(YUKI))).data.entry?.dn;

test('a gateway that restarts alone starts warm, except for what changed meanwhile', async () => {
  const { start, hasRole, revoke } = await deployment();
  const [gone, old, renamed] = ['gone', 'old', 'new'].map((name) => `cn=${name}-${randomUUID()},${PEOPLE}`);
  await slapd.modify(change.person(gone!) + change.person(old!));
  const chief = (gateway: Client) =>
    gateway.query(`{ person(dn: "${CHIEF}") { cn } }`, {}, { ...as(YUKI), 'x-dirgraph-explain': '1' });
  const first = await start();
  expect([await hasRole(first), await dnOf(first, gone!), await dnOf(first, old!)]).toEqual([
    true,
    gone,
    old,
  ]);
  await chief(first);
  await first.close();
  await revoke();
  await slapd.modify(change.remove(gone!) + change.move(old!, renamed!));

  const next = await start();
  expect([await hasRole(next), await dnOf(next, gone!), await dnOf(next, old!)]).toEqual([
    false,
    undefined,
    undefined,
  ]);
  expect((await chief(next)).extensions.explain).toMatchObject({ operations: [], cache: { redis: 1 } });
});

test('after a gateway is killed, the next starts warm, and resets at the first change that may be a rename', async () => {
  const { spawn, start, cacheRole, misses } = await deployment();
  const [old, renamed] = ['old', 'new'].map((name) => `cn=${name}-${randomUUID()},${PEOPLE}`);
  await slapd.modify(change.person(old!));
  const first = await spawn();
  await cacheRole(first);
  await dnOf(first, old!);
  // Its heartbeat stores the checkpoint.
  await delay(QUIET_PERIOD_WAIT_MS);
  first.child.kill('SIGKILL');
  const next = await start();
  expect([await misses(next), await dnOf(next, old!)]).toEqual([0, old]);
  await slapd.modify(change.move(old!, renamed!));
  await expect.poll(() => dnOf(next, old!)).toBeUndefined();
});

test('a brief loss of one feed costs no replica its cache, then or at the next change', async () => {
  const { start, hasRole, misses } = await deployment();
  const proxy = await closing(startProxy(slapd.url));
  const gateways = [await start({ ldap: { url: proxy.url } }), await start()];
  for (const gateway of gateways) expect(await hasRole(gateway)).toBe(true);
  proxy.freeze();
  proxy.cut();
  // Long enough for a heartbeat to find the feed down.
  await delay(QUIET_PERIOD_WAIT_MS);
  proxy.thaw();
  await slapd.modify(change.set(CHIEF, 'title', randomUUID()));
  await delay(QUIET_PERIOD_WAIT_MS);
  expect(await Promise.all(gateways.map(misses))).toEqual([0, 0]);
});
