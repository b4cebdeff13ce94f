import { setImmediate } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import type { Credentials } from '../../src/auth/caller.js';
import type { SettingsInput } from '../../src/config/settings.js';
import { parseDn } from '../../src/ldap/dn.js';
import { advance, replace } from '../cache/support.js';
import { startProxy } from '../servers/proxy.js';
import { startRedis } from '../servers/redis.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { ADA, PASSWORD, PEOPLE, personDn } from '../support/sample.js';
import {
  basic,
  bearer,
  deleting,
  disabling,
  enabling,
  from,
  newPerson,
  NOBODY,
  personLdif,
  replicas,
  WATCHED,
} from './support.js';

const NAME = 'ada.okafor';

let ldap: Slapd;
let redis: Awaited<ReturnType<typeof startRedis>>;
beforeAll(async () => {
  [ldap, redis] = await Promise.all([startSlapd(WATCHED), startRedis()]);
});
afterAll(() => Promise.all([ldap.close(), redis.close()]));

const shared = (input: SettingsInput = {}) =>
  replicas(ldap, { auth: { login: {} }, redis: { url: redis.url }, ...input });

const proxiedRedis = () => closing(startProxy(redis.url));

describe.each(['on another replica', 'with no Redis'])('%s, a token', (where) => {
  async function pair(input: SettingsInput = {}) {
    const replica = shared(where === 'with no Redis' ? { ...input, redis: {} } : input);
    const first = await replica();
    return [first, where === 'with no Redis' ? first : await replica()] as const;
  }

  test('works until logout or expiry', async () => {
    const [a, b] = await pair();
    const [one, two] = [await a.tokenOf(NAME), await a.tokenOf(NAME)];
    expect(await b.who(one)).toBe(NAME);
    expect([await b.logout(one), await b.logout(one), await b.logout(basic(NAME))]).toEqual([
      true,
      false,
      false,
    ]);
    expect([await a.who(one), await a.who(two)]).toEqual(['UNAUTHENTICATED', NAME]);
    expect(await b.who(bearer('dg_madeUp'))).toBe('UNAUTHENTICATED');
    advance(8 * 3_600_000);
    expect(await b.who(two)).toBe('UNAUTHENTICATED');
  });

  test('that is in constant use is refused as soon as logout or endSessions has returned', async () => {
    const [a, b] = await pair();
    for (const end of [(token: Credentials) => a.logout(token), () => a.endSessions(parseDn(ADA))]) {
      const token = await a.tokenOf(NAME);
      expect([await b.who(token), await b.who(token)]).toEqual([NAME, NAME]);
      const inFlight = [b.who(token)];
      const ending = end(token);
      inFlight.push(b.who(token));
      await ending;
      expect(await b.who(token)).toBe('UNAUTHENTICATED');
      await Promise.all(inFlight);
      expect(await b.who(token)).toBe('UNAUTHENTICATED');
    }
  });

  test('ends at endSessions, unless it is excepted', async () => {
    const [a, b] = await pair();
    const tokens = [await a.tokenOf(NAME), await a.tokenOf(NAME), await a.tokenOf('yuki.tanaka')];
    expect(await Promise.all(tokens.map(b.who))).toEqual([NAME, NAME, 'yuki.tanaka']);
    await a.endSessions(parseDn(ADA.toUpperCase()), tokens[0]);
    expect(await Promise.all(tokens.map(b.who))).toEqual([NAME, 'UNAUTHENTICATED', 'yuki.tanaka']);
    await a.endSessions(parseDn(ADA), tokens[1]);
    expect(await Promise.all(tokens.map(b.who))).toEqual([
      'UNAUTHENTICATED',
      'UNAUTHENTICATED',
      'yuki.tanaka',
    ]);
  });

  test.each([
    ['disabled', disabling],
    ['deleted', deleting],
    ['replaced by a namesake', (uid: string) => `${deleting(uid)}\n${personLdif(uid)}`],
    ['no longer within userFilter', (uid: string) => replace(personDn(uid), 'sn', 'Left')],
  ])('ends with no feed when the account is %s', async (_, change) => {
    const uid = await newPerson(ldap);
    const [a, b] = await pair({ auth: { login: { userFilter: '(&(uid=${username})(sn=Test))' } } });
    const token = await a.tokenOf(uid);
    expect(await b.who(token)).toBe(uid);
    await ldap.modify(change(uid));
    advance(6 * 60_000);
    expect(await b.who(token)).toBe('UNAUTHENTICATED');
  });

  test('ends when the change feed reports it, and stays ended when the account is enabled again', async () => {
    const uid = await newPerson(ldap);
    const [a, b] = await pair({ cache: { watch: 'auto' } });
    const [tried, untried] = [await a.tokenOf(uid), await a.tokenOf(uid)];
    await ldap.modify(disabling(uid));
    await expect.poll(() => b.who(tried)).toBe('UNAUTHENTICATED');
    await ldap.modify(enabling(uid));
    expect(await b.who(untried)).toBe('UNAUTHENTICATED');
  });
});

test('a token is unknown to a gateway with other login settings', async () => {
  const replica = shared();
  const token = await (await replica()).tokenOf(NAME);
  const stricter = await replica({ auth: { login: { userFilter: '(uid=${username})' } } });
  expect(await stricter.who(token)).toBe('UNAUTHENTICATED');
});

