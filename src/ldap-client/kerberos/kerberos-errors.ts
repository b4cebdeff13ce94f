/** Messages for the operator about a failed Kerberos bind. Each gives the cause and the fix in one sentence. */

import { messageOf, quote } from '../../common/errors.js';
import type { LdapResult } from '../responses.js';
import { describeResult, isOutage, RESULT } from '../result-codes.js';
import { GssError } from './gss.js';
import { KerberosFailure } from './kerberos-failure.js';

/** Offsets in MIT's table of errors. Those below 128 are the protocol's (RFC 4120, section 7.5.9). */
const CODE = {
  clientUnknown: 6,
  serviceUnknown: 7,
  neverValid: 11,
  clientRevoked: 18,
  preauthenticationFailed: 24,
  badIntegrity: 31,
  ticketExpired: 32,
  ticketNotYetValid: 33,
  clockSkew: 37,
  notInCache: 141,
  replyClockSkew: 148,
  realmUnknown: 154,
  kdcUnreachable: 156,
  noCache: 195,
  kdcUnresolved: 220,
  noDefaultRealm: 224,
};

const FIX_CLOCKS = 'synchronise the clocks of this machine, the KDC and the LDAP server, as with NTP';

interface Attempt {
  readonly keytabFile: string | undefined;
  readonly principal: string | undefined;
  readonly url: string;
  /** The server's principal, with no realm. */
  readonly service: string;
}

/** Whether the KDC refused the keytab's key, which counts towards locking the account. */
export function isWrongKey(error: unknown): boolean {
  return (
    error instanceof GssError &&
    [CODE.preauthenticationFailed, CODE.badIntegrity].includes(error.kerberosCode)
  );
}

export function isKdcUnavailable(error: unknown): boolean {
  return (
    error instanceof GssError &&
    [CODE.kdcUnreachable, CODE.kdcUnresolved, CODE.realmUnknown].includes(error.kerberosCode)
  );
}

export function kdcUnavailable(reason: string): KerberosFailure {
  return new KerberosFailure(
    `No Kerberos KDC answered (${reason}): check the realm's kdc in krb5.conf or its _kerberos records in DNS, and any firewall between.`,
    true,
  );
}

export function wrongKey(principal: string | undefined): KerberosFailure {
  return new KerberosFailure(
    `The KDC refused the key of ${nameOf(principal)} in ldap.keytabFile, which is probably older than the account's password: export the keytab again.`,
  );
}

function nameOf(principal: string | undefined): string {
  return principal === undefined ? 'the principal' : quote(principal);
}

/** For a failure of the Kerberos library. */
export function toKerberosFailure(error: unknown, attempt: Attempt): KerberosFailure {
  if (error instanceof KerberosFailure) return error;
  if (isKdcUnavailable(error)) return kdcUnavailable(messageOf(error));
  const code = error instanceof GssError ? error.kerberosCode : undefined;
  return new KerberosFailure(describe(code, messageOf(error), attempt));
}

function describe(code: number | undefined, reason: string, attempt: Attempt): string {
  const { keytabFile, principal, url, service } = attempt;
  switch (code) {
    case CODE.clockSkew:
    case CODE.replyClockSkew:
    case CODE.ticketNotYetValid:
    case CODE.neverValid:
      return `A clock is too far off for Kerberos (${reason}): ${FIX_CLOCKS}.`;
    case CODE.serviceUnknown:
      return `The KDC has no service principal ${quote(service)} for ${url}: name the server by its own full host name, or add that principal (setspn on Active Directory, kadmin elsewhere).`;
    case CODE.clientUnknown:
      return `The KDC does not know ${nameOf(principal)}: correct ldap.principal, or export a keytab for an account that exists.`;
    case CODE.clientRevoked:
      return `The KDC says that the account of ${nameOf(principal)} is disabled or locked out: enable or unlock it.`;
    case CODE.noDefaultRealm:
      return 'Kerberos has no default realm: write ldap.principal as name@REALM.';
    case CODE.noCache:
    case CODE.notInCache:
    case CODE.ticketExpired:
      if (keytabFile === undefined)
        return `The ticket cache has no valid ticket${principal === undefined ? '' : ` for ${quote(principal)}`}: run kinit, or set ldap.keytabFile.`;
      if (code === CODE.ticketExpired) return `A new Kerberos ticket has already expired: ${FIX_CLOCKS}.`;
      return `The keytab ${quote(keytabFile)} has no key for ${principal === undefined ? 'any principal' : quote(principal)}: set ldap.principal to a name that "klist -k" lists in it, in the same case, or export the keytab again.`;
    default:
      return `The Kerberos bind to ${url} failed (${reason}): run with KRB5_TRACE=/dev/stderr to see each step.`;
  }
}

/** For a bind that the server refused. */
export function gssapiRefusal(
  result: LdapResult,
  { url, service }: Attempt,
  inTls: boolean,
): KerberosFailure {
  const refused = `${url} refused the SASL GSSAPI bind with ${describeResult(result)}`;
  return new KerberosFailure(`${refused}: ${adviceFor(result, service, inTls)}.`, isOutage(result));
}

function adviceFor(result: LdapResult, service: string, inTls: boolean): string {
  const { code, diagnostic } = result;
  if (isOutage(result)) return 'try again shortly';
  // Active Directory gives Windows error numbers: SEC_E_TIME_SKEW, ERROR_TIME_SKEW and SEC_E_BAD_BINDINGS.
  if (/clock skew|not yet valid|ticket expired|80090324|data 576\b/i.test(diagnostic))
    return `a clock is too far off, so ${FIX_CLOCKS}`;
  if (/channel binding|80090346/i.test(diagnostic))
    return 'connect to the server itself, and not through a proxy that ends TLS';
  if (code === RESULT.authMethodNotSupported)
    return "install the server's GSSAPI mechanism and give it a keytab, or use another kind of bind";
  if (code === RESULT.strongerAuthRequired || code === RESULT.confidentialityRequired) {
    return inTls
      ? 'it takes Kerberos only when sealed, so use ldap:// without ldap.startTls'
      : 'use an ldaps:// URL or --start-tls';
  }
  // slapd answers both causes with the same text.
  return `either a clock is too far off, so ${FIX_CLOCKS}, or the server's keytab needs the current key of ${quote(service)}`;
}
