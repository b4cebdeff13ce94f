/** The released gateway and the current one, on one slapd and one Redis. TTLs are too long to help. */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { sharedReleaseCli } from '../package/host-apps.js';
import { type RedisServer, startRedis } from '../servers/redis.js';
import type { Slapd } from '../servers/slapd.js';
import { CLI } from '../support/cli.js';
import { checkOutRelease } from './checkout.js';
import { ADMINS, PASSWORD, personDn, record, STAFF, startDirectory } from './directory.js';
import { bearer, serveWith } from './gateways.js';

type Version = 'released' | 'current';
type Replica = Awaited<ReturnType<typeof serveWith>>;

const DIRECTIONS: { from: Version; to: Version }[] = [
  { from: 'released', to: 'current' },
  { from: 'current', to: 'released' },
];

let programs: Record<Version, string[]>;
beforeAll(async () => {
  programs = { released: await sharedReleaseCli(), current: CLI };
});

/** Call it in a `describe`, for whose tests both gateways then run. */
function useBothVersions(watch: 'auto' | 'off') {
  const site = {} as Record<Version, Replica> & { slapd: Slapd; redis: RedisServer };
  const start = (version: Version) =>
    serveWith(programs[version], {
      ldap: site.slapd.ldapSettings,
      redis: { url: site.redis.url },
      cache: { watch, entryTtl: '1h', searchTtl: '1h', missTtl: '1h' },
      writes: true,
      auth: {
        anonymous: true,
        login: { cacheTtl: '1h' },
        roles: { admin: { inGroup: ADMINS } },
        rules: [
          ...['read', 'write', 'admin'].map((can) => ({ to: ['anonymous', 'authenticated'], can })),
          { to: 'anonymous', can: 'write', attributes: ['userPassword'] },
        ],
      },
    });
  beforeAll(async () => {
    [site.slapd, site.redis] = await Promise.all([startDirectory(), startRedis()]);
    site.released = await start('released');
    site.current = await start('current');
  });
  afterAll(async () => {
    await Promise.all([site.released?.close(), site.current?.close()]);
    await Promise.all([site.slapd?.close(), site.redis?.close()]);
  });

  /**
   * Makes a change once both gateways have cached `query`, and expects both to show it. Without that
   * precondition, a gateway that is never notified of the change could pass by reading the directory.
   */
  async function expectFresh(query: string, change: () => Promise<unknown>, expected: object) {
    const both = () => Promise.all([site.released.data(query), site.current.data(query)]);
    await expect
      .poll(async () => {
        const before = site.slapd.searches();
        await both();
        return site.slapd.searches() - before;
      })
      .toBe(0);
    expect(await both()).not.toContainEqual(expected);
    await change();
    await expect.poll(both).toEqual([expected, expected]);
  }
  return { site, start, expectFresh };
}

const titleOf = (uid: string) => `{ person(dn: "${personDn(uid)}") { title } }`;
const setTitle = (uid: string, title: string) =>
  record(personDn(uid), 'changetype: modify', 'replace: title', `title: ${title}`);
const newPerson = (uid: string) =>
  record(
    personDn(uid),
    'objectClass: inetOrgPerson',
    `cn: ${uid}`,
    `sn: ${uid}`,
    `userPassword: ${PASSWORD}`,
  );

async function logIn(replica: Replica, username: string): Promise<string> {
  const query = `mutation { login(username: "${username}", password: "${PASSWORD}") { token } }`;
  return (await replica.data(query)).login.token;
}

/** Who the token's holder is, or the error code. */
async function whoIs(replica: Replica, token: string) {
  const { data, errors } = await replica.query('{ me { username roles } }', {}, bearer(token));
  return errors?.[0]?.extensions.code ?? data.me;
}

