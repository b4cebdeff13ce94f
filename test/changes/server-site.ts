import { afterAll, beforeAll } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { type RedisServer, startRedis } from '../servers/redis.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { HIDE, type Site } from './contract.js';
import { writesTo } from './support.js';

/** A server, Redis and one gateway, for the tests of the enclosing `describe`. */
export function serverSite(
  start: () => Promise<LdapServer>,
  { groupClass = 'groupOfNames', settings = {} }: { groupClass?: string; settings?: SettingsInput } = {},
): () => Site {
  let [server, redis, gateway] = [] as unknown as [LdapServer, RedisServer, TestGateway];
  const open = () =>
    startGateway({ ldap: server.ldapSettings, redis: { url: redis.url }, hide: HIDE, ...settings });
  beforeAll(async () => {
    [server, redis] = await Promise.all([start(), startRedis()]);
    gateway = await open();
  });
  afterAll(async () => {
    await gateway.close();
    await Promise.all([server.close(), redis.close()]);
  });
  return () => ({
    baseDn: server.baseDn,
    writes: writesTo(server),
    gateway,
    groupClass,
    async restart(whileDown) {
      await gateway.close();
      await whileDown();
      return (gateway = await open());
    },
  });
}
