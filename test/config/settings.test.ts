import { expect, test } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { SetupError } from '../../src/common/errors.js';

test('every default is filled in, in milliseconds and bytes', () => {
  const settings = parseSettings({});
  expect(settings).toMatchObject({
    server: { host: '127.0.0.1', port: 4000, graphiql: true },
    ldif: [],
    ldap: { url: [], tls: { verify: true }, pool: { size: 8, idleTimeout: 180_000 } },
    cache: { entryTtl: { default: 300_000 }, maxMemory: 256 * 2 ** 20, staleIfError: 0 },
    limits: { body: 2 * 2 ** 20, requestTimeout: 30_000 },
  });
  expect(settings.schema.textAttributes).toBeUndefined();
  expect(settings.redis.tls).toBeUndefined();
});

test('settings that were parsed parse to themselves', () => {
  const settings = parseSettings({ ldap: { url: 'h', timeout: '2s' }, redis: { url: 'r', tls: true } });
  expect(parseSettings(settings)).toEqual(settings);
});

test.each([
  ['LDAP://Host:389/', 'ldap://host:389'],
  ['ldaps://host', 'ldaps://host:636'],
  ['  dc1.example.com ', 'ldap://dc1.example.com:389'],
  ['host:1389', 'ldap://host:1389'],
  ['host:636', 'ldaps://host:636'],
  ['ldap', 'ldap://ldap:389'],
  ['ldap:1389', 'ldap://ldap:1389'],
  ['my_ldap', 'ldap://my_ldap:389'],
  ['ldap:///', 'ldap://localhost:389'],
  ['::1', 'ldap://[::1]:389'],
  ['ldaps://[2001:DB8::1]:1636', 'ldaps://[2001:db8::1]:1636'],
])('the URL %j is %s', (url, normal) => {
  expect(parseSettings({ ldap: { url } }).ldap.url).toEqual([normal]);
});

test("a URL's path is the base DN, unless one is given", () => {
  const url = 'ldap://host/ou=Big%20Team,dc=example';
  expect(parseSettings({ ldap: { url } }).ldap.baseDn).toEqual(['ou=Big Team,dc=example']);
  expect(parseSettings({ ldap: { url, baseDn: 'dc=other' } }).ldap.baseDn).toEqual(['dc=other']);
});

test.each([
  ['500ms', 500],
  ['1.5s', 1500],
  ['5 min', 300_000],
  ['1h30m', 5_400_000],
  ['0', 0],
  [250, 250],
])('the duration %j is %d ms', (missTtl, milliseconds) => {
  expect(parseSettings({ cache: { missTtl } }).cache.missTtl).toBe(milliseconds);
});

test.each([
  ['512', 512],
  ['1kb', 1024],
  ['1.5 GiB', 1.5 * 2 ** 30],
  ['64M', 64 * 2 ** 20],
])('the size %j is %d bytes', (maxMemory, bytes) => {
  expect(parseSettings({ cache: { maxMemory } }).cache.maxMemory).toBe(bytes);
});

test.each([
  { given: '4h', ttl: { default: 14_400_000 } },
  { given: { group: '1s' }, ttl: { default: 300_000, group: 1000 } },
])('entryTtl $given has a default', ({ given, ttl }) => {
  expect(parseSettings({ cache: { entryTtl: given } }).cache.entryTtl).toEqual(ttl);
});

test.each([
  { tls: true, result: { verify: true } },
  { tls: {}, result: { verify: true } },
  { tls: { verify: false }, result: { verify: false } },
  { tls: false, result: undefined },
])('redis.tls $tls is $result', ({ tls, result }) => {
  expect(parseSettings({ redis: { tls } }).redis.tls).toEqual(result);
});

test.each([
  [{ ldap: { bindDN: 'x' } }, '"ldap.bindDN" is not a setting. Did you mean "bindDn"?'],
  [{ bindDn: 'x' }, '"bindDn" is not a setting. Did you mean "ldap.bindDn"?'],
  [{ ldap: 'ldap://h' }, 'ldap must be a map, with keys among url, domain, site'],
  [{ server: { port: 70_000 } }, 'server.port: "70000" is not a whole number from 0 to 65535.'],
  [{ server: { port: [1] } }, 'server.port: It takes one value, not a list or a map.'],
  [{ ldap: { timeout: '10' } }, 'ldap.timeout: "10" is not a duration. Write it with a unit'],
  [{ ldap: { timeout: '0s' } }, 'ldap.timeout: "0s" leaves no time at all.'],
  [{ cache: { entryTtl: { group: '30d' } } }, 'cache.entryTtl, at group: "30d" is too long.'],
  [{ cache: { watch: 'pol' } }, 'is not one of auto, poll, off. Did you mean "poll"?'],
  [{ ldap: { url: 'http://h' } }, 'must begin with ldap://, ldaps:// or ldapi://.'],
  [{ ldap: { url: 'ldap:/h' } }, 'is not an LDAP URL.'],
  [{ ldap: { url: 'ldap://h:99999' } }, 'is not an LDAP URL.'],
  [{ ldap: { url: 'ldap://h/dc=a??sub' } }, 'has attributes, a scope or a filter.'],
  [{ ldap: { baseDn: 'example.com' } }, /^ldap\.baseDn: .*"example\.com"/],
  [{ hide: { filter: '(cn=a' } }, /^hide\.filter: /],
  [{ schema: { links: { a: { revers: 'b' } } } }, /^schema\.links, at a: .* Did you mean "reverse"\?/],
  [{ ldif: 'a.ldif', ldap: { url: 'h' } }, 'ldif and ldap.url cannot be used together.'],
  [{ redis: { url: 'h', cluster: 'h:1' } }, 'redis.url and redis.cluster cannot be used together.'],
  [{ redis: { sentinel: { name: 'm' } } }, 'redis.sentinel.name needs redis.sentinel.nodes'],
  [{ ldap: { bindDn: 'cn=a', bindPassword: '' } }, 'ldap.bindDn needs ldap.bindPassword'],
])('%j is refused', (input, message) => {
  expect(() => parseSettings(input)).toThrow(SetupError);
  expect(() => parseSettings(input)).toThrow(message);
});
