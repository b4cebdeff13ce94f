import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { parseDn } from '../../src/ldap/dn.js';
import { advance, replace } from '../cache/support.js';
import { startRedis } from '../servers/redis.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { ADA, BASE, CONTRACTORS, PASSWORD, PEOPLE, personDn } from '../support/sample.js';
import {
  basic,
  deleting,
  disabling,
  from,
  newPerson,
  NOBODY,
  personLdif,
  replicas,
  WATCHED,
} from './support.js';

const base64 = (text: string): string => Buffer.from(text).toString('base64');
const PATTERN = `uid=\${username},${PEOPLE}`;

let ldap: Slapd;
let redis: Awaited<ReturnType<typeof startRedis>>;
beforeAll(async () => {
  const extraLdif = [
    personLdif('twin-1', 'mail: twins@example.com\n'),
    personLdif('twin-2', 'mail: twins@example.com\nmail: ada.okafor\n'),
    personLdif('post', 'mail: letters@example.org\n'),
    `dn:: ${base64(personDn('jürgen'))}\nobjectClass: inetOrgPerson\nuid:: ${base64('jürgen')}\ncn: J\nsn: J\nuserPassword:: ${base64('pä:ß')}\n`,
  ].join('\n');
  [ldap, redis] = await Promise.all([startSlapd({ ...WATCHED, extraLdif }), startRedis()]);
});
afterAll(() => Promise.all([ldap.close(), redis.close()]));

const open = (login: object = {}, rest: SettingsInput = {}) => replicas(ldap, { auth: { login }, ...rest })();
const bindsAs = (dn = ''): number =>
  ldap
    .log()
    .split(` BIND dn="${dn}`)
    .slice(1)
    .filter((rest) => /^[^\n]*method=/.test(rest)).length;

describe.each([
  ['by look-up', {}],
  ['by filter', { userFilter: '(&(objectClass=person)(uid=${username}))' }],
  ['by pattern', { userDnPattern: PATTERN }],
])('%s', (_, login) => {
  test('every spelling of a name gives the same caller', async () => {
    const { identify, who } = await open(login);
    for (const name of ['ada.okafor', 'ADA.Okafor', 'ada.okafor@example.com', 'EXAMPLE\\ada.okafor']) {
      expect(await identify(basic(name))).toMatchObject({
        kind: 'user',
        key: `user:${ADA}`,
        username: 'ada.okafor',
        dn: { text: ADA },
        bindIdentity: undefined,
      });
    }
    expect(await who(basic('jürgen', 'pä:ß'))).toBe('jürgen');
  });

  test('every refusal is the same, and costs one bind', async () => {
    const { identify } = await open(login, { hide: { attributes: ['pwdAccountLockedTime'] } });
    const attempts = [
      basic('ada.okafor', 'wrong'),
      ...[
        'nobody',
        'rip.winkle',
        'ada.oka*',
        '*)(uid=ada.okafor',
        'OTHER\\ada.okafor',
        'ada.okafor@example.org',
      ].map((name) => basic(name)),
      ...['twins@example.com', 'ada.okafor,ou=people', 'ada\\2eokafor', "$&$'"].map((name) => basic(name)),
    ];
    const before = bindsAs() - bindsAs('cn=gateway');
    const messages = await Promise.all(
      attempts.map(async (each) => Promise.resolve(identify(each)).catch(String)),
    );
    expect(messages).toEqual(attempts.map(() => 'DirgraphError: The username or password is wrong.'));
    expect(bindsAs() - bindsAs('cn=gateway') - before).toBe(attempts.length);
    expect(bindsAs(personDn('rip.winkle'))).toBe(0);
  });
});

test('a look-up finds an address, and a pattern escapes a comma', async () => {
  expect(await (await open()).who(basic('letters@example.org'))).toBe('post');
  const { identify } = await open({ userDnPattern: `cn=\${username},${CONTRACTORS}` });
  expect((await identify(basic('Lee, Ann'))).dn?.rdns[0]).toMatchObject([{ value: 'Lee, Ann' }]);
});

test.each([
  ['an empty password', basic('ada.okafor', '')],
  ['a NUL in the password', basic('ada.okafor', `${PASSWORD}\0`)],
  ['an empty name', basic('')],
  ['a line break in the name', basic('ada.okafor\n')],
  ['no colon', from('::1', { authorization: `Basic ${base64('ada.okafor')}` })],
  ['no base64', from('::1', { authorization: 'Basic ada:x' })],
  ['another scheme', from('::1', { authorization: 'Digest x' })],
])('%s is refused before any bind', async (_, credentials) => {
  const { who } = await open();
  const before = bindsAs();
  expect(await who(credentials)).toBe('UNAUTHENTICATED');
  expect(bindsAs()).toBe(before);
});

test.each([
  [{ userFilter: '(uidd=${username})' }, 'auth.login.userFilter names the attribute "uidd"'],
  [{ userDnPattern: 'uid=${username},dc=other' }, `auth.login.userDnPattern must lie under "${BASE}"`],
])('%o stops start-up', async (login, message) => {
  await expect(open(login)).rejects.toThrow(message);
});

