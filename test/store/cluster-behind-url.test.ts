import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { parseDn } from '../../src/ldap/dn.js';
import { replicas } from '../auth/support.js';
import { fleet, replace, searching } from '../cache/support.js';
import { diagnose } from '../cli/support.js';
import { startCluster, startOneNodeCluster } from '../servers/redis-cluster.js';
import { makeRedisCertificate, type RedisCertificate } from '../servers/redis-tls.js';
import type { RedisServer } from '../servers/redis.js';
import { type LdapServer, startSlapd } from '../servers/slapd.js';
import { ADA } from '../support/sample.js';

const NAME = 'ada.okafor';
const PEOPLE = searching('(objectClass=person)');

let ldap: LdapServer;
let certificate: RedisCertificate;
let oneNode: RedisServer;
let threeNodes: Awaited<ReturnType<typeof startCluster>>;
beforeAll(async () => {
  certificate = await makeRedisCertificate();
  [ldap, oneNode, threeNodes] = await Promise.all([
    startSlapd(),
    startOneNodeCluster(),
    startCluster(certificate),
  ]);
});
afterAll(async () => {
  await Promise.all([ldap.close(), oneNode.close(), threeNodes.close()]);
  certificate.remove();
});

function urlOfNode(index: number): SettingsInput['redis'] {
  const { password, tls } = threeNodes.settings;
  return { url: `rediss://127.0.0.1:${threeNodes.nodes[index]!.securePort}`, password, tls };
}

describe.each([
  { cluster: 'one node', redis: () => ({ url: oneNode.url }), nodes: () => [oneNode] },
  { cluster: 'three nodes', redis: () => urlOfNode(0), nodes: () => threeNodes.nodes },
])('a cluster of $cluster in redis.url', ({ redis, nodes }) => {
  test('takes concurrent requests with tokens', async () => {
    const replica = replicas(ldap, { auth: { login: {} }, redis: redis() });
    const [a, b] = [await replica(), await replica()];
    const tokens = [];
    for (let count = 0; count < 8; count++) tokens.push(await a.tokenOf(NAME));
    expect(await Promise.all(tokens.map((token) => b.who(token)))).toEqual(tokens.map(() => NAME));
  });

  test('shares answers and invalidations', async () => {
    const { open } = fleet(ldap, redis());
    const [a, b] = [await open(), await open({ cache: { maxMemory: 0 } })];
    await a.run(PEOPLE);
    await expect.poll(async () => (await b.run(PEOPLE)).operations).toBe(0);
    await a.value(ADA, 'title');

    const title = randomUUID();
    await ldap.modify(replace(ADA, 'title', title));
    await b.cache.invalidate([{ kind: 'modified', dn: parseDn(ADA) }]);
    await expect.poll(() => a.value(ADA, 'title')).toBe(title);
    expect([...a.logs, ...b.logs].filter(({ msg }) => /refused/.test(msg))).toEqual([]);
  });

  test('has every master checked by doctor', async () => {
    const finding = async () => (await diagnose({ redis: redis() })).Redis;
    for (const { client } of nodes()) {
      await client.config('SET', 'maxmemory', '50mb', 'maxmemory-policy', 'volatile-lfu');
    }
    expect(await finding()).toMatch(/^ok: /);
    await nodes().at(-1)!.client.config('SET', 'maxmemory-policy', 'noeviction');
    expect(await finding()).toMatch(/^warning: .*noeviction/);
  });
});

test('a token made through redis.cluster works through the URL of any node', async () => {
  const replica = replicas(ldap, { auth: { login: {} } });
  const token = await (await replica({ redis: threeNodes.settings })).tokenOf(NAME);
  for (const index of threeNodes.nodes.keys()) {
    expect(await (await replica({ redis: urlOfNode(index) })).who(token)).toBe(NAME);
  }
});

test('a cluster that is down at start is recognised once it is up', async () => {
  await oneNode.stop();
  const replica = await fleet(ldap, { url: oneNode.url }).open({ cache: { maxMemory: 0 } });
  await oneNode.start();
  await expect.poll(async () => (await replica.run(PEOPLE)).operations).toBe(0);
});
