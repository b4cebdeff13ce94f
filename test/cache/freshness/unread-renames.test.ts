/** Content sync and polling report the rename of an entry that the gateway never read as they would a modify. */
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../servers/redis.js';
import { change } from '../../support/changes.js';
import { type Client, startGateway } from '../../support/gateway.js';
import { QUIET_PERIOD_WAIT_MS, startSyncedSlapd } from './support.js';

const [server, redis] = await Promise.all([startSyncedSlapd(), startRedis()]);
afterAll(() => Promise.all([server.close(), redis.close()]));

describe.each(['auto', 'poll'] as const)('with watch: %s', (watch) => {
  /** Entries that are older than the gateways, and a way to start gateways that share a cache. */
  async function site() {
    const unit = `ou=${randomUUID()},${server.baseDn}`;
    const [ann, anne, bo, cy, crew] = ['ann', 'anne', 'bo', 'cy', 'crew'].map((cn) => `cn=${cn},${unit}`) as [
      string,
      string,
      string,
      string,
      string,
    ];
    await server.modify(
      change.unit(unit) +
        change.person(ann) +
        change.person(cy) +
        change.person(bo, `manager: ${ann}\n`) +
        `dn: ${crew}\nobjectClass: groupOfNames\nmember: ${ann}\nmember: cn=nobody,${unit}\n`,
    );
    const prefix = randomUUID();
    const start = () =>
      startGateway({
        ldap: server.ldapSettings,
        redis: { url: redis.url, prefix },
        cache: { entryTtl: '1h', searchTtl: '1h', missTtl: '1h', watch, pollInterval: '100ms' },
      });
    const gateway = await start();
    onTestFinished(() => gateway.close());
    return { ann, anne, bo, cy, crew, gateway, start };
  }
  type Site = Awaited<ReturnType<typeof site>>;

  const members = ({ crew }: Site) => `{ entry(dn: "${crew}") { ... on Group { memberValues } } }`;
  const QUERIES = [
    { what: "a group's member", query: members },
    {
      what: "a person's manager",
      query: ({ bo }: Site) => `{ entry(dn: "${bo}") { attribute(name: "manager") } }`,
    },
  ];
  const shown = async (gateway: Client, query: string) => JSON.stringify(await gateway.data(query));
  const explain = async (gateway: Client, query: string) =>
    (await gateway.query(query, {}, { 'x-dirgraph-explain': '1' })).extensions.explain;

  test.each(QUERIES)('$what follows the rename', async ({ query }) => {
    const here = await site();
    const { ann, anne, gateway } = here;
    expect(await shown(gateway, query(here))).toContain(ann);
    await server.modify(change.move(ann, anne));
    await expect.poll(() => shown(gateway, query(here))).toContain(anne);
  });

  test.each([
    ...QUERIES,
    { what: 'the entry', query: ({ ann }: Site) => `{ entry(dn: "${ann}") { dn cn } }` },
  ])('$what, left in Redis by a gateway that has stopped, loses the old DN', async ({ query }) => {
    const here = await site();
    const { ann, anne, gateway, start } = here;
    const other = await start();
    await other.data(query(here)).finally(() => other.close());
    expect(await shown(gateway, query(here))).toContain(ann);
    expect((await explain(gateway, query(here))).operations).toEqual([]);
    await server.modify(change.move(ann, anne));
    await expect.poll(() => shown(gateway, query(here))).not.toContain(ann);
  });

  test('a gateway that stops hands over what it knew, and costs the others nothing', async () => {
    const here = await site();
    const { bo, cy, gateway, start } = here;
    const other = await start();
    await other.data(members(here)).finally(() => other.close());
    await server.modify(change.set(cy, 'title', 'Here') + change.set(bo, 'title', 'Here'));
    await delay(2 * QUIET_PERIOD_WAIT_MS);
    expect((await explain(gateway, members(here))).operations).toEqual([]);
  });

  test('a plain modify invalidates nothing, though a cached link dangles', async () => {
    const here = await site();
    await here.gateway.data(members(here));
    await server.modify(change.set(here.cy, 'title', 'Here'));
    await delay(2 * QUIET_PERIOD_WAIT_MS);
    expect((await explain(here.gateway, members(here))).operations).toEqual([]);
  });
});