test('a token ends when Redis evicts its session version, and a later login does not bring it back', async () => {
  const { who, tokenOf } = await shared()();
  const token = await tokenOf(NAME);
  expect(await who(token)).toBe(NAME);
  await redis.client.del(await redis.client.keys('*:account:*'));
  await tokenOf(NAME);
  expect(await who(token)).toBe('UNAUTHENTICATED');
});

test('while Redis is unavailable, tokens fail closed, passwords work, and endSessions is not lost', async () => {
  const proxy = await proxiedRedis();
  const replica = shared();
  const [a, b] = [await replica({ redis: { url: proxy.url } }), await replica()];
  const token = await a.tokenOf(NAME);
  expect(await a.who(token)).toBe(NAME);
  proxy.freeze();
  expect([await a.who(token), await a.who(basic(NAME))]).toEqual(['DIRECTORY_UNAVAILABLE', NAME]);
  await expect(a.tokenOf(NAME)).rejects.toMatchObject({ code: 'DIRECTORY_UNAVAILABLE' });
  await expect(a.logout(token)).rejects.toMatchObject({ code: 'DIRECTORY_UNAVAILABLE' });
  await a.endSessions(parseDn(ADA));
  proxy.thaw();
  await expect.poll(() => b.who(token), { timeout: 5000 }).toBe('UNAUTHENTICATED');
});

test('with actAs user, Redis is sent neither the token nor the password, and all its keys expire', async () => {
  const proxy = await proxiedRedis();
  const replica = shared({ auth: { login: {}, actAs: 'user' }, redis: { url: proxy.url } });
  const [a, b] = [await replica(), await replica()];
  const { token } = await a.login(NAME, PASSWORD, NOBODY);
  expect((await b.identify(bearer(token))).bindIdentity).toEqual({
    kind: 'user',
    dn: ADA,
    password: PASSWORD,
  });
  const sent = proxy.sent().toString('latin1');
  const decoded = sent.split('\r\n').map((line) => Buffer.from(line, 'base64').toString('latin1'));
  for (const secret of [token.slice(3), PASSWORD]) expect(sent + decoded.join()).not.toContain(secret);
  for (const key of await redis.client.keys('*')) expect(await redis.client.pttl(key)).not.toBe(-1);

  await a.endSessions(parseDn(ADA), bearer(token), 'changed');
  expect((await b.identify(bearer(token))).bindIdentity).toMatchObject({ password: 'changed' });
  await a.endSessions(parseDn(ADA), bearer(token));
  expect(await b.who(bearer(token))).toBe('UNAUTHENTICATED');
});

test('with actAs user and a pattern, the gateway needs no account of its own', async () => {
  const access = `access to dn.children="${PEOPLE}" by users read\naccess to * by * read`;
  const closed = await startSlapd({ access });
  onTestFinished(() => closed.close());
  const { who, tokenOf } = await replicas(closed, {
    ldap: { url: closed.url },
    auth: { actAs: 'user', login: { userDnPattern: `uid=\${username},${PEOPLE}` } },
  })();
  const callers = [await tokenOf(NAME), basic(NAME), basic(NAME, 'wrong'), basic('rip.winkle')];
  expect(await Promise.all(callers.map(who))).toEqual([NAME, NAME, 'UNAUTHENTICATED', 'UNAUTHENTICATED']);
});

test('requests are counted across replicas, for each caller and each anonymous address', async () => {
  const replica = shared({ limits: { requestsPerMinute: 2 } });
  const [a, b] = [await replica(), await replica()];
  const count = async (at: typeof a, credentials = NOBODY) =>
    at.countRequest(await at.identify(credentials), credentials);
  await Promise.all([count(a), count(b), count(a, basic(NAME)), count(b, await b.tokenOf(NAME))]);
  const limited = { extensions: { code: 'RATE_LIMITED', retryAfter: expect.any(Number) } };
  await expect(count(a)).rejects.toMatchObject(limited);
  await expect(count(a, from('::ffff:127.0.0.1'))).rejects.toMatchObject(limited);
  await expect(count(b, basic(NAME, PASSWORD, '10.0.0.1'))).rejects.toMatchObject(limited);
  await expect(count(a, from('10.0.0.1'))).resolves.toBeUndefined();
});

test('replicas agree on a signing key, and server.secret takes its place', async () => {
  const replica = shared();
  const keys = await Promise.all(
    [replica, replica, shared()].map(async (open) => (await open()).signingKey()),
  );
  expect(keys[0]).toEqual(keys[1]);
  expect(keys[0]).not.toEqual(keys[2]);
  const secret = 's'.repeat(32);
  expect((await replica({ server: { secret } })).signingKey()).toEqual(Buffer.from(secret));
});

test.each(['logout', 'a password change'])('after %s, a busy replica refuses the token', async (end) => {
  const replica = shared();
  const [a, b] = [await replica(), await replica()];
  const token = await a.tokenOf(NAME);
  let [hasEnded, rounds] = [false, 0];
  const busy = (async () => {
    for (; !hasEnded; rounds++, await setImmediate())
      await Promise.all(Array.from({ length: 100 }, () => b.who(token)));
  })();
  await expect.poll(() => rounds, { interval: 120 }).toBeGreaterThan(20);
  expect(await b.who(token)).toBe(NAME);
  await (end === 'logout' ? a.logout(token) : a.endSessions(parseDn(ADA)));
  const answer = await b.who(token);
  hasEnded = true;
  await busy;
  expect(answer).toBe('UNAUTHENTICATED');
});
