/** The type of `directory.connection`. */

import type { X509Certificate } from 'node:crypto';
import type { ObjectRef } from '@pothos/core';
import type { ConnectionSecurity } from '../../ldap-client/connection.js';
import type { Builder, Types } from '../builder.js';

export function declareConnectionSecurity(builder: Builder): ObjectRef<Types, ConnectionSecurity> {
  const required = { nullable: false } as const;
  const certificate = builder.objectRef<X509Certificate>('ServerCertificate').implement({
    description: "An LDAP server's TLS certificate.",
    fields: (t) => ({
      subject: t.string({ ...required, resolve: ({ subject }) => printName(subject) }),
      issuer: t.string({ ...required, resolve: ({ issuer }) => printName(issuer) }),
      subjectAltName: t.exposeString('subjectAltName', {
        description: 'Such as `DNS:ldap.example.com, IP Address:192.0.2.1`.',
      }),
      serialNumber: t.exposeString('serialNumber', { ...required, description: 'In hexadecimal.' }),
      validFrom: t.field({
        ...required,
        type: 'DateTime',
        resolve: ({ validFrom }) => new Date(validFrom).toISOString(),
      }),
      validTo: t.field({
        ...required,
        type: 'DateTime',
        resolve: ({ validTo }) => new Date(validTo).toISOString(),
      }),
      fingerprint: t.exposeString('fingerprint256', { ...required, description: 'SHA-256.' }),
      pem: t.string({ ...required, resolve: (each) => each.toString() }),
    }),
  });
  return builder.objectRef<ConnectionSecurity>('ConnectionSecurity').implement({
    description: 'How one connection to an LDAP server is protected.',
    fields: (t) => ({
      url: t.exposeString('url', required),
      tlsProtocol: t.string({
        description: 'Such as `TLSv1.3`. Null without TLS.',
        resolve: ({ tls }) => tls?.protocol,
      }),
      tlsCipher: t.string({
        description: 'The IANA name of the cipher suite.',
        resolve: ({ tls }) => tls?.cipher,
      }),
      certificate: t.field({ type: certificate, resolve: ({ tls }) => tls?.certificate }),
      sealed: t.exposeBoolean('isSealed', { ...required, description: 'Whether Kerberos encrypts it.' }),
      principal: t.exposeString('principal', { description: 'The Kerberos principal that it is bound as.' }),
    }),
  });
}

/** Node gives one RDN on each line, with the most significant first, and leaves an empty name undefined. */
function printName(lines: string | undefined): string {
  return (lines ?? '').split('\n').reverse().join(',');
}
