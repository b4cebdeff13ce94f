import { afterAll, expect, test } from 'vitest';
import { startSlapd } from '../servers/slapd.js';
import { at, costOf, pageQuery, person, ROOT, serve, times, walk } from './support.js';

const uids = times(10_100, (n) => `u${String(n).padStart(5, '0')}`);
const slapd = await startSlapd({ ldif: ROOT + uids.map((uid) => person(uid)).join(''), stats: false });
afterAll(() => slapd.close());
const ldap = slapd.ldapSettings;

test('a long walk keeps its first page in the cache, and no other', async () => {
  const gateway = await serve({ ldap, cache: { searchTtl: '1h' } });
  const query = pageQuery('people(first: 10, after: $after, orderBy: { field: uid })');
  const after = (await gateway.data(query)).list.pageInfo.endCursor;
  await gateway.data(query, { after });
  expect((await costOf(gateway, query)).entries).toBe(0);
  expect((await costOf(gateway, query, { after })).entries).toBe(10);
});

test('its later pages are guarded as the first is', async () => {
  const hidden = uids[5000]!;
  const gateway = await serve({
    ldap,
    hide: { under: [at(`uid=${hidden}`)] },
    auth: { anonymous: true, rules: [{ to: 'anonymous', can: 'read', except: ['sn'] }] },
  });
  const nodes = await walk(gateway, 'people(first: 1000, after: $after, orderBy: { field: uid })', 'cn sn');
  expect(nodes).toEqual(uids.filter((uid) => uid !== hidden).map((cn) => ({ cn, sn: null })));
});
