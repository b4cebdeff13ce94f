/** The DNS, Address, TLS and Bind checks, from one connection to each server. */

import type { Settings } from '../../config/settings.js';
import { type ServerAddress, parseServerAddress, usesTls } from '../../ldap-client/address.js';
import { BindRefused, Connector, NoLdapResponse } from '../../ldap-client/connect.js';
import { type BindCredentials, serviceCredentials } from '../../ldap-client/credentials.js';
import type { ConnectionSecurity } from '../../ldap-client/connection.js';
import { createResolver } from '../../ldap-client/dns.js';
import { KerberosFailure } from '../../ldap-client/kerberos/kerberos-failure.js';
import { RESULT } from '../../ldap-client/result-codes.js';
import { locateServers } from '../../ldap-client/srv-records.js';
import { quote } from '../../common/errors.js';
import { DAY_MS } from '../../ldap/times.js';
import { failure, type Finding } from './finding.js';

type Ldap = Settings['ldap'];

const RENEW_WITHIN_MS = 30 * DAY_MS;
const NEVER_ABORTED = new AbortController().signal;

/** Returns the URLs of the servers that accepted the bind. */
export async function* checkConnections({ ldap, auth }: Settings): AsyncGenerator<Finding, string[]> {
  const urls = ldap.domain === undefined ? ldap.url : yield* checkDns(ldap, ldap.domain);
  const bindsCallers = auth.login !== undefined || auth.actAs === 'anonymous';
  const bound: string[] = [];
  let connector: Connector;
  let credentials: BindCredentials | undefined;
  try {
    connector = new Connector(ldap, () => undefined);
  } catch (error) {
    yield failure('TLS', error);
    return bound;
  }
  try {
    credentials = serviceCredentials(ldap);
  } catch (error) {
    yield failure('Bind', error);
  }

  for (const address of [...new Set(urls)].map(parseServerAddress)) {
    const { url } = address;
    const reached: Finding = { check: 'Address', status: 'ok', message: `${url} accepts connections.` };
    try {
      const connection = await connector.connect(address, credentials, NEVER_ABORTED);
      const { security } = connection;
      connection.close();
      const tls =
        security?.isSealed && bindsCallers
          ? await checkTlsForCallers(connector, address, ldap)
          : checkTls(address, ldap, security);
      yield* [reached, tls, bindFinding(url, credentials, security)];
      if (credentials) bound.push(url);
    } catch (error) {
      if (error instanceof BindRefused) {
        yield* [reached, checkTls(address, ldap), failure('Bind', error)];
        // Do not try a wrong password on the next server: each attempt counts towards locking the account.
        if (error.result.code === RESULT.invalidCredentials) credentials = undefined;
      } else if (error instanceof KerberosFailure) {
        yield* [reached, failure('Bind', error)];
      } else if (error instanceof NoLdapResponse && (error.stage === 'socket' || error.stage === 'ldap')) {
        yield failure('Address', error);
      } else {
        yield* [reached, failure('TLS', error)];
      }
    }
  }
  connector.close();
  return bound;
}

/** Returns the URLs of the domain's servers. */
async function* checkDns(ldap: Ldap, domain: string): AsyncGenerator<Finding, string[]> {
  const check = 'DNS';
  try {
    const { servers, warnings } = await locateServers(createResolver(ldap), { ...ldap, domain });
    const urls = servers.map(({ url }) => url);
    yield { check, status: 'ok', message: `The servers of ${domain} are ${urls.join(', ')}.` };
    for (const message of warnings) yield { check, status: 'warning', message };
    return urls;
  } catch (error) {
    yield failure(check, error);
    return [];
  }
}

/** Kerberos seals only the service account's connections. Callers' binds need StartTLS. */
async function checkTlsForCallers(
  connector: Connector,
  address: ServerAddress,
  ldap: Ldap,
): Promise<Finding> {
  try {
    const connection = await connector.connect(address, undefined, NEVER_ABORTED);
    connection.close();
    return checkTls(address, ldap, connection.security);
  } catch (error) {
    return failure('TLS', error);
  }
}

function bindFinding(
  url: string,
  credentials: BindCredentials | undefined,
  security: ConnectionSecurity | undefined,
): Finding {
  if (!credentials)
    return { check: 'Bind', status: 'skipped', message: `It is not tried at ${url}, as it failed above.` };
  const { name, sasl } = credentials;
  const bind = name ? `the bind as ${quote(name)}` : sasl ? `the SASL ${sasl} bind` : 'an anonymous bind';
  const as = security?.principal === undefined ? '' : ` as ${quote(security.principal)}`;
  return { check: 'Bind', status: 'ok', message: `${url} accepts ${bind}${as}.` };
}

/** Without `security`, all that is known is that the connection got as far as the bind. */
function checkTls(address: ServerAddress, ldap: Ldap, security?: ConnectionSecurity): Finding {
  const check = 'TLS';
  if (address.scheme === 'ldapi') return { check, status: 'ok', message: 'A local socket needs none.' };
  if (security?.isSealed) return { check, status: 'ok', message: 'Kerberos encrypts the connection.' };
  if (!security?.tls && !usesTls(address, ldap)) {
    const message = `${address.url} is not encrypted, so passwords and entries travel in the clear.`;
    return { check, status: 'warning', message, hint: ['Use an ldaps:// URL, or --start-tls.'] };
  }
  if (!ldap.tls.verify) {
    const message =
      'The certificate is not checked, so anyone on the network path can impersonate the server.';
    return {
      check,
      status: 'warning',
      message,
      hint: ['Remove ldap.tls.verify: false, and give --ca-file.'],
    };
  }
  const { protocol, certificate } = security?.tls ?? {};
  if (!certificate) return { check, status: 'ok', message: 'The certificate is trusted.' };
  const [from, to] = [Date.parse(certificate.validFrom), Date.parse(certificate.validTo)];
  const message = `${protocol ?? 'TLS'}, with a trusted certificate that is valid until ${new Date(to).toISOString().slice(0, 10)}.`;
  // A short-lived certificate is always close to expiry, so it is due only in the last third of its lifetime.
  const isDue = to - Date.now() < Math.min(RENEW_WITHIN_MS, (to - from) / 3);
  return isDue
    ? { check, status: 'warning', message, hint: ['Renew it.'] }
    : { check, status: 'ok', message };
}
