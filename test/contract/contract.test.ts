import { afterAll, describe } from 'vitest';
import { startRedis } from '../servers/redis.js';
import { startSlapd } from '../servers/slapd.js';
import { contract } from './contract.js';

const [slapd, redis] = await Promise.all([startSlapd(), startRedis()]);
afterAll(() => Promise.all([slapd.close(), redis.close()]));
const ldap = slapd.ldapSettings;

describe.each([
  { stack: 'the LDIF source', settings: {} },
  { stack: 'slapd', settings: { ldap } },
  { stack: 'slapd with the cache off', settings: { ldap, cache: { enabled: false } } },
  { stack: 'slapd with Redis', settings: { ldap, redis: { url: redis.url, prefix: 'both' } } },
  {
    stack: 'slapd with Redis and no memory',
    settings: { ldap, redis: { url: redis.url }, cache: { maxMemory: 0 } },
  },
])('$stack', ({ settings }) => contract(() => ({ settings, dnOf: (dn) => dn })));
