import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { parseDn } from '../../src/ldap/dn.js';
import { startCluster } from '../servers/redis-cluster.js';
import { startSentinel } from '../servers/redis-sentinel.js';
import { makeRedisCertificate, type RedisCertificate } from '../servers/redis-tls.js';
import { type LdapServer, startSlapd } from '../servers/slapd.js';
import { ADA } from '../support/sample.js';
import { fleet, replace, type Replica, searching } from './support.js';

let ldap: LdapServer;
let certificate: RedisCertificate;
beforeAll(async () => {
  [ldap, certificate] = await Promise.all([startSlapd(), makeRedisCertificate()]);
});
afterAll(async () => {
  await ldap.close();
  certificate.remove();
});

const PEOPLE = searching('(objectClass=person)');

async function retitle(writer: Replica, title: string): Promise<void> {
  await ldap.modify(replace(ADA, 'title', title));
  await writer.cache.invalidate([{ kind: 'modified', dn: parseDn(ADA) }]);
}

/** Two replicas share answers and invalidations, before a fault and after it. */
async function expectSharingAcross(
  redis: SettingsInput['redis'],
  fault: () => Promise<unknown>,
): Promise<void> {
  const { open } = fleet(ldap, redis);
  const [a, b] = [await open(), await open({ cache: { maxMemory: 0 } })];
  const answeredByRedis = async () => (await b.run(PEOPLE)).operations === 0;
  await a.run(PEOPLE);
  await expect.poll(answeredByRedis).toBe(true);
  await retitle(b, 'Before');
  expect(await b.value(ADA, 'title')).toBe('Before');
  await expect.poll(() => a.value(ADA, 'title')).toBe('Before');

  await fault();
  await retitle(b, 'After');
  expect(await b.value(ADA, 'title')).toBe('After');
  await expect.poll(() => a.value(ADA, 'title')).toBe('After');
  await expect.poll(answeredByRedis).toBe(true);
  expect(await b.value(ADA, 'title')).toBe('After');
}

test('Sentinel, with TLS and passwords, through a failover', async () => {
  const { settings, failOver, close } = await startSentinel(certificate);
  onTestFinished(async () => void (await close()));
  const sentinel = (wrong: object) =>
    fleet(ldap, { ...settings, sentinel: { ...settings.sentinel, ...wrong } }).open();
  await expect(sentinel({ password: 'wrong' })).rejects.toThrow('Check redis.sentinel.password.');
  await expect(sentinel({ name: 'wrong' })).rejects.toThrow('Check redis.sentinel.name.');
  await expectSharingAcross(settings, failOver);
});

test('Cluster, with TLS and a password, through a restart of each node', async () => {
  const { settings, nodes, close } = await startCluster(certificate);
  onTestFinished(async () => void (await close()));
  await expect(fleet(ldap, { ...settings, password: 'wrong' }).open()).rejects.toThrow('redis.password.');
  await expectSharingAcross(settings, async () => {
    for (const node of nodes) {
      expect(await node.client.dbsize()).toBeGreaterThan(0);
      await node.stop();
      await node.start();
    }
  });
});
