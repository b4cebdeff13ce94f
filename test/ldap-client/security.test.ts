import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { SetupError } from '../../src/common/errors.js';
import { makeAuthority, type Authority, type Issued } from '../servers/certificates.js';
import { freePort } from '../servers/ports.js';
import { startProxy } from '../servers/proxy.js';
import type { Slapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { recordingLog } from '../support/log.js';
import { connect, dnsOf } from '../directory/server/client.js';
import { B, PIA, startWren } from '../directory/server/wren.js';
import { acceptsBind } from '../support/bind.js';

const folder = mkdtempSync('/tmp/dirgraph-socket-');
const socket = join(folder, 'Ldapi');
const ldapi = `ldapi://${encodeURIComponent(socket)}`;
const NO_NAME = { bindDn: undefined, bindPassword: undefined };

let authority: Authority;
let stranger: Authority;
let own: Issued;
let client: Issued;
let slapd: Slapd;
let ldaps: string;
let ipv6: string;

const tlsConfig = (verifyClient: string): string =>
  `TLSCACertificateFile ${authority.caFile}\nTLSCertificateFile ${own.certFile}\nTLSCertificateKeyFile ${own.keyFile}\nTLSVerifyClient ${verifyClient}`;

beforeAll(async () => {
  [authority, stranger] = await Promise.all([makeAuthority('Wren CA'), makeAuthority('Stranger')]);
  own = await authority.issue('/CN=wren', 'IP:127.0.0.1,IP:::1,DNS:ldap.wren.test');
  client = await authority.issue('/CN=pia');
  [ldaps, ipv6] = [`ldaps://127.0.0.1:${await freePort()}`, `ldaps://[::1]:${await freePort()}`];
  const mapping = `authz-regexp "^(cn=pia|uid=pia,.*cn=auth|.*cn=peercred,cn=external,cn=auth)$" "${PIA}"`;
  slapd = await startWren(1, {
    globalConfig: `${tlsConfig('allow')}\n${mapping}`,
    listeners: [ldaps, ipv6, ldapi],
    access: 'access to * by users read by anonymous auth',
  });
});
afterAll(async () => {
  await slapd.close();
  for (const each of [authority, stranger]) each.remove();
  rmSync(folder, { recursive: true });
});

const secure = (tls: object, more: object = {}): object => ({
  url: ldaps,
  tls: { caFile: authority.caFile, ...tls },
  ...more,
});

async function refusal(ldap: object): Promise<string> {
  const error = await connect({ ...slapd.ldapSettings, ...ldap }).catch((error: unknown) => error);
  expect(error).toBeInstanceOf(SetupError);
  return (error as Error).message;
}

test.each<{ way: string; ldap: () => object | Promise<object>; as?: string }>([
  { way: 'ldapi://', ldap: () => ({ url: ldapi }) },
  {
    way: 'ldapi:// with a plain path, where StartTLS is moot',
    ldap: () => ({ url: `ldapi://${socket}`, startTls: true }),
  },
  { way: 'IPv6', ldap: () => secure({}, { url: ipv6 }) },
  {
    way: 'a folder of authorities',
    ldap: () => secure({ caFile: stranger.caFile, caDir: authority.folder }),
  },
  { way: 'a server name', ldap: () => secure({ serverName: 'ldap.wren.test' }) },
  { way: 'TLS 1.3 alone', ldap: () => secure({ minVersion: 'TLSv1.3', ciphers: 'TLS_AES_256_GCM_SHA384' }) },
  { way: 'a revocation list', ldap: async () => secure({ crlFile: await authority.revoke() }) },
  { way: 'EXTERNAL on a socket', ldap: () => ({ url: ldapi, sasl: 'EXTERNAL', ...NO_NAME }), as: PIA },
  { way: 'EXTERNAL by certificate', ldap: () => secure(client, { sasl: 'EXTERNAL', ...NO_NAME }), as: PIA },
  {
    way: 'EXTERNAL after StartTLS',
    ldap: () => secure(client, { url: slapd.url, startTls: true, sasl: 'EXTERNAL', ...NO_NAME }),
    as: PIA,
  },
  { way: 'PLAIN', ldap: () => secure({}, { sasl: 'PLAIN', bindDn: 'pia', bindPassword: 'hush' }), as: PIA },
])('connects by $way', async ({ ldap, as }) => {
  const { source, read } = await connect({ ...slapd.ldapSettings, ...(await ldap()) });
  expect(source.serverInfo.whoAmI).toBe(`dn:${as ?? slapd.bindDn}`);
  expect(dnsOf(await read([PIA]))).toEqual([PIA]);
  expect([await acceptsBind(source, PIA, 'hush'), await acceptsBind(source, PIA, 'no')]).toEqual([
    true,
    false,
  ]);
});

test.each<{ wrong: string; ldap: () => object | Promise<object>; says: RegExp }>([
  {
    wrong: 'authority',
    ldap: () => secure({ caFile: stranger.caFile }),
    says: /from "CN=Wren CA", which is not trusted/,
  },
  {
    wrong: 'name',
    ldap: () => secure({ serverName: 'lark.test' }),
    says: /DNS:ldap\.wren\.test", not "lark\.test"/,
  },
  {
    wrong: 'revocation list',
    ldap: async () => secure({ crlFile: await stranger.revoke() }),
    says: /revocation list of "CN=Wren CA"/,
  },
  { wrong: 'kind of list', ldap: () => secure({ crlFile: own.keyFile }), says: /set ldap\.tls\.crlFile/ },
  { wrong: 'folder', ldap: () => secure({ caDir: folder }), says: /holds no certificate/ },
  { wrong: 'key', ldap: () => secure({ ...client, keyFile: own.keyFile }), says: /set ldap\.tls\.keyFile/ },
  { wrong: 'lack of a key', ldap: () => secure({ certFile: client.certFile }), says: /needs both/ },
  { wrong: 'cipher', ldap: () => secure({ ciphers: 'NONESUCH' }), says: /set ldap\.tls\.ciphers/ },
  { wrong: 'socket', ldap: () => ({ url: `${ldapi}2` }), says: /Ldapi2" cannot be opened \(ENOENT\)/ },
  { wrong: 'socket URL', ldap: () => ({ url: 'ldapi://host' }), says: /names no socket/ },
  {
    wrong: 'EXTERNAL',
    ldap: () => secure({}, { sasl: 'EXTERNAL', ...NO_NAME }),
    says: /no identity to offer/,
  },
  {
    wrong: 'name with EXTERNAL',
    ldap: () => secure(client, { sasl: 'EXTERNAL' }),
    says: /remove ldap\.bindDn/,
  },
  {
    wrong: 'PLAIN password',
    ldap: () => secure({}, { sasl: 'PLAIN', bindDn: 'pia', bindPassword: 'no' }),
    says: /refused the SASL PLAIN bind/,
  },
  {
    wrong: 'revoked certificate',
    ldap: async () => secure({ crlFile: await authority.revoke(own) }),
    says: /was revoked by "CN=Wren CA"/,
  },
])('a wrong $wrong is named', async ({ ldap, says }) => {
  expect(await refusal(await ldap())).toMatch(says);
});

test('a server that wants a client certificate, or an older TLS, is explained', async () => {
  const strict = await closing(startWren(1, { globalConfig: tlsConfig('demand') }));
  expect(await refusal(secure({}, { url: strict.url, startTls: true }))).toMatch(/certFile/);
  const old = await closing(
    startWren(1, { globalConfig: `${tlsConfig('never')}\nTLSCipherSuite NORMAL:-VERS-TLS1.3` }),
  );
  expect(await refusal(secure({ minVersion: 'TLSv1.3' }, { url: old.url, startTls: true }))).toMatch(
    /minVersion/,
  );
});

test('the server name is sent in the handshake', async () => {
  const proxy = await closing(startProxy(ldaps));
  await connect({ ...slapd.ldapSettings, ...secure({ serverName: 'ldap.wren.test' }, { url: proxy.url }) });
  expect(proxy.sent().includes('ldap.wren.test')).toBe(true);
});

test('a server that fails verification is sent no bind', async () => {
  // A server of its own, as the shared one may still be logging the binds of an earlier test's pool.
  const address = `127.0.0.1:${await freePort()}`;
  const url = `ldaps://${address}`;
  const server = await closing(startWren(1, { globalConfig: tlsConfig('allow'), listeners: [url] }));
  expect(await refusal(secure({ caFile: stranger.caFile }, { url }))).toMatch(/not trusted/);
  // The log is complete once it shows the end of the connection.
  const acceptedAndClosed = new RegExp(
    `(conn=\\d+) fd=\\d+ ACCEPT .*\\(IP=${address}\\)[^]* \\1 fd=\\d+ closed`,
  );
  await expect.poll(() => server.log()).toMatch(acceptedAndClosed);
  expect(server.log()).not.toContain('BIND');
});

test("logins, callers' connections and the feed all wait for StartTLS", async () => {
  const proxy = await closing(startProxy(slapd.url));
  const { source, read } = await connect({
    ...slapd.ldapSettings,
    ...secure({}, { url: proxy.url, startTls: true }),
  });
  await source.feed!.start();
  for (let round = 0; round < 2; round++) {
    expect(await acceptsBind(source, PIA, 'hush')).toBe(true);
    expect(
      dnsOf(await read([PIA], [], { bindIdentity: { kind: 'user', dn: PIA, password: 'hush' } })),
    ).toEqual([PIA]);
    proxy.cut();
  }
  expect(proxy.sent().toString()).not.toMatch(new RegExp(`hush|${slapd.bindPassword}`));
});

test("a login named EXTERNAL, and an anonymous caller, gain nothing from the gateway's socket", async () => {
  const { source, read } = await connect({ url: ldapi, sasl: 'EXTERNAL', baseDn: B });
  expect(await acceptsBind(source, 'EXTERNAL', 'x')).toBe(false);
  expect(await read([PIA], [], { bindIdentity: { kind: 'anonymous' } })).toEqual([null]);
});

test('a socket URL may hold a base DN', () => {
  expect(parseSettings({ ldap: { url: `${ldapi}/${B}` } }).ldap).toMatchObject({ url: [ldapi], baseDn: [B] });
});

test('log.ldap shows each operation, and no secret', async () => {
  const log = recordingLog();
  // A larger pool grows in the background, and that bind could be logged at any point.
  const ldap = { ...slapd.ldapSettings, pool: { size: 1 } };
  const { source, search, compare } = await connect(ldap, {
    log,
    settings: { log: { ldap: true } },
  });
  await search('(|(uid=pia)(userPassword=hush)(userPassword=hush*)(:2.5.13.17:=hush))');
  await compare(PIA, 'sn', 'hush');
  await acceptsBind(source, 'hush', 'hush');
  const lines = log.lines.map((line) => line.ldap);
  expect(lines[0]).toMatchObject({ operation: 'bind', dn: slapd.bindDn, url: slapd.url, result: 0 });
  expect(lines.slice(-3)).toMatchObject([
    { operation: 'search', dn: B, scope: 'sub', filter: expect.stringContaining('(uid=pia)'), entries: 1 },
    { operation: 'compare', attribute: 'sn', result: 5 },
    { operation: 'bind', result: 34 },
  ]);
  expect(JSON.stringify(log.lines)).not.toMatch(new RegExp(`hush|${slapd.bindPassword}`));
});
