/** Messages for the operator about a failed connection or bind. Each gives the cause and the fix in one sentence. */

import { messageOf, quote } from '../common/errors.js';
import type { ServerAddress } from './address.js';
import { ConnectionLost } from './connection.js';
import type { BindCredentials } from './credentials.js';
import type { LdapResult } from './responses.js';
import { describeResult, RESULT } from './result-codes.js';

const USE_TLS = 'use an ldaps:// URL or --start-tls';

/** Active Directory gives the reason as a Windows error code: `… data 52e, v4563`. */
const WINDOWS_REASONS: Record<string, string> = {
  '525': 'there is no such user: check ldap.bindDn',
  '52e': 'the name or password is wrong: check ldap.bindDn and its password',
  '52f': 'a restriction on the account forbids this kind of logon: lift it, or use another account',
  '530': 'the account may not log on at this hour: widen its logon hours',
  '531': 'the account may not log on from this machine: widen its workstation list',
  '532': 'the password has expired: set a new one',
  '533': 'the account is disabled: enable it, or use another',
  '701': 'the account has expired: extend it, or use another',
  '773': 'the password must be changed before first use: set a new one',
  '775': 'the account is locked out: unlock it, and check the password',
};

/** The step at which a connection failed: opening the socket, plaintext LDAP, the TLS handshake, or after it. */
export type ConnectStage = 'socket' | 'ldap' | 'tls' | 'secured';

export function describeConnectFailure(
  { url, host, scheme }: ServerAddress,
  stage: ConnectStage,
  failure: unknown,
): string {
  const error = failure instanceof ConnectionLost ? failure.cause : failure;
  const { code = '' } = error as NodeJS.ErrnoException;
  if (stage === 'socket') {
    if (scheme === 'ldapi') {
      const hint =
        code === 'EACCES'
          ? 'let this user open it'
          : 'check its path in ldap.url, and that the server is running';
      return `The socket ${quote(host)} cannot be opened (${code}): ${hint}.`;
    }
    if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') {
      return `The host ${quote(host)} was not found: check its spelling in ldap.url.`;
    }
    if (code === 'ECONNREFUSED') {
      return `Nothing is listening at ${url}: check the host and port in ldap.url, and that the server is running.`;
    }
    return `${url} cannot be reached (${code || messageOf(error)}): check ldap.url, any firewall between, and ldap.connectTimeout.`;
  }
  if (code === 'ETIMEDOUT' || code === 'TIMEOUT') {
    return `${url} accepted the connection but did not answer in time: check that the port and scheme in ldap.url are the LDAP server's, or raise ldap.connectTimeout.`;
  }
  if (stage === 'ldap') {
    return `${url} did not answer in LDAP: check the port in ldap.url, and write ldaps:// if it is a TLS port.`;
  }
  // In TLS 1.3 a server rejects a client's certificate only after the handshake.
  if (stage === 'secured') {
    return `${url} closed the connection after the TLS handshake (${code || messageOf(error)}): if it wants a client certificate, set ldap.tls.certFile and keyFile to one that it trusts.`;
  }
  const check = 'check ldap.tls.minVersion, ciphers and certFile against the server';
  const hint =
    scheme === 'ldaps'
      ? `if the port is a plain one, write ldap:// and use --start-tls; else ${check}`
      : check;
  return `TLS with ${url} failed (${code || messageOf(error)}): ${hint}.`;
}

/** For a server that an SRV record named, where there is no `ldap.url` to correct. */
export function describeLocatedConnectFailure(
  address: ServerAddress,
  stage: ConnectStage,
  failure: unknown,
): string {
  if (stage === 'secured') return describeConnectFailure(address, stage, failure);
  const error = failure instanceof ConnectionLost ? failure.cause : failure;
  const { code = messageOf(error) } = error as NodeJS.ErrnoException;
  const { url, host, scheme } = address;
  if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') {
    return `The host ${quote(host)}, from an SRV record of ldap.domain, was not found (${code}): give it an address record, or remove that SRV record.`;
  }
  const orStartTls = scheme === 'ldaps' ? ', or use --start-tls if it has no LDAPS port' : '';
  const [problem, hint] =
    stage === 'tls'
      ? ['failed the TLS handshake', 'check that the server has a certificate']
      : ['does not answer', 'check the server and any firewall between'];
  return `${url}, from an SRV record of ldap.domain, ${problem} (${code}): ${hint}${orStartTls}.`;
}

export function describeStartTlsRefusal(url: string, result: LdapResult): string {
  return `${url} refused StartTLS with ${describeResult(result)}: give the server a certificate, or use its ldaps:// port.`;
}

/**
 * Whether a bind was refused for a wrong name or password, and so may count towards a lockout. Active Directory also
 * answers `invalidCredentials` for other reasons, such as a disabled account.
 */
export function isWrongPassword(result: LdapResult): boolean {
  const subcode = subcodeOf(result);
  const hasOtherReason = subcode in WINDOWS_REASONS && !['525', '52e'].includes(subcode);
  return result.code === RESULT.invalidCredentials && !hasOtherReason;
}

function subcodeOf({ diagnostic }: LdapResult): string {
  return /\bdata ([0-9a-f]{3})\b/.exec(diagnostic)?.[1] ?? '';
}

/** On its LDAPS port, Active Directory binds as the certificate by itself and rejects EXTERNAL (MS-ADTS 5.1.1.2). */
function externalAdvice(url: string, { diagnostic }: LdapResult): string {
  const checkMapping = 'check that the server maps this certificate or user to an account';
  if (!url.startsWith('ldaps:')) return checkMapping;
  const useStartTls = 'Active Directory takes it only after StartTLS, so use an ldap:// URL with --start-tls';
  // The vendor is not known before the bind, but Active Directory's diagnostics begin with a Windows error number.
  return /^[0-9A-F]{8}: /i.test(diagnostic) ? useStartTls : `${checkMapping}; ${useStartTls}`;
}

export function describeBindRefusal(
  url: string,
  { name: bindDn, sasl }: BindCredentials,
  result: LdapResult,
): string {
  if (sasl) {
    const hint =
      sasl === 'PLAIN'
        ? `check the user name in ldap.bindDn and its password, and ${USE_TLS}`
        : externalAdvice(url, result);
    return `${url} refused the SASL ${sasl} bind with ${describeResult(result)}: ${hint}.`;
  }
  const refused = `${url} refused ${bindDn ? `the bind as ${quote(bindDn)}` : 'an anonymous bind'}`;
  switch (result.code) {
    case RESULT.strongerAuthRequired:
    case RESULT.confidentialityRequired:
      return `${refused} without encryption: ${USE_TLS}.`;
    case RESULT.invalidDNSyntax:
      return `${refused}, which it does not accept as a DN: give the account's full DN in ldap.bindDn.`;
    case RESULT.invalidCredentials: {
      const subcode = subcodeOf(result);
      const reason = WINDOWS_REASONS[subcode];
      if (reason) return `${refused} (data ${subcode}), as ${reason}.`;
      const detail = result.diagnostic ? ` (${quote(result.diagnostic)})` : '';
      return `${refused}${detail}, as the name or password is wrong: check ldap.bindDn and its password.`;
    }
    default:
      return `${refused} with ${describeResult(result)}: ${bindDn ? 'check that account on the server' : 'set ldap.bindDn and its password'}.`;
  }
}
