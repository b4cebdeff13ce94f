import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { advance } from '../cache/support.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { closing, fileOf } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { ADA } from '../support/sample.js';
import { bearer, from, NOBODY, personLdif, replicas } from './support.js';

const NAME = 'ada.okafor';
const KEY = 'k'.repeat(32);

let ldap: Slapd;
beforeAll(async () => {
  const twins = ['a', 'b'].map((uid) => personLdif(uid, 'mail: twins@example.com\n'));
  ldap = await startSlapd({ extraLdif: twins.join('\n') });
});
afterAll(() => ldap.close());

async function keyPair(kid?: string) {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  return { kid, privateKey, jwk: { ...(await exportJWK(publicKey)), kid } };
}

async function startProvider() {
  const first = await keyPair('first');
  const state = { keys: [first.jwk], status: 200, claimedIssuer: '' };
  const server = createServer((request, response) => {
    const discovery = { issuer: state.claimedIssuer || issuer, jwks_uri: `${issuer}/keys` };
    const body = request.url === '/.well-known/openid-configuration' ? discovery : { keys: state.keys };
    response.writeHead(state.status, { connection: 'close' }).end(JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const issuer = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const usual = {
    iss: issuer,
    aud: 'gateway',
    sub: 's1',
    exp: Date.now() / 1000 + 30,
    preferred_username: NAME,
  };
  return {
    state,
    usual,
    jwt: { issuer, audience: 'gateway' },
    sign: async (claims: object = {}, { kid, privateKey } = first, typ?: string) =>
      bearer(
        await new SignJWT({ ...usual, ...claims })
          .setProtectedHeader({ alg: 'ES256', kid, typ })
          .sign(privateKey),
      ),
  };
}

const keysFile = (content: unknown) => fileOf('keys.json', JSON.stringify(content));

describe('a JWT', () => {
  test.each(['discovery', 'jwksUrl', 'jwksFile'])(
    'is checked with keys from %s, until it expires',
    async (place) => {
      const { jwt, sign, state } = await startProvider();
      const keys = {
        jwksUrl: place === 'jwksUrl' ? `${jwt.issuer}/keys` : undefined,
        jwksFile: place === 'jwksFile' ? keysFile({ keys: state.keys }) : undefined,
      };
      const { identify, who } = await replicas(ldap, { auth: { jwt: { ...jwt, ...keys } } })();
      const token = await sign({ team: 'kites' });
      expect(await identify(token)).toMatchObject({
        username: NAME,
        dn: { text: ADA },
        claims: { team: 'kites' },
      });
      advance(31_000);
      expect(await who(token)).toBe('UNAUTHENTICATED');
    },
  );

  test('is refused for each thing that can be wrong with it', async () => {
    const { jwt, sign, usual, state } = await startProvider();
    const { who } = await replicas(ldap, { auth: { jwt } })();
    const hmac = new SignJWT(usual).setProtectedHeader({ alg: 'HS256', kid: 'first' });
    const tokens = {
      issuer: await sign({ iss: 'https://other.example.com' }),
      audience: await sign({ aud: 'other' }),
      noAudience: await sign({ aud: undefined }),
      expired: await sign({ exp: Date.now() / 1000 - 1 }),
      noExpiry: await sign({ exp: undefined }),
      early: await sign({ nbf: Date.now() / 1000 + 600 }),
      signature: await sign({}, await keyPair('first')),
      unknownKey: await sign({}, await keyPair('other')),
      unsigned: bearer(new UnsecuredJWT(usual).encode()),
      symmetric: bearer(await hmac.sign(Buffer.from(JSON.stringify(state.keys[0])))),
      malformed: bearer('a.b.c'),
      disabled: await sign({ preferred_username: 'rip.winkle' }),
      ambiguous: await sign({ preferred_username: 'twins@example.com' }),
    };
    for (const [fault, token] of Object.entries(tokens))
      expect(await who(token), fault).toBe('UNAUTHENTICATED');
  });

  test('is refused if it was issued for another purpose', async () => {
    const { jwt, sign } = await startProvider();
    const { who } = await replicas(ldap, { auth: { jwt } })();
    for (const typ of [
      'logout+jwt',
      'application/Logout+JWT',
      'secevent+jwt',
      'token-introspection+jwt',
      'dc+sd-jwt',
    ]) {
      expect(await who(await sign({}, undefined, typ)), typ).toBe('UNAUTHENTICATED');
    }
    for (const claims of [
      { events: { 'http://schemas.openid.net/event/backchannel-logout': {} } },
      { typ: 'Refresh' },
    ]) {
      expect(await who(await sign(claims, undefined, 'JWT'))).toBe('UNAUTHENTICATED');
    }
    for (const typ of [undefined, 'JWT', 'at+jwt', 'application/at+JWT']) {
      expect(await who(await sign({ typ: 'Bearer', events: ['picnic'] }, undefined, typ)), typ).toBe(NAME);
    }
  });

  test('is refused if another claim names a disabled account, though that claim identifies nobody', async () => {
    const { jwt, sign } = await startProvider();
    const { who, identify } = await replicas(ldap, { auth: { jwt } })();
    for (const preferred_username of [undefined, 'nickname']) {
      for (const claim of ['upn', 'unique_name', 'email']) {
        const signed = (name: string) => sign({ preferred_username, [claim]: `${name}@example.com` });
        expect(await who(await signed('rip.winkle')), claim).toBe('UNAUTHENTICATED');
        expect(await identify(await signed(NAME))).toMatchObject({
          dn: null,
          username: preferred_username ?? null,
        });
      }
    }
    expect(await who(await sign({ email: 'rip.winkle@example.com' }))).toBe(NAME);
  });

  test('names its caller by the first usernameClaim that it has', async () => {
    const { jwt, sign } = await startProvider();
    const usernameClaim = ['upn', 'preferred_username', 'email'];
    const { who } = await replicas(ldap, { auth: { jwt: { ...jwt, usernameClaim } } })();
    expect(await who(await sign())).toBe(NAME);
    expect(await who(await sign({ upn: 'leila.haddad@example.com' }))).toBe('leila.haddad');
    expect(await who(await sign({ upn: 'guest' }))).toBe('guest');
    const unverified = { preferred_username: undefined, email: `${NAME}@example.com`, email_verified: false };
    expect(await who(await sign(unverified))).toBe('UNAUTHENTICATED');
  });

  test('with no username claim is warned of once, without its values', async () => {
    const { jwt, sign } = await startProvider();
    const { who, logs } = await replicas(ldap, { auth: { jwt } })();
    for (const sub of ['s1', 's2']) await who(await sign({ sub, preferred_username: undefined, upn: NAME }));
    expect(logs.filter(({ msg }) => msg?.includes('usernameClaim'))).toMatchObject([
      {
        level: 40,
        msg: 'A JWT has no "preferred_username" claim, so its caller is accepted with no entry (auth.jwt.requireEntry would refuse it). Name the claim that holds the username in auth.jwt.usernameClaim. This token has "upn".',
      },
    ]);
  });

  test('must name an entry under requireEntry', async () => {
    const { jwt, sign } = await startProvider();
    const { who } = await replicas(ldap, { auth: { jwt: { ...jwt, requireEntry: true } } })();
    expect(await who(await sign())).toBe(NAME);
    for (const preferred_username of [undefined, 'guest']) {
      expect(await who(await sign({ preferred_username, upn: NAME }))).toBe('UNAUTHENTICATED');
    }
  });

  test.each([
    { claim: 'scp', value: 'a b', roles: ['a', 'whole'] },
    { claim: 'scope', value: 'ab  b a', roles: ['a'] },
    { claim: 'scp', value: ['b', 'a'], roles: ['a'] },
    { claim: 'scope', value: 'ab', roles: [] },
    { claim: 'team', value: 'a b', roles: ['whole'] },
  ])('with $claim $value gives the roles $roles', async ({ claim, value, roles }) => {
    const { jwt, sign } = await startProvider();
    const auth = { jwt, roles: { a: { claim, equals: 'a' }, whole: { claim, equals: 'a b' } } };
    const client = await closing(startGateway({ auth }));
    const authorization = (await sign({ [claim]: value })).header('authorization')!;
    expect((await client.query('{ me { roles } }', {}, { authorization })).data).toEqual({ me: { roles } });
  });

  test('needs no entry, but then never binds as the service account', async () => {
    const { jwt, sign } = await startProvider();
    const { identify } = await replicas(ldap, { auth: { jwt, actAs: 'proxy' } })();
    expect((await identify(await sign())).bindIdentity).toEqual({ kind: 'proxy', dn: ADA });
    for (const name of ['guest', `OTHER\\${NAME}`, `${NAME}@example.org`, undefined]) {
      expect(await identify(await sign({ preferred_username: name }))).toMatchObject({
        kind: 'user',
        username: name ?? null,
        dn: null,
        bindIdentity: { kind: 'anonymous' },
      });
    }
  });

  test('names nobody by an email that is not verified', async () => {
    const { jwt, sign } = await startProvider();
    const { who } = await replicas(ldap, { auth: { jwt: { ...jwt, usernameClaim: 'email' } } })();
    const email = `${NAME}@example.com`;
    expect(await who(await sign({ email, email_verified: true }))).toBe(NAME);
    expect(await who(await sign({ email, email_verified: false }))).toBe('UNAUTHENTICATED');
  });

  test('is accepted with a new key, also if it does not name that key', async () => {
    const { jwt, sign, state } = await startProvider();
    const { who } = await replicas(ldap, { auth: { jwt } })();
    await who(await sign());
    const second = await keyPair('second');
    state.keys.push(second.jwk);
    advance(6000);
    expect(await who(await sign({}, second))).toBe(NAME);
    expect(await who(await sign({}, { ...second, kid: undefined }))).toBe(NAME);
  });

  test.each([
    ['is down', { status: 503 }, 'answered 503'],
    ['is another', { claimedIssuer: 'https://other.example.com' }, 'gives the issuer as'],
  ])('is not reported as invalid while the provider %s', async (_, fault, logged) => {
    const { jwt, sign, state } = await startProvider();
    Object.assign(state, fault);
    const { who, logs } = await replicas(ldap, { auth: { jwt } })();
    expect(await who(await sign())).toBe('DIRECTORY_UNAVAILABLE');
    expect(JSON.stringify(logs)).toContain(logged);
    Object.assign(state, { status: 200, claimedIssuer: '' });
    expect(await who(await sign())).toBe(NAME);
  });

  test('cannot be checked by a file that is not a key set', async () => {
    const jwt = { issuer: 'issuer', audience: 'gateway', jwksFile: keysFile('private') };
    await expect(replicas(ldap, { auth: { jwt } })()).rejects.toThrow('must hold public keys');
  });
});

test('an API key names a service, with no waiting', async () => {
  const apiKeys = [{ name: 'payroll', key: KEY, roles: 'hr' }];
  const auth = { apiKeys, roles: { hr: false }, actAs: 'proxy' } as const;
  const { identify, who, challenges } = await replicas(ldap, { auth })();
  expect(identify(bearer(KEY))).toEqual({
    kind: 'service',
    key: 'service:payroll',
    username: 'payroll',
    dn: null,
    roles: ['hr'],
    bindIdentity: { kind: 'anonymous' },
  });
  expect(identify(NOBODY)).toMatchObject({ kind: 'anonymous', bindIdentity: { kind: 'anonymous' } });
  for (const key of [KEY.slice(1), `${KEY}k`, '']) expect(await who(bearer(key))).toBe('UNAUTHENTICATED');
  expect(challenges).toEqual(['Bearer realm="dirgraph"']);
});

test('the username header is trusted only from a trusted peer', async () => {
  const header = { name: 'X-User', trustedProxies: ['10.1.0.0/16', '192.0.2.7', 'fd00::/8'] };
  const { who } = await replicas(undefined, { auth: { header } })();
  const named = (peer: string, name = NAME) => from(peer, { 'x-user': name });
  for (const peer of ['10.1.2.3', '::ffff:10.1.2.3', '192.0.2.7', 'fd12::1'])
    expect(await who(named(peer))).toBe(NAME);
  for (const peer of ['10.2.0.1', '192.0.2.8', '::1', '']) expect(await who(named(peer))).toBeNull();
  expect(await who({ ...named('10.1.2.3'), peer: '10.2.0.1' })).toBeNull();
  expect(await who({ ...named('10.1.2.3'), peer: undefined })).toBeNull();
  expect(await who(named('10.1.2.3', Buffer.from('zoë').toString('latin1')))).toBe('zoë');
  expect(await who(named('10.1.2.3', `other, ${NAME}`))).toBe('UNAUTHENTICATED');
  expect(await who(named('10.1.2.3', 'rip.winkle'))).toBe('UNAUTHENTICATED');
});

test.each([
  ['on loopback with no way in', {}, true],
  ['beside a way in', { auth: { apiKeys: { name: 'a', key: KEY } } }, false],
  ['when asked for', { auth: { anonymous: true, apiKeys: { name: 'a', key: KEY } } }, true],
  ['beyond loopback', { server: { host: '192.0.2.1' } }, false],
])('anonymous callers %s', async (_, input, admitted) => {
  expect((await replicas(undefined, input)()).allowsAnonymous).toBe(admitted);
});
