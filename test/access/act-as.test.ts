/** With `actAs: user` or `proxy`, only the server's own access control separates what two callers see. */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { pageQuery } from '../graph/support.js';
import { startRedis } from '../servers/redis.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { basicHeader } from '../support/basic-auth.js';
import { closing } from '../support/cleanup.js';
import { subscribe } from '../support/events.js';
import type { TestGateway } from '../support/gateway.js';
import { ADA, CHIEF, CONTRACTOR_NON_ASCII, CONTRACTORS, GATEWAY, HR, YUKI } from '../support/sample.js';
import { serve } from '../support/serve.js';

const [IN_HR, OTHER] = [basicHeader('leila.haddad'), basicHeader('yuki.tanaka')];
let slapd: Slapd;

// The service account sees no photos, and among callers only HR sees titles and contractors.
beforeAll(async () => {
  const hr = `by group.exact="${HR}" read`;
  slapd = await startSlapd({
    globalConfig: 'authz-policy to',
    modules: ['syncprov'],
    databaseConfig: 'overlay syncprov',
    access: [
      `access to attrs=jpegPhoto ${hr}`,
      `access to attrs=title by dn.exact="${GATEWAY}" read ${hr}`,
      `access to dn.children="${CONTRACTORS}" by dn.exact="${GATEWAY}" read ${hr}`,
      'access to * by users read',
    ].join('\n'),
  });
  await slapd.modify(change(GATEWAY, 'add', 'authzTo', 'dn.regex:^uid=.*'));
});
afterAll(() => slapd.close());

function change(dn: string, operation: string, name: string, value: string): string {
  return `dn:: ${Buffer.from(dn).toString('base64')}\nchangetype: modify\n${operation}: ${name}\n${name}: ${value}\n\n`;
}

describe.each(['user', 'proxy'] as const)('actAs: %s', (actAs) => {
  async function replicas(): Promise<[TestGateway, TestGateway]> {
    const { url } = await closing(startRedis());
    const settings = { ldap: slapd.ldapSettings, redis: { url }, auth: { login: {}, actAs } };
    return [await serve(settings), await serve(settings)];
  }

  test("no caller gets another's result, page or photo, from memory or from Redis", async () => {
    const [a, b] = await replicas();
    const query = `{
      person(dn: "${ADA}") { title photoUrl }
      entry(dn: "${CONTRACTOR_NON_ASCII}") { dn }
      titled: people(where: { title: { present: true } }) { totalCount }
    }`;
    const { data } = await a.query(query, {}, IN_HR);
    expect(data).toMatchObject({ person: { title: expect.any(String) }, entry: { dn: expect.any(String) } });
    const photo = await fetch(data.person.photoUrl.replace(a.origin, b.origin));
    expect([photo.status, photo.headers.get('content-type')]).toEqual([
      200,
      expect.stringContaining('image/'),
    ]);
    expect((await fetch(data.person.photoUrl.replace(/\?.*/, ''))).status).toBe(403);

    const page = pageQuery(
      'people(where: { title: { present: true } }, orderBy: { field: title }, first: 2, after: $after)',
    );
    const after = (await a.query(page, {}, IN_HR)).data.list.pageInfo.endCursor;
    for (const gateway of [a, b]) {
      expect((await gateway.query(query, {}, OTHER)).data).toEqual({
        person: { title: null, photoUrl: null },
        entry: null,
        titled: { totalCount: 0 },
      });
      expect((await gateway.query(page, { after }, IN_HR)).data.list.nodes).toHaveLength(2);
      expect((await gateway.query(page, { after }, OTHER)).data.list.nodes).toEqual([]);
    }
  });

  test("a changed group invalidates its members' cached results on every replica", async () => {
    const [a, b] = await replicas();
    const seen = () =>
      Promise.all(
        [a, b].map(
          async (each) =>
            (await each.query(`{ person(dn: "${ADA}") { title } }`, {}, OTHER)).data.person.title !== null,
        ),
      );
    expect(await seen()).toEqual([false, false]);
    await slapd.modify(change(HR, 'add', 'member', YUKI));
    await expect.poll(seen, { timeout: 15_000 }).toEqual([true, true]);
    await slapd.modify(change(HR, 'delete', 'member', YUKI));
    await expect.poll(seen, { timeout: 15_000 }).toEqual([false, false]);
  });

  test('a subscriber is notified only of what the server lets them read', async () => {
    const [gateway] = await replicas();
    const query = 'subscription { entryChanged { dn entry { ... on Person { title } } } }';
    const [inHr, other] = [await subscribe(gateway, query, IN_HR), await subscribe(gateway, query, OTHER)];
    const event = (dn: string, title: string | null) => ({
      data: { entryChanged: { dn, entry: { title } } },
    });
    await slapd.modify(
      [CONTRACTOR_NON_ASCII, CHIEF].map((dn) => change(dn, 'replace', 'title', actAs)).join(''),
    );
    expect([await inHr.next(), await inHr.next()]).toEqual([
      event(CONTRACTOR_NON_ASCII, actAs),
      event(CHIEF, actAs),
    ]);
    expect(await other.next()).toEqual(event(CHIEF, null));
  });
});
