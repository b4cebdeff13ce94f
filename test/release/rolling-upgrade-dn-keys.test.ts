/** The released gateway gives `cn=ΝΙΚΟΣ` and `cn=Νικος` one key, and the current one does not. They share a Redis. */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { sharedReleaseCli } from '../package/host-apps.js';
import { type RedisServer, startRedis } from '../servers/redis.js';
import type { Slapd } from '../servers/slapd.js';
import { CLI } from '../support/cli.js';
import { BASE, PASSWORD, record, startDirectory } from './directory.js';
import { bearer, serveWith } from './gateways.js';

// The base DN's key differs between the two as well.
const SITE = `ou=Οδος,${BASE}`;
const dnOf = (cn: string) => `cn=${cn},${SITE}`;
const PEOPLE = { capitals: 'ΝΙΚΟΣ', small: 'Νικος', lone: 'Αλεξης', dotted: 'İpek' };

let slapd: Slapd;
let redis: RedisServer;
const gateways = {} as Record<'released' | 'current', Awaited<ReturnType<typeof serveWith>>>;

beforeAll(async () => {
  const extraLdif = [
    record(SITE, 'objectClass: organizationalUnit', 'ou: Οδος'),
    ...Object.entries(PEOPLE).map(([uid, cn]) =>
      record(
        dnOf(cn),
        'objectClass: inetOrgPerson',
        `cn: ${cn}`,
        `uid: ${uid}`,
        'sn: X',
        `userPassword: ${PASSWORD}`,
      ),
    ),
    record(
      dnOf('Χορος'),
      'objectClass: groupOfNames',
      'cn: Χορος',
      `member: ${dnOf('Αλεξης')}`,
      `member: ${dnOf('İpek')}`,
    ),
  ].join('');
  [slapd, redis] = await Promise.all([startDirectory({ extraLdif }), startRedis()]);
  const settings = {
    ldap: { ...slapd.ldapSettings, baseDn: SITE },
    redis: { url: redis.url },
    cache: { watch: 'off', entryTtl: '1h', searchTtl: '1h' },
    writes: true,
    auth: {
      anonymous: true,
      login: {},
      rules: [
        { to: ['anonymous', 'authenticated'], can: 'read' },
        { to: 'anonymous', can: 'write', attributes: ['title', 'userPassword'] },
      ],
    },
  };
  gateways.released = await serveWith(await sharedReleaseCli(), settings);
  gateways.current = await serveWith(CLI, settings);
});
afterAll(async () => {
  await Promise.all(Object.values(gateways).map((gateway) => gateway.close()));
  await Promise.all([slapd?.close(), redis?.close()]);
});

test('the current gateway takes no answer that the released one stored under a merged key', async () => {
  const usernameAt = (cn: string) => `{ person(dn: "${dnOf(cn)}") { username } }`;
  const cached = async () => (await redis.client.keys('*cache:*')).length;
  const before = await cached();
  // The released key of this DN is the current key of the other.
  await gateways.released.data(usernameAt(PEOPLE.small));
  await expect.poll(cached).toBeGreaterThan(before);
  expect(await gateways.current.data(usernameAt(PEOPLE.capitals))).toEqual({
    person: { username: 'capitals' },
  });
  expect(await gateways.current.data(usernameAt(PEOPLE.small))).toEqual({ person: { username: 'small' } });
});

describe.each([
  { from: 'released', to: 'current' },
  { from: 'current', to: 'released' },
] as const)('the $to gateway honours, from the $from one,', ({ from, to }) => {
  // Only the current gateway knows that slapd takes `ipek` for `İpek`.
  const dotted = from === 'current' ? 'ipek' : 'İpek';

  test.each([
    { cn: 'Αλεξης', written: 'Αλεξης' },
    { cn: 'İpek', written: dotted },
  ])('a write to $cn as $written', async ({ cn, written }) => {
    const query = `{ person(dn: "${dnOf(cn)}") { title } }`;
    await gateways[to].data(query);
    await gateways[from].data(
      `mutation { updatePerson(dn: "${dnOf(written)}", input: { title: "${from}" }) { dn } }`,
    );
    await expect.poll(() => gateways[to].data(query)).toEqual({ person: { title: from } });
  });

  test.each([
    { uid: 'lone', written: 'Αλεξης' },
    { uid: 'dotted', written: dotted },
  ])('a token of $uid, and the change of password that ends it', async ({ uid, written }) => {
    const { login } = await gateways[from].data(
      `mutation { login(username: "${uid}", password: "${PASSWORD}") { token } }`,
    );
    const me = () => gateways[to].query('{ me { username } }', {}, bearer(login.token));
    expect(await me()).toEqual({ data: { me: { username: uid } } });
    await gateways[from].data(
      `mutation { changePassword(dn: "${dnOf(written)}", newPassword: "${PASSWORD}") { __typename } }`,
    );
    expect((await me()).errors?.[0]?.extensions.code).toBe('UNAUTHENTICATED');
  });

  test('a cursor of a list whose owner and arguments are such DNs', async () => {
    const query = `query ($after: String) {
      group(dn: "${dnOf('Χορος')}") {
        people(where: { memberOf: { eq: "${dnOf('Χορος')}" } }, orderBy: { field: username }, first: 1, after: $after) {
          nodes { username }
          pageInfo { endCursor }
        }
      }
    }`;
    const after = (await gateways[from].data(query)).group.people.pageInfo.endCursor;
    expect((await gateways[to].data(query, { after })).group.people.nodes).toEqual([{ username: 'lone' }]);
  });
});
