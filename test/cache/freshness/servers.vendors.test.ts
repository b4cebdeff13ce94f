import { afterAll, beforeAll, describe } from 'vitest';
import { start389 } from '../../servers/389.js';
import type { LdapServer } from '../../servers/ldap-server.js';
import { startRedis } from '../../servers/redis.js';
import { startSamba } from '../../servers/samba.js';
import { freshnessContract } from './contract.js';
import { spawnReplica } from './support.js';

describe.each([
  { name: '389 DS', start: start389, groupClass: 'groupOfNames' },
  { name: 'Samba', start: startSamba, groupClass: 'group' },
])('$name', ({ start, groupClass }) => {
  let server: LdapServer;
  let redis: Awaited<ReturnType<typeof startRedis>>;
  let gateways: Awaited<ReturnType<typeof spawnReplica>>[] = [];
  beforeAll(async () => {
    [server, redis] = await Promise.all([start(), startRedis()]);
    gateways = await Promise.all([1, 2].map(() => spawnReplica(server.ldapSettings, redis.url)));
  });
  afterAll(async () => {
    await Promise.all(gateways.map((gateway) => gateway.close()));
    await Promise.all([server.close(), redis.close()]);
  });

  freshnessContract(() => ({ server, gateways }), { groupClass });
});