describe('the login cache', () => {
  test('skips the bind until cacheTtl, and only for the right password', async () => {
    const uid = await newPerson(ldap);
    const { who } = await open();
    expect(new Set(await Promise.all(Array.from({ length: 60 }, () => who(basic(uid)))))).toEqual(
      new Set([uid]),
    );
    expect(await who(basic(uid.toUpperCase()))).toBe(uid);
    expect(bindsAs(personDn(uid))).toBe(1);
    expect(await who(basic(uid, 'wrong'))).toBe('UNAUTHENTICATED');
    expect(await who(basic(uid))).toBe(uid);
    expect(bindsAs(personDn(uid))).toBe(2);
    advance(31_000);
    expect(await who(basic(uid))).toBe(uid);
    expect(bindsAs(personDn(uid))).toBe(3);
  });

  test.each([
    ['a new password', (uid: string) => replace(personDn(uid), 'userPassword', 'another')],
    ['disabling', disabling],
    ['deleting', deleting],
  ])('ends at %s, also for an open subscription', async (_, change) => {
    const uid = await newPerson(ldap);
    const { who } = await open({ cacheTtl: '1h' }, { cache: { watch: 'auto' } });
    const held = basic(uid);
    expect(await who(held)).toBe(uid);
    await ldap.modify(change(uid));
    await expect.poll(() => who(held)).toBe('UNAUTHENTICATED');
    expect(await who(basic(uid))).toBe('UNAUTHENTICATED');
  });

  test('ends on every replica at endSessions', async () => {
    const uid = await newPerson(ldap);
    const replica = replicas(ldap, { auth: { login: { cacheTtl: '1h' } }, redis: { url: redis.url } });
    const [a, b] = [await replica(), await replica()];
    await b.who(basic(uid));
    await ldap.modify(replace(personDn(uid), 'userPassword', 'another'));
    expect(await b.who(basic(uid))).toBe(uid);
    await expect(b.login(uid, PASSWORD, NOBODY)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
    await a.endSessions(parseDn(personDn(uid)));
    expect(await b.who(basic(uid))).toBe('UNAUTHENTICATED');
  });
});

describe.each([
  ['across replicas', () => redis.url, 2],
  ['with no Redis', () => undefined, 1],
  ['while Redis is unavailable', () => undefined, 1],
])('failed logins %s', (name, url, count) => {
  async function startReplicas() {
    const stopped = name.includes('unavailable') ? await startRedis() : undefined;
    await stopped?.close();
    const limits = { failedLoginsPerMinute: 3 };
    const replica = replicas(ldap, { auth: { login: {} }, limits, redis: { url: stopped?.url ?? url() } });
    const all = await Promise.all(Array.from({ length: count }, () => replica()));
    return (index: number) => all[index % count]!;
  }
  const countFailures = (codes: unknown[]): number =>
    codes.filter((code) => code === 'UNAUTHENTICATED').length;

  test.each(['exists', 'does not exist'])(
    'are counted for an account that %s, however spelled',
    async (state) => {
      const uid = state === 'exists' ? await newPerson(ldap) : 'nobody';
      const at = await startReplicas();
      const names = [uid, uid.toUpperCase(), ` ${uid}`, `${uid}@example.com`, `example\\${uid}`];
      const guesses = [...names, ...names].map((each, n) =>
        at(n).who(basic(each, `guess ${n}`, `10.0.0.${n}`)),
      );
      expect(countFailures(await Promise.all(guesses))).toBe(3);
      await expect(at(0).login(uid, PASSWORD, NOBODY)).rejects.toMatchObject({
        extensions: { code: 'RATE_LIMITED', retryAfter: expect.any(Number) },
      });
    },
  );

  test('are counted for an address, and an IPv6 network is one', async () => {
    const at = await startReplicas();
    const guesses = Array.from({ length: 20 }, (_, n) => at(n).who(basic(`user${n}`, 'x', `2001:db8::${n}`)));
    expect(countFailures(await Promise.all(guesses))).toBe(15);
    expect(await at(0).who(basic('ada.okafor', PASSWORD, '2001:db8:0:1::1'))).toBe('ada.okafor');
  });

  test('do not include those that succeed', async () => {
    const at = await startReplicas();
    for (let n = 0; n < 20; n++) expect(await at(n).who(basic('ada.okafor'))).toBe('ada.okafor');
  });
});

test("an attacker's guesses end neither a token nor a login from an address that its owner has used", async () => {
  const { who, tokenOf } = await open({}, { limits: { failedLoginsPerMinute: 2 } });
  const token = await tokenOf('ada.okafor');
  await Promise.all([1, 2].map((n) => who(basic('ada.okafor', `guess ${n}`, '10.0.0.1'))));
  expect(await who(basic('ada.okafor', PASSWORD, '10.0.0.1'))).toBe('RATE_LIMITED');
  expect([await who(token), await who(basic('ada.okafor'))]).toEqual(['ada.okafor', 'ada.okafor']);
  advance(61_000);
  expect(await who(basic('ada.okafor', PASSWORD, '10.0.0.1'))).toBe('ada.okafor');
});

test('an outage is not a wrong password, and does not count as one', async () => {
  const { who } = await open({}, { limits: { failedLoginsPerMinute: 1 } });
  await ldap.stop();
  try {
    for (let n = 0; n < 7; n++) expect(await who(basic('ada.okafor'))).toBe('DIRECTORY_UNAVAILABLE');
  } finally {
    await ldap.start();
  }
  await expect.poll(() => who(basic('ada.okafor')), { timeout: 10_000 }).toBe('ada.okafor');
});

test('log.decisions says why, and repeats nothing that was typed', async () => {
  const { who, logs } = await open({}, { log: { decisions: true } });
  await who(basic('ada.okafor'));
  await Promise.all([who(basic('rip.winkle')), who(basic('typed-secret', 'other-secret'))]);
  expect(logs).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ caller: `user:${ADA}`, by: 'password' }),
      expect.objectContaining({ reason: `${personDn('rip.winkle')} is disabled` }),
      expect.objectContaining({ reason: 'the gateway sees no entry with that name' }),
    ]),
  );
  expect(JSON.stringify(logs)).not.toMatch(new RegExp(`-secret|${PASSWORD}`));
});
