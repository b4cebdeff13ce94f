import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { startProxy } from '../../servers/proxy.js';
import { startRedis } from '../../servers/redis.js';
import { startSlapd } from '../../servers/slapd.js';
import { change } from '../../support/changes.js';
import { closing } from '../../support/cleanup.js';
import { type Client, startGateway } from '../../support/gateway.js';
import { ADA, ADA_MANAGER, ADMINS, BASE, CHIEF, HR_HEAD, PEOPLE, YUKI } from '../../support/sample.js';
import { freshnessContract } from './contract.js';
import { QUIET_PERIOD_WAIT_MS, spawnReplica, startSyncedSlapd } from './support.js';

const [server, redis] = await Promise.all([startSyncedSlapd(), startRedis()]);
const gateways = await Promise.all([1, 2].map(() => spawnReplica(server.ldapSettings, redis.url)));
afterAll(async () => {
  await Promise.all(gateways.map((gateway) => gateway.close()));
  await Promise.all([server.close(), redis.close()]);
});

const titleOf = (dn: string) => `{ entry(dn: "${dn}") { attribute(name: "title") } }`;
const title = async (gateway: Client, dn: string) => (await gateway.data(titleOf(dn))).entry.attribute[0];

async function ldapOperations(gateway: Client, query: string): Promise<object[]> {
  const { errors, extensions } = await gateway.query(query, {}, { 'x-dirgraph-explain': '1' });
  expect(errors).toBeUndefined();
  return extensions.explain.operations;
}

freshnessContract(() => ({ server, gateways }));

test('a steady stream of unrelated changes leaves the cache warm', async () => {
  const query = `{
    ada: entry(dn: "${ADA}") { cn memberOf(nested: true) { cn } }
    nobody: entry(dn: "cn=nobody,${ADA}") { dn }
    manager: entry(dn: "${ADA_MANAGER}") { ... on Person { directReports { cn } } }
    admins: entry(dn: "${ADMINS}") { ... on Group { members { nodes { cn } } } }
    people(filter: "(sn=Okafor)") { nodes { cn } }
  }`;
  await delay(QUIET_PERIOD_WAIT_MS);
  for (const gateway of gateways) await gateway.data(query);
  for (let logon = 0; logon < 20; logon++) {
    await server.modify(change.set(HR_HEAD, 'title', `logon ${logon}`));
    for (const gateway of gateways) {
      await expect.poll(() => title(gateway, HR_HEAD), { interval: 5 }).toBe(`logon ${logon}`);
      expect(await ldapOperations(gateway, query)).toEqual([]);
    }
  }
});

test('a cached memberOf follows a group outside the base DNs, after another change has left it valid', async () => {
  const ldap = { ...server.ldapSettings, baseDn: PEOPLE };
  const gateway = await closing(startGateway({ ldap, cache: { entryTtl: '1h' } }));
  const group = `cn=outside,${BASE}`;
  const memberOf = async () =>
    (await gateway.data(`{ entry(dn: "${YUKI}") { attribute(name: "memberOf") } }`)).entry.attribute;
  await delay(QUIET_PERIOD_WAIT_MS);
  const before = await memberOf();
  await server.modify(change.set(HR_HEAD, 'title', 'Unrelated'));
  await expect.poll(() => title(gateway, HR_HEAD)).toBe('Unrelated');
  await delay(QUIET_PERIOD_WAIT_MS);
  expect(await memberOf()).toEqual(before);

  await server.modify(`dn: ${group}\nobjectClass: groupOfNames\nmember: ${YUKI}\n\n`);
  await expect.poll(memberOf).toContain(group);
});

test.each([
  { of: 'one entry', args: `(dn: "${CHIEF}", scope: BASE)` },
  { of: 'everything', args: '' },
])('flushCache of $of on one gateway reaches the other', async ({ args }) => {
  const [first, second] = gateways as [(typeof gateways)[0], (typeof gateways)[0]];
  await second.data(titleOf(CHIEF));
  expect(await ldapOperations(second, titleOf(CHIEF))).toEqual([]);
  expect(await first.data(`mutation { flushCache${args} }`)).toEqual({ flushCache: true });
  await expect.poll(() => ldapOperations(second, titleOf(CHIEF))).toHaveLength(1);
});

test('with the directory down, an expired answer comes with a warning, and one never read is an error', async () => {
  const ldap = await startSlapd();
  const cache = { entryTtl: '50ms', staleIfError: '1h' };
  const gateway = await startGateway({ ldap: ldap.ldapSettings, cache });
  onTestFinished(() => gateway.close().then(ldap.close));
  const data = await gateway.data(titleOf(ADA));
  await ldap.stop();
  await expect
    .poll(() => gateway.query(titleOf(ADA)))
    .toEqual({ data, extensions: { warnings: [expect.objectContaining({ code: 'STALE' })] } });
  for (const query of [titleOf(YUKI), `{ entry(dn: "${ADA}") { inGroup(dn: "${ADMINS}") } }`]) {
    expect((await gateway.query(query)).errors).toMatchObject([
      { extensions: { code: 'DIRECTORY_UNAVAILABLE' } },
    ]);
  }
});

test('a stale answer is served while the change feed is down, and not once it is back', async () => {
  const proxy = await startProxy(server.url);
  const gateway = await startGateway({
    ldap: { ...server.ldapSettings, url: proxy.url, timeout: '500ms', connectTimeout: '500ms' },
    cache: { entryTtl: '50ms', staleIfError: '1h' },
  });
  onTestFinished(() => gateway.close().then(proxy.close));
  const data = await gateway.data(titleOf(CHIEF));
  proxy.freeze();
  proxy.cut();
  await expect
    .poll(() => gateway.query(titleOf(CHIEF)))
    .toEqual({ data, extensions: { warnings: [expect.objectContaining({ code: 'STALE' })] } });
  await server.modify(change.set(CHIEF, 'title', 'Back'));
  proxy.thaw();
  await expect.poll(() => title(gateway, CHIEF)).toBe('Back');
});
