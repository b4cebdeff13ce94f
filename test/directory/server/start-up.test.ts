import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { SetupError } from '../../../src/common/errors.js';
import { startFakeLdap } from '../../servers/fake-ldap.js';
import { freePort } from '../../servers/ports.js';
import { startProxy } from '../../servers/proxy.js';
import type { Slapd } from '../../servers/slapd.js';
import { closing, scratchFolder } from '../../support/cleanup.js';
import { recordingLog } from '../../support/log.js';
import { SAMPLE_SCHEMA_FILE } from '../../support/sample.js';
import { connect, dnsOf, valuesOf } from './client.js';
import { B, PIA, STAFF, startWren } from './wren.js';

const folder = scratchFolder();
const caFile = join(folder, 'cert.pem');
let slapd: Slapd;
let ldaps: string;

beforeAll(async () => {
  const key = join(folder, 'key.pem');
  const request =
    'req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=wren -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', caFile], { stdio: 'ignore' });
  ldaps = `ldaps://127.0.0.1:${await freePort()}`;
  slapd = await startWren(1, {
    globalConfig: `TLSCertificateFile ${caFile}\nTLSCertificateKeyFile ${key}`,
    listeners: [ldaps],
  });
});
afterAll(() => slapd.close());

async function refusal(ldap: object): Promise<string> {
  const error = await connect({ ...slapd.ldapSettings, ...ldap }).catch((error: unknown) => error);
  expect(error).toBeInstanceOf(SetupError);
  return (error as Error).message;
}

test('describes the server', async () => {
  const { serverInfo } = (await connect({ ...slapd.ldapSettings, baseDn: undefined })).source;
  expect(serverInfo).toMatchObject({
    vendor: { name: 'openldap' },
    baseDns: [{ text: B }],
    namingContexts: [B],
    whoAmI: `dn:${slapd.bindDn}`,
    tls: false,
  });
  expect(serverInfo.subschema.objectClass('acmeDevice')).toBeDefined();
});

test('folds nested base DNs, and ties the identity to bases and bind', async () => {
  const described = async (ldap: object) =>
    (await connect({ ...slapd.ldapSettings, ...ldap })).source.serverInfo;
  const folded = await described({ baseDn: [STAFF, B.toUpperCase(), B] });
  expect(folded.baseDns.map(String)).toEqual([B]);
  expect(folded.identity).toBe((await described({})).identity);
  expect(folded.identity).not.toBe((await described({ baseDn: STAFF })).identity);
  expect(folded.identity).not.toBe((await described({ bindDn: PIA, bindPassword: 'hush' })).identity);
});

test.each([
  {
    wrong: 'password',
    ldap: { bindPassword: 'not-it' },
    says: /name or password is wrong: check ldap\.bindDn/,
  },
  { wrong: 'empty password', ldap: { bindPassword: '' }, says: /password/i },
  { wrong: 'bind name', ldap: { bindDn: 'pia@wren.test' }, says: /give the account's full DN/ },
  { wrong: 'base DN', ldap: { baseDn: `ou=no,${B}` }, says: /does not exist .*holds "dc=wren,dc=test"/ },
  { wrong: 'referred base', ldap: { baseDn: `ou=far,${B}` }, says: /is on another server/ },
  { wrong: 'lack of a bind', ldap: { bindDn: undefined, bindPassword: undefined }, says: /set ldap\.bindDn/ },
  {
    wrong: 'authority',
    ldap: { startTls: true },
    says: /from "CN=wren", which is not trusted.*--ca-file/,
  },
  {
    wrong: 'CA file',
    ldap: { startTls: true, tls: { caFile: SAMPLE_SCHEMA_FILE } },
    says: /cannot be used.*ldap\.tls\.caFile/,
  },
])('a wrong $wrong is one sentence with the fix', async ({ ldap, says }) => {
  const message = await refusal(ldap);
  expect(message).toMatch(says);
  expect(message).not.toMatch(/\n|not-it/);
});

test('a wrong port, scheme or name in the URL is explained', async () => {
  const web = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void web.close());
  await once(web, 'listening');
  const at = (port: number) => ({ url: `ldap://127.0.0.1:${port}` });
  expect(await refusal(at(await freePort()))).toMatch(/^Nothing is listening/);
  expect(await refusal(at((web.address() as AddressInfo).port))).toMatch(/did not answer in LDAP/);
  expect(await refusal({ url: ldaps.replace('ldaps', 'ldap') })).toMatch(/write ldaps:\/\//);
  expect(await refusal({ url: slapd.url.replace('ldap', 'ldaps') })).toMatch(/write ldap:\/\//);
  expect(await refusal({ url: ldaps.replace('127.0.0.1', 'localhost'), tls: { caFile } })).toMatch(
    /is for another name/,
  );
});

test.each([
  { way: 'ldaps://', startTls: false, tls: { caFile } },
  { way: 'StartTLS', startTls: true, tls: { caFile } },
  { way: 'StartTLS unverified', startTls: true, tls: { verify: false } },
])('$way hides the password, on a reconnect too', async ({ startTls, tls }) => {
  const proxy = await closing(startProxy(startTls ? slapd.url : ldaps));
  const { read, source } = await connect({ ...slapd.ldapSettings, url: proxy.url, startTls, tls });
  proxy.cut();
  expect(dnsOf(await read([PIA]))).toEqual([PIA]);
  expect(source.serverInfo.tls).toBe(true);
  expect(proxy.sent().includes(slapd.bindPassword)).toBe(false);
});

test('a server without StartTLS is never sent the password', async () => {
  const proxy = await closing(startProxy((await closing(startWren(1))).url));
  expect(await refusal({ url: proxy.url, startTls: true })).toMatch(/refused StartTLS/);
  expect(proxy.sent().includes(slapd.bindPassword)).toBe(false);
});

test('two naming contexts and no default are listed', async () => {
  const databaseConfig = `database ldif\nsuffix "dc=lark,dc=test"\ndirectory ${folder}`;
  const { url } = await closing(startWren(1, { databaseConfig }));
  expect(await refusal({ url, baseDn: undefined })).toMatch(
    /"dc=wren,dc=test", "dc=lark,dc=test".*--base-dn/,
  );
});

test('schema.binary makes an attribute bytes', async () => {
  const { read } = await connect(slapd.ldapSettings, { schema: { binary: ['sn'] } });
  expect(valuesOf((await read([PIA], ['sn']))[0])).toEqual({ sn: [Buffer.from('Aho')] });
});

test('a server that shows no schema gets the standard one and a warning, or the file given', async () => {
  const { url } = await closing(startFakeLdap());
  const log = recordingLog();
  const standard = (await connect({ url }, { log })).source.serverInfo.subschema;
  expect(standard.attribute('objectGUID')?.kind).toBe('guid');
  const given = await connect({ url }, { log, schema: { subschema: SAMPLE_SCHEMA_FILE } });
  expect(given.source.serverInfo.subschema.objectClass('acmeDevice')).toBeDefined();
  expect(log.lines.filter(({ level }) => level >= 40)).toMatchObject([
    { msg: expect.stringContaining('standard definitions') },
  ]);
});
