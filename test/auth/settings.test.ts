import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadSettings } from '../../src/config/load-settings.js';
import { hasAuth } from '../../src/config/sections/auth.js';
import { folderOf } from '../support/cleanup.js';

const KEY = 'k'.repeat(32);

async function load(auth: string, ldap = '{ url: localhost }') {
  const folder = folderOf({ 'settings.yaml': `ldap: ${ldap}\nauth: ${auth}\n`, key: `${KEY}\n` });
  const file = join(folder, 'settings.yaml');
  return (await loadSettings({ file, env: {}, flags: [] })).settings;
}

test.each([
  ['{ login: {} }', true],
  ['\n  login:', true],
  ['{ login: true }', true],
  ['{ login: false }', false],
  ['{ anonymous: true }', true],
  ['{ rules: [] }', false],
])('with %j, hasAuth is %s', async (auth, expected) => {
  expect(hasAuth(await load(auth))).toBe(expected);
});

test('keys, roles and rules take their full form', async () => {
  const { auth } = await load(`
  apiKeys: { name: payroll, keyFile: key, roles: hr }
  roles:
    all: true
    hr: { any: [{ inGroup: "cn=\${username},dc=a", nested: true }, { not: { claim: level, equals: 3 } }] }
  rules: { to: hr, can: read }`);
  expect(auth.apiKeys).toEqual([{ name: 'payroll', key: KEY, roles: ['hr'] }]);
  expect(auth.roles).toEqual({
    all: true,
    hr: { any: [{ inGroup: 'cn=${username},dc=a', nested: true }, { not: { claim: 'level', equals: '3' } }] },
  });
  expect(auth.rules).toEqual([
    { to: ['hr'], can: ['read'], under: [], classes: [], except: [], exceptMembersOf: [] },
  ]);
  expect((await load('{ rules: [] }')).auth.rules).toEqual([]);
  expect((await load('{}')).auth.rules).toBeUndefined();
});

test.each([
  ['{ roles: { a: { not: { ingroup: x } } } }', /at a\.not: .*Did you mean "inGroup"/],
  ['{ roles: { a: { inGroup: x, nestd: true } } }', 'Did you mean "nested"'],
  ['{ roles: { a: { inGroup: cn=a,dc=b } } }', 'put a DN in quotes'],
  ['{ roles: { a: { inGroup: x, claim: y } } }', 'Join them with all or any'],
  ['{ roles: { a: { all: [] } } }', 'one condition or more'],
  ['{ roles: { a: { claim: x, equals: } } }', 'A value is missing'],
  ['{ roles: { a: { claim: x, matches: "(" } } }', 'not a regular expression'],
  ['{ rules: [{ to: a, can: read, exept: b }] }', 'Did you mean "except"'],
  ['{ rules: [{ to: a, can: read, except: homePhone, mobile }] }', 'a comma ends a value'],
  ['{ rules: [{ to: a, can: read, under: }] }', 'A value is missing'],
  ['{ rules: [{ to: a, can: read, under: [] }] }', 'The list is empty'],
  ['{ rules: [{ can: read }] }', 'A value is missing'],
  ['{ actAs: user }', 'Turn on auth.login'],
  [`{ actAs: user, login: true, apiKeys: { name: a, key: ${KEY} } }`, 'which auth.apiKeys lacks'],
  ['{ anonymous: false }', 'no caller can be authenticated'],
  ['{ login: { userDnPattern: "uid=a,dc=b" } }', 'must hold ${username}'],
  ['{ jwt: { issuer: "https://id.example.com" } }', 'needs auth.jwt.audience'],
  ['{ jwt: { audience: a } }', 'needs auth.jwt.issuer'],
  ['{ jwt: { issuer: "http://id.example.com", audience: a } }', 'not an https:// URL'],
  ['{ header: { name: X-User } }', 'needs auth.header.trustedProxies'],
  ['{ header: { name: X-User, trustedProxies: 0.0.0.0/0 } }', 'not an IP address, or a range'],
  ['{ apiKeys: { name: a, key: secret } }', /^(?!.*secret).*32 ASCII characters/],
  [`{ apiKeys: { name: a, key: ${KEY},secret } }`, /^(?!.*secret).*It takes a map/],
  ['{ apiKeys: { name: a } }', 'either key or keyFile'],
  ['{ apiKeys: [{ name: a, keyFile: key }, { name: b, keyFile: key }] }', 'share a key'],
])('%s is refused', async (auth, message) => {
  await expect(load(auth)).rejects.toThrow(message);
});

test('actAs needs a server, and login does not', async () => {
  await expect(load('{ login: true, actAs: user }', '{}')).rejects.toThrow(
    'actAs: user needs an LDAP server',
  );
  await expect(load('{ login: true }', '{}')).resolves.toBeDefined();
});
