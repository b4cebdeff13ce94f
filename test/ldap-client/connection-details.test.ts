// What `directory` says of the connection, an encrypted client key, and channel bindings of real certificates.

import { createHash, X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { serverEndPointBinding } from '../../src/ldap-client/channel-binding.js';
import { connect } from '../directory/server/client.js';
import { type Authority, type Issued, makeAuthority } from '../servers/certificates.js';
import { freePort } from '../servers/ports.js';
import { run } from '../servers/programs.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { startGateway, type TestGateway } from '../support/gateway.js';

const KEY = 'a-key-for-the-admin-that-is-long-enough';

let authority: Authority;
let own: Issued;
let slapd: Slapd;
let url: string;
let gateway: TestGateway;

beforeAll(async () => {
  authority = await makeAuthority('Example CA');
  own = await authority.issue('/O=Example/CN=ldap', 'IP:127.0.0.1');
  url = `ldaps://127.0.0.1:${await freePort()}`;
  slapd = await startSlapd({
    globalConfig: `TLSCACertificateFile ${authority.caFile}\nTLSCertificateFile ${own.certFile}\nTLSCertificateKeyFile ${own.keyFile}\nTLSVerifyClient allow`,
    listeners: [url],
  });
  gateway = await startGateway({
    ldap: {
      ...slapd.ldapSettings,
      url,
      tls: { caFile: authority.caFile, ciphers: 'TLS_AES_128_GCM_SHA256' },
    },
    auth: {
      anonymous: true,
      apiKeys: [{ name: 'monitor', key: KEY, roles: ['admin'] }],
      rules: [
        { to: 'anonymous', can: 'read' },
        { to: 'admin', can: 'admin' },
      ],
    },
  });
});
afterAll(async () => {
  await gateway.close();
  await slapd.close();
  authority.remove();
});

test('an admin sees the protocol, the cipher and the certificate', async () => {
  const certificate = new X509Certificate(readFileSync(own.certFile));
  const { data } = await gateway.query(
    '{ directory { connection { url sealed principal tlsProtocol tlsCipher certificate { subject issuer subjectAltName validTo fingerprint pem } } } }',
    {},
    { authorization: `Bearer ${KEY}` },
  );
  expect(data.directory.connection).toEqual({
    url,
    sealed: false,
    principal: null,
    tlsProtocol: 'TLSv1.3',
    tlsCipher: 'TLS_AES_128_GCM_SHA256',
    certificate: {
      subject: 'CN=ldap,O=Example',
      issuer: 'CN=Example CA',
      subjectAltName: 'IP Address:127.0.0.1',
      validTo: new Date(certificate.validTo).toISOString(),
      fingerprint: certificate.fingerprint256,
      pem: certificate.toString(),
    },
  });
});

test('other callers see only the features and the versions of LDAP', async () => {
  const { data, errors } = await gateway.query(
    '{ directory { features ldapVersions vendorVersion connection { url } } }',
  );
  const rootDse = await slapd.ldapsearch(['-b', '', '-s', 'base', 'supportedFeatures']);
  const features = rootDse.match(/(?<=supportedFeatures: ).*/g);
  expect(data.directory).toEqual({ features, ldapVersions: [3], vendorVersion: null, connection: null });
  expect(errors!.map(({ extensions }) => extensions.code)).toEqual(['FORBIDDEN', 'FORBIDDEN']);
});

test('an encrypted client key needs its passphrase, which no error repeats', async () => {
  const { certFile, keyFile: plain } = await authority.issue('/CN=client');
  const [keyFile, keyPassphraseFile] = [`${plain}.encrypted`, `${plain}.passphrase`];
  await run('openssl', ['pkey', '-in', plain, '-aes256', '-passout', 'pass:open sesame', '-out', keyFile]);
  writeFileSync(keyPassphraseFile, 'open sesame\n');
  const open = (tls: object) =>
    connect({ url, sasl: 'EXTERNAL', tls: { caFile: authority.caFile, certFile, keyFile, ...tls } });

  expect((await open({ keyPassphraseFile })).source.serverInfo.whoAmI).toBe('dn:cn=client');
  for (const tls of [{}, { keyPassphrase: 'open barley' }]) {
    const message = await open(tls).catch(String);
    expect(message).toContain('ldap.tls.keyPassphrase');
    expect(message).not.toContain('barley');
  }
});

test.each([
  { signed: '-newkey rsa:1024 -sha1', hash: 'sha256' },
  { signed: '-newkey rsa:1024 -sha512', hash: 'sha512' },
  { signed: '-newkey rsa:1024 -sha384 -sigopt rsa_padding_mode:pss', hash: 'sha384' },
  { signed: '-newkey ec -pkeyopt ec_paramgen_curve:P-256 -sha384', hash: 'sha384' },
])('the channel binding of a certificate made with $signed uses $hash', async ({ signed, hash }) => {
  const request = ['req', '-x509', '-nodes', '-subj', '/CN=a', '-keyout', `${own.keyFile}.unused`];
  const { raw } = new X509Certificate(await run('openssl', [...request, ...signed.split(' ')]));
  expect(serverEndPointBinding(raw).toString('latin1')).toBe(
    `tls-server-end-point:${createHash(hash).update(raw).digest().toString('latin1')}`,
  );
});
