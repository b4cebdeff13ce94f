import { z } from 'zod';
import { dnsDomain, dnsServer, ldapUrl, siteName } from '../addresses.js';
import { optional, secret, section, setting } from '../declare.js';
import {
  boolean,
  dn,
  filePath,
  integer,
  listOf,
  oneOf,
  text,
  timeout,
  identifier,
} from '../setting-types.js';
import { writeControls } from './write-controls.js';

const ldifPath = filePath.schema.refine(
  // The message does not quote the value, as LDIF may hold passwords.
  (path) => !/\n./.test(path),
  'This is not a path. Write inline LDIF as { text: … }.',
);

const ldifInput = z.union([ldifPath, z.strictObject({ text: z.string() })], {
  error: 'It takes a path, or a map whose only key is text.',
});

export const ldif = setting(
  { ...listOf({ ...filePath, schema: ldifInput }), name: 'list of paths or texts' },
  [],
  'LDIF to serve in place of a server: files, folders of them, or inline as `{ text }`. The files are never changed.',
  { flag: '--ldif <path>' },
);

export const writes = setting(
  boolean,
  false,
  'Adds the mutations that change the directory. `auth.rules` decides who may use them or, with `auth.actAs`, the directory does. LDIF is changed in memory only.',
);

export const ldap = section({
  url: setting(
    listOf(ldapUrl),
    [],
    'The servers, as `ldap://`, `ldaps://`, `ldapi://` or a bare host, tried in order. A DN in the path is used as `baseDn`.',
    { flag: '--ldap-url <url>' },
  ),
  domain: optional(
    dnsDomain,
    'In place of `url`: a DNS domain whose SRV records name the servers. Every connection is then encrypted.',
    { flag: '--domain <domain>' },
  ),
  site: optional(siteName, 'The Active Directory site whose servers are tried first, with `domain`.', {
    needsServer: true,
  }),
  dnsServers: setting(
    { ...listOf(dnsServer), name: 'list of addresses' },
    [],
    "The DNS servers for SRV records and LDAP servers' host names, as `address` or `address:port`. By default, the system's.",
    { needsServer: true },
  ),
  balance: setting(
    oneOf('failover', 'roundRobin'),
    'failover',
    'Whether reads go to the first healthy server, or to each in turn.',
  ),
  vendor: setting(
    oneOf('auto', 'openldap', '389', 'activeDirectory', 'generic'),
    'auto',
    'The kind of server; `auto` detects it from the root DSE.',
  ),
  bindDn: optional(
    text,
    'The service account to bind as: a DN, `user@domain` or `DOMAIN\\user`. By default, the bind is anonymous.',
    {
      flag: '--bind-dn <dn>',
      needsServer: true,
    },
  ),
  ...secret('bindPassword', 'The password of `bindDn`.', {
    fileFlag: '--bind-password-file <file>',
    needsServer: true,
  }),
  sasl: optional(
    oneOf('EXTERNAL', 'PLAIN', 'GSSAPI'),
    'Bind by SASL: `EXTERNAL` as the client certificate or the user of an `ldapi://` socket, `PLAIN` with a user name in `bindDn`, `GSSAPI` with Kerberos.',
    { needsServer: true },
  ),
  keytabFile: optional(
    filePath,
    'The Kerberos keytab for `sasl: GSSAPI`. By default, the ticket cache is used.',
    {
      needsServer: true,
    },
  ),
  principal: optional(
    text,
    'The Kerberos principal to bind as. By default, the first in the keytab, or that of the ticket cache.',
    { needsServer: true },
  ),
  baseDn: setting(
    listOf(dn),
    [],
    "Nothing outside these DNs is served. If it is not set, the server's default or only naming context is used.",
    { flag: '--base-dn <dn>' },
  ),
  startTls: setting(boolean, false, 'Secure `ldap://` connections with StartTLS.', {
    flag: '--start-tls',
    needsServer: true,
  }),
  tls: section({
    verify: setting(boolean, true, "Check the server's certificate and name.", { needsServer: true }),
    caFile: optional(filePath, 'The certificate authorities to trust, as PEM.', {
      flag: '--ca-file <file>',
      needsServer: true,
    }),
    caDir: optional(filePath, 'A folder of certificate authorities to trust.', { needsServer: true }),
    crlFile: optional(filePath, 'Revocation lists, one from each authority of the chain.', {
      needsServer: true,
    }),
    certFile: optional(filePath, 'A client certificate, as PEM.', { needsServer: true }),
    keyFile: optional(filePath, 'The key of the client certificate, as PEM.', { needsServer: true }),
    ...secret('keyPassphrase', 'The passphrase of `keyFile`, if it is encrypted.', { needsServer: true }),
    serverName: optional(
      text,
      'The name to ask for (SNI) and to expect in the certificate, if it is not the host.',
      { needsServer: true },
    ),
    minVersion: optional(
      oneOf('TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'),
      "The oldest TLS version to accept. The default is Node's, TLSv1.2.",
      { needsServer: true },
    ),
    ciphers: optional(text, 'The ciphers to offer, as an OpenSSL cipher list.', { needsServer: true }),
  }),
  pool: section({
    size: setting(integer(1), 8, 'The maximum number of connections to each server.'),
    idleTimeout: setting(timeout, '3m', 'How long an unused connection stays open.'),
  }),
  connectTimeout: setting(timeout, '3s', 'How long connecting may take.'),
  timeout: setting(timeout, '10s', 'How long one LDAP operation may take.'),
  overSizeLimit: setting(
    oneOf('fail', 'split'),
    'fail',
    "What a search does at the server's size limit; `split` divides it by ranges of `entryUUID`.",
  ),
  followReferrals: setting(
    listOf(ldapUrl),
    [],
    'The only servers that a referral may lead to. They are sent the same credentials.',
    { needsServer: true },
  ),
  passwordPolicyDn: optional(
    dn,
    "The default password policy of OpenLDAP (`ppolicy_default`) or of LDIF. Without it, a server's `signIn` fields that depend on it are null.",
  ),
  allowedControls: setting(listOf(identifier), [], 'The OIDs of the controls that a query may send.'),
  allowedWriteControls: setting(
    writeControls,
    [],
    'The OIDs of the controls that `addEntry`, `modifyEntry`, `moveEntry` and `deleteEntry` may send.',
    { needsServer: true },
  ),
});
