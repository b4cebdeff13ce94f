/** Rejects `ldap` settings that are each valid but do not work together. */
import { SetupError } from '../../common/errors.js';
import type { Settings } from '../settings-schema.js';

function* findProblems(ldap: Settings['ldap']): Iterable<string> {
  if (ldap.domain !== undefined) {
    // Either would let whoever answers DNS queries choose which server gets the passwords.
    if (!ldap.tls.verify)
      yield 'ldap.domain needs certificates to be verified, as DNS can be forged. Remove ldap.tls.verify: false and give --ca-file, or list the servers in ldap.url.';
    if (ldap.tls.serverName !== undefined)
      yield "With ldap.domain, each certificate is checked against its own server's name. Remove ldap.tls.serverName, or list the servers in ldap.url.";
  }
  if (ldap.sasl !== 'GSSAPI') {
    // The bind would be anonymous, or as another account.
    for (const key of ['keytabFile', 'principal'] as const)
      if (ldap[key] !== undefined) yield `ldap.${key} is for Kerberos. Set ldap.sasl: GSSAPI as well.`;
    return;
  }
  if (ldap.bindDn)
    yield 'ldap.sasl: GSSAPI takes no name or password. Remove ldap.bindDn, and name the account in ldap.principal.';
  if ([...ldap.url, ...ldap.followReferrals].some((url) => url.startsWith('ldapi:')))
    yield 'ldap.sasl: GSSAPI needs a host name, which ldapi:// lacks. Use ldap://, or ldap.sasl: EXTERNAL.';
}

export function checkLdap({ ldap }: Settings): void {
  const [problem] = findProblems(ldap);
  if (problem !== undefined) throw new SetupError(problem);
}
