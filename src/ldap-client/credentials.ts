import type { Settings } from '../config/settings.js';
import { SetupError } from '../common/errors.js';
import { parseServerAddress, usesTls } from './address.js';
import { bindRequest, saslBindRequest, type LdapRequest } from './requests.js';

export interface BindCredentials {
  /** Empty for an anonymous bind and for SASL EXTERNAL and GSSAPI. */
  readonly name: string;
  readonly password: string;
  readonly sasl?: 'EXTERNAL' | 'PLAIN' | 'GSSAPI' | undefined;
  /** The credentials are a caller's, so a refused bind says nothing about the server's health. */
  readonly isCallerBind?: boolean;
  /** Chooses the password for `send` to bind with, instead of `password`. It may also reject without any bind. */
  readonly passwordGuard?:
    { bind(url: string, send: (password: string) => Promise<void>): Promise<void> } | undefined;
}

/** slapd closes the connection on a large request from an unbound client, which would look like an outage. */
const MAX_CREDENTIAL_LENGTH = 8192;

/** The service account's credentials. Throws a `SetupError` if the settings for them are inconsistent. */
export function serviceCredentials(ldap: Settings['ldap']): BindCredentials {
  const { bindDn: name = '', bindPassword: password = '', sasl } = ldap;
  if (name && !password) {
    // A server would treat this as an anonymous bind, and report success (RFC 4513, section 5.1.2).
    throw new SetupError(
      'ldap.bindDn is set but its password is empty: give --bind-password-file or ldap.bindPassword.',
    );
  }
  if (sasl === 'PLAIN' && !name) {
    throw new SetupError('ldap.sasl: PLAIN needs a user name in ldap.bindDn, and its password.');
  }
  if (sasl === 'EXTERNAL') {
    if (name) throw new SetupError('ldap.sasl: EXTERNAL takes no name or password: remove ldap.bindDn.');
    if (ldap.domain !== undefined && !ldap.tls.certFile) {
      throw new SetupError(
        'ldap.sasl: EXTERNAL has no identity to offer: set ldap.tls.certFile and keyFile.',
      );
    }
    const withoutIdentity = [...ldap.url, ...ldap.followReferrals]
      .map(parseServerAddress)
      .find((address) => address.scheme !== 'ldapi' && !(usesTls(address, ldap) && ldap.tls.certFile));
    if (withoutIdentity) {
      throw new SetupError(
        `ldap.sasl: EXTERNAL has no identity to offer ${withoutIdentity.url}: use ldapi://, or TLS with ldap.tls.certFile and keyFile.`,
      );
    }
  }
  return { name, password, sasl };
}

/**
 * Whether a caller's name and password may be sent in a bind. An empty one makes the bind anonymous (RFC 4513,
 * section 5.1), and a server written in C may ignore whatever follows a NUL.
 */
export function isSafeToBind(name: string, password: string): boolean {
  return [name.trim(), password].every(
    (text) => text !== '' && text.length <= MAX_CREDENTIAL_LENGTH && !text.includes('\0'),
  );
}

export function bindRequestFor({ name, password, sasl, isCallerBind }: BindCredentials): LdapRequest {
  // The credentials of PLAIN are in RFC 4616, section 2, and those of EXTERNAL in RFC 4422, appendix A.
  const request = sasl
    ? saslBindRequest(sasl, sasl === 'PLAIN' ? `\0${name}\0${password}` : '')
    : bindRequest(name, password);
  // A caller's name is not logged, as people sometimes type their password in its place.
  return { ...request, summary: { operation: 'bind', dn: isCallerBind ? undefined : name } };
}
