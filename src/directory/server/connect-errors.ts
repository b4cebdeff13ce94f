/** Why a connection could not be made, and the mend, each in one sentence for the operator. */

import { messageOf, quote } from '../../ldap/errors.js';
import { ConnectionLost } from './connection.js';
import type { Result } from './responses.js';
import { describeResult, RESULT } from './result-codes.js';

const USE_TLS = 'use an ldaps:// URL or --start-tls';

/** Active Directory gives the reason as a Windows error code: `… data 52e, v4563`. */
const WINDOWS_REASONS: Record<string, string> = {
  '525': 'there is no such user: check ldap.bindDn',
  '52e': 'the name or password is wrong: check ldap.bindDn and its password',
  '52f': 'a restriction on the account bars this kind of logon: lift it, or use another account',
  '530': 'the account may not log on at this hour: widen its logon hours',
  '531': 'the account may not log on from this machine: widen its workstation list',
  '532': 'the password has expired: set a new one',
  '533': 'the account is disabled: enable it, or use another',
  '701': 'the account has expired: extend it, or use another',
  '773': 'the password must be changed before first use: set a new one',
  '775': 'the account is locked out: unlock it, and check the password',
};

export function cannotConnect(
  { url, host, ldaps }: { url: string; host: string; ldaps: boolean },
  stage: 'tcp' | 'tls' | 'ldap',
  failure: unknown,
): string {
  const error = failure instanceof ConnectionLost ? failure.cause : failure;
  const { code = '' } = error as NodeJS.ErrnoException;
  if (stage === 'tcp') {
    if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') {
      return `The host ${quote(host)} was not found: check its spelling in ldap.url.`;
    }
    if (code === 'ECONNREFUSED') {
      return `Nothing is listening at ${url}: check the host and port in ldap.url, and that the server is running.`;
    }
    return `${url} cannot be reached (${code || messageOf(error)}): check ldap.url, any firewall between, and ldap.connectTimeout.`;
  }
  if (code === 'ETIMEDOUT' || code === 'TIMEOUT') {
    return `${url} took the connection but did not answer in time: check that the port and scheme in ldap.url are the LDAP server's, or raise ldap.connectTimeout.`;
  }
  if (stage === 'ldap') {
    return `${url} did not answer in LDAP: check the port in ldap.url${ldaps ? '' : ', and write ldaps:// if it is a TLS port'}.`;
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const { reason } = error as { reason: string };
    return `The certificate of ${url} is for another name (${reason.trim()}): put a name that it holds in ldap.url.`;
  }
  if (code === 'CERT_HAS_EXPIRED' || code === 'CERT_NOT_YET_VALID') {
    return `The certificate of ${url} is out of date (${messageOf(error)}): renew it, or check this machine's clock.`;
  }
  if (/CERT|UNABLE_TO_|INVALID_CA/.test(code) && !code.startsWith('ERR_SSL')) {
    return `The certificate of ${url} is not trusted (${messageOf(error)}): give its authority's certificate with --ca-file or ldap.tls.caFile.`;
  }
  const mend = ldaps
    ? 'if the port is a plain one, write ldap:// and use --start-tls'
    : "check the server's TLS settings";
  return `TLS with ${url} failed (${code || messageOf(error)}): ${mend}.`;
}

export function startTlsRefused(url: string, result: Result): string {
  return `${url} refused StartTLS with ${describeResult(result)}: give the server a certificate, or use its ldaps:// port.`;
}

export function bindRefused(url: string, bindDn: string, result: Result): string {
  const refused = `${url} refused ${bindDn ? `the bind as ${quote(bindDn)}` : 'an anonymous bind'}`;
  switch (result.code) {
    case RESULT.strongerAuthRequired:
    case RESULT.confidentialityRequired:
      return `${refused} without encryption: ${USE_TLS}.`;
    case RESULT.invalidDNSyntax:
      return `${refused}, which it does not take for a DN: give the account's full DN in ldap.bindDn.`;
    case RESULT.invalidCredentials: {
      const subcode = /\bdata ([0-9a-f]{3})\b/.exec(result.diagnostic)?.[1] ?? '';
      const reason = WINDOWS_REASONS[subcode];
      if (reason) return `${refused} (data ${subcode}), as ${reason}.`;
      const detail = result.diagnostic ? ` (${quote(result.diagnostic)})` : '';
      return `${refused}${detail}, as the name or password is wrong: check ldap.bindDn and its password.`;
    }
    default:
      return `${refused} with ${describeResult(result)}: ${bindDn ? 'check that account on the server' : 'set ldap.bindDn and its password'}.`;
  }
}
