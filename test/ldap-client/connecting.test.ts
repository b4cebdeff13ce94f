// The parts of discovery and Kerberos that need no server.

import { describe, expect, test } from 'vitest';
import { layerOf } from '../../src/config/layer.js';
import { mergeLayers } from '../../src/config/merge-layers.js';
import { parseSettings, resolveSettings } from '../../src/config/settings.js';
import { SecurityLayer } from '../../src/ldap-client/security-layer.js';
import { locateServers } from '../../src/ldap-client/srv-records.js';

const domain = 'example.com';

describe('settings', () => {
  test.each([
    { ldap: { domain, url: 'a' }, says: 'cannot be used together' },
    { ldap: { domain: 'ldaps://example.com' }, says: 'not a DNS domain' },
    { ldap: { domain: '192.0.2.1' }, says: 'not a DNS domain' },
    { ldap: { domain, tls: { verify: false } }, says: 'needs certificates to be verified' },
    { ldap: { domain, tls: { serverName: 'a' } }, says: 'Remove ldap.tls.serverName' },
    { ldap: { domain, site: 'a.b' }, says: "not a site's name" },
    { ldap: { domain, dnsServers: 'ns.example.com' }, says: 'not an IP address' },
    { ldap: { domain, dnsServers: '192.0.2.1:0' }, says: 'not an IP address' },
    { ldap: { url: 'a', site: 'Lisbon' }, says: 'needs ldap.domain' },
    { ldap: { domain, keytabFile: 'a' }, says: 'Set ldap.sasl: GSSAPI' },
    { ldap: { domain, principal: 'a' }, says: 'Set ldap.sasl: GSSAPI' },
    { ldap: { domain, sasl: 'GSSAPI', bindDn: 'a', bindPassword: 'b' }, says: 'Remove ldap.bindDn' },
    { ldap: { url: 'ldapi:///', sasl: 'GSSAPI' }, says: 'needs a host name' },
    { ldap: { url: 'a', tls: { keyPassphrase: 'b' } }, says: 'needs ldap.tls.keyFile' },
  ])('$ldap is refused', ({ ldap, says }) => {
    expect(() => parseSettings({ ldap })).toThrow(says);
  });

  test('names and addresses are normalised', () => {
    const { ldap } = parseSettings({
      ldap: { domain: 'Example.COM.', dnsServers: ['::1', '127.0.0.1:5353'] },
    });
    expect(ldap).toMatchObject({ domain, dnsServers: ['[::1]:53', '127.0.0.1:5353'] });
  });

  test.each([{ ldap: { url: 'a' } }, { ldif: 'a.ldif' }])(
    '%j in a higher layer replaces the domain',
    (layer) => {
      const { ldap } = resolveSettings(
        mergeLayers([{ ldap: { domain, site: 'Lisbon' } }, layer].map((each) => layerOf(each))),
      );
      expect([ldap.domain, ldap.site]).toEqual([undefined, undefined]);
    },
  );
});

describe('an SRV target', () => {
  const locate = (name: string, port = 389) =>
    locateServers(
      { resolveSrv: async () => [{ name, port, priority: 0, weight: 0 }] },
      { domain, startTls: false },
    );

  test.each([
    { name: 'DC1.Example.com.', port: 389, url: 'ldaps://dc1.example.com:636' },
    { name: 'example.com', port: 3268, url: 'ldaps://example.com:3269' },
    { name: 'a.b.example.com', port: 1636, url: 'ldaps://a.b.example.com:1636' },
  ])('$name at $port is $url', async ({ name, port, url }) => {
    expect((await locate(name, port)).servers).toEqual([{ url, rank: 0 }]);
  });

  test.each([
    'notexample.com',
    'example.com.other.test',
    'other.test/.example.com',
    'other.test#.example.com',
    'other\\.example.com',
    'a@b.example.com',
  ])('%s is outside the domain', (name) => expect(locate(name)).rejects.toThrow('outside that domain'));

  test('"." is no server', () => expect(locate('')).rejects.toThrow('no SRV record'));
});

describe('a security layer', () => {
  const createLayer = () =>
    new SecurityLayer({
      maxMessageBytes: 7,
      wrap: (message) => Buffer.from(message.toString('hex')),
      unwrap: (buffer) => Buffer.from(buffer.toString(), 'hex'),
      release() {},
    });

  test('restores a stream, however it is split into chunks', () => {
    const text = 'a message that takes several buffers';
    const encoded = createLayer().encode(Buffer.from(text));
    for (let size = 1; size <= encoded.length; size++) {
      const [layer, parts] = [createLayer(), [] as Buffer[]];
      for (let at = 0; at < encoded.length; at += size) layer.decode(encoded.subarray(at, at + size), parts);
      expect(parts.map(String)).toEqual(text.match(/.{1,7}/g));
    }
  });

  test('refuses a plain LDAP message', () => {
    expect(() => createLayer().decode(Buffer.from('300c020101', 'hex'), [])).toThrow('not sealed');
  });
});