describe('with the change feed, both follow', () => {
  const { site, start, expectFresh } = useBothVersions('auto');
  const outside = (ldif: string) => () => site.slapd.modify(ldif);

  test.each(['bo', 'Zoë'])('an outside change to %s', (uid) =>
    expectFresh(titleOf(uid), outside(setTitle(uid, 'Pilot')), { person: { title: 'Pilot' } }),
  );

  test('an outside add, rename and delete', async () => {
    const query = '{ people(filter: "(sn=hal)") { nodes { dn } } }';
    const found = (...uids: string[]) => ({ people: { nodes: uids.map((uid) => ({ dn: personDn(uid) })) } });
    const rename = record(personDn('hal'), 'changetype: modrdn', 'newrdn: uid=hal2', 'deleteoldrdn: 1');
    await expectFresh(query, outside(newPerson('hal')), found('hal'));
    await expectFresh(query, outside(rename), found('hal2'));
    await expectFresh(query, outside(record(personDn('hal2'), 'changetype: delete')), found());
  });

  test('the loss of a role', async () => {
    const token = await logIn(site.released, 'ada');
    const both = () => Promise.all([whoIs(site.released, token), whoIs(site.current, token)]);
    expect(await both()).toEqual(Array(2).fill({ username: 'ada', roles: ['admin'] }));
    await site.slapd.modify(
      record(ADMINS, 'changetype: modify', 'replace: member', `member: ${personDn('bo')}`),
    );
    await expect.poll(both).toEqual(Array(2).fill({ username: 'ada', roles: [] }));
  });

  test.each(DIRECTIONS)(
    'a change that only the $to one saw, while the $from one was stopped',
    ({ from, to }) =>
      expectFresh(
        titleOf('cy'),
        async () => {
          await site[from].close();
          await site.slapd.modify(setTitle('cy', to));
          await expect.poll(() => site[to].data(titleOf('cy'))).toEqual({ person: { title: to } });
          site[from] = await start(from);
        },
        { person: { title: to } },
      ),
  );
});

describe('with no change feed, so that only Redis connects them', () => {
  const { site, expectFresh } = useBothVersions('off');

  describe.each(DIRECTIONS)('the $to gateway honours, from the $from one, the', ({ from, to }) => {
    const write = (fields: string) => () => site[from].data(`mutation { ${fields} }`);

    test.each(['bo', 'Zoë'])('update of %s', (uid) =>
      expectFresh(
        titleOf(uid),
        write(`updatePerson(dn: "${personDn(uid)}", input: { title: "${from}" }) { dn }`),
        {
          person: { title: from },
        },
      ),
    );

    test('add, change of members, rename and delete', async () => {
      const [dn, moved] = [personDn(`new-${from}`), personDn(`moved-${from}`)];
      const list = `{ people(filter: "(sn=${from})") { nodes { dn } } }`;
      const found = (...dns: string[]) => ({ people: { nodes: dns.map((each) => ({ dn: each })) } });
      const input = `{ uid: "new-${from}", cn: "New", sn: "${from}" }`;
      const parent = dn.slice(dn.indexOf(',') + 1);
      await expectFresh(
        list,
        write(`createInetOrgPerson(parent: "${parent}", input: ${input}) { dn }`),
        found(dn),
      );
      const groups = `{ person(dn: "${dn}") { memberOf { cn } } }`;
      const members = `(group: "${STAFF}", members: ["${dn}"]) { dn }`;
      await expectFresh(groups, write(`addMembers${members}`), { person: { memberOf: [{ cn: 'staff' }] } });
      await expectFresh(groups, write(`removeMembers${members}`), { person: { memberOf: [] } });
      await expectFresh(
        list,
        write(`moveEntry(dn: "${dn}", newRdn: "uid=moved-${from}") { dn }`),
        found(moved),
      );
      await expectFresh(list, write(`deleteEntry(dn: "${moved}")`), found());
    });

    test.each([
      { of: 'everything', flush: 'flushCache' },
      { of: 'one entry', flush: `flushCache(dn: "${personDn('di')}", scope: BASE)` },
    ])('flushCache of $of', ({ of, flush }) => {
      const title = `${of} by ${from}`;
      const change = () => site.slapd.modify(setTitle('di', title)).then(write(flush));
      return expectFresh(titleOf('di'), change, { person: { title } });
    });

    test.each(['eli', 'Zoë'])('token for %s, and ends it at logout', async (username) => {
      const token = await logIn(site[from], username);
      expect(await whoIs(site[from], token)).toMatchObject({ username });
      expect(await whoIs(site[to], token)).toMatchObject({ username });
      expect(await site[to].query('mutation { logout }', {}, bearer(token))).toEqual({
        data: { logout: true },
      });
      expect(await whoIs(site[from], token)).toBe('UNAUTHENTICATED');
    });

    test('change of a password, which ends tokens', async () => {
      const uid = `reset-${from}`;
      await site.slapd.modify(newPerson(uid));
      const token = await logIn(site[to], uid);
      expect(await whoIs(site[to], token)).toMatchObject({ username: uid });
      await write(
        `changePassword(dn: "${personDn(uid)}", newPassword: "Another-password-1") { __typename }`,
      )();
      expect(await whoIs(site[to], token)).toBe('UNAUTHENTICATED');
    });
  });
});

test('a clone without the released commit gets a clear error', async () => {
  await expect(checkOutRelease('0'.repeat(40))).rejects.toThrow(
    /is not in this clone.*git fetch --unshallow/,
  );
});
