/** The entry in a change has only the attributes that the gateway uses. An omitted one must not be taken for absent. */
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { closing } from '../support/cleanup.js';
import { startRedis } from '../servers/redis.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { change } from '../support/changes.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { ADA, YUKI } from '../support/sample.js';

const cache = { entryTtl: '1h', searchTtl: '1h', missTtl: '1h' };

let slapd: Slapd;
beforeAll(async () => {
  slapd = await startSlapd({ modules: ['syncprov'], databaseConfig: 'overlay syncprov' });
});
afterAll(() => slapd.close());

const finder = (gateway: TestGateway, filter: string) => async () =>
  (await gateway.data(`{ search(filter: "${filter}") { nodes { dn } } }`)).search.nodes;

test('a search by an attribute of no class in use follows the feed', async () => {
  const find = finder(
    await closing(startGateway({ ldap: slapd.ldapSettings, cache })),
    '(macAddress=00:00:5e:00:53:01)',
  );
  expect(await find()).toEqual([]);
  await slapd.modify(
    `dn: ${ADA}\nchangetype: modify\nadd: objectClass\nobjectClass: ieee802Device\n-\nadd: macAddress\nmacAddress: 00:00:5e:00:53:01\n`,
  );
  await expect.poll(find).toEqual([{ dn: ADA }]);
});

test('a gateway that is notified of changes by one that hides an attribute still finds entries by it', async () => {
  const { url } = await closing(startRedis());
  const shared = { ldap: slapd.ldapSettings, redis: { url, prefix: randomUUID() } };
  await closing(startGateway({ ...shared, cache, hide: { attributes: ['mobile'] } }));
  const listener = await closing(startGateway({ ...shared, cache: { ...cache, watch: 'off' } }));
  const find = finder(listener, '(mobile=555)');
  expect(await find()).toEqual([]);
  await slapd.modify(change.set(YUKI, 'mobile', '555'));
  await expect.poll(find).toEqual([{ dn: YUKI }]);
});
