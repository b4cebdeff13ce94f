/** The Address, TLS and Bind checks, from one connection to each server. */

import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Settings } from '../../config/settings.js';
import { type ServerAddress, parseServerAddress, usesTls } from '../../ldap-client/address.js';
import { BindRefused, Connector, NoLdapResponse } from '../../ldap-client/connect.js';
import { type BindCredentials, serviceCredentials } from '../../ldap-client/credentials.js';
import { RESULT } from '../../ldap-client/result-codes.js';
import { quote } from '../../common/errors.js';
import { failure, type Finding } from './finding.js';

type Ldap = Settings['ldap'];

const DAY_MS = 86_400_000;
const RENEW_WITHIN_MS = 30 * DAY_MS;
const NEVER_ABORTED = new AbortController().signal;

/** Returns the URLs of the servers that accepted the bind. */
export async function* checkConnections(ldap: Ldap): AsyncGenerator<Finding, string[]> {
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

  for (const address of [...new Set(ldap.url)].map(parseServerAddress)) {
    const { url } = address;
    const reached: Finding = { check: 'Address', status: 'ok', message: `${url} accepts connections.` };
    try {
      const connection = await connector.connect(address, credentials, NEVER_ABORTED);
      const tls = checkTls(address, ldap, connection.detachSocket());
      connection.close();
      yield* [reached, tls, bindFinding(url, credentials)];
      if (credentials) bound.push(url);
    } catch (error) {
      if (error instanceof BindRefused) {
        yield* [reached, checkTls(address, ldap), failure('Bind', error)];
        // Do not try a wrong password on the next server: each attempt counts towards locking the account.
        if (error.result.code === RESULT.invalidCredentials) credentials = undefined;
      } else if (error instanceof NoLdapResponse && (error.stage === 'socket' || error.stage === 'ldap')) {
        yield failure('Address', error);
      } else {
        yield* [reached, failure('TLS', error)];
      }
    }
  }
  return bound;
}

function bindFinding(url: string, credentials: BindCredentials | undefined): Finding {
  if (!credentials)
    return { check: 'Bind', status: 'skipped', message: `It is not tried at ${url}, as it failed above.` };
  const { name, sasl } = credentials;
  const bind = name ? `the bind as ${quote(name)}` : sasl ? `the SASL ${sasl} bind` : 'an anonymous bind';
  return { check: 'Bind', status: 'ok', message: `${url} accepts ${bind}.` };
}

/** Without `socket`, all that is known is that the connection got as far as the bind. */
function checkTls(address: ServerAddress, ldap: Ldap, socket?: Socket): Finding {
  const check = 'TLS';
  if (address.scheme === 'ldapi') return { check, status: 'ok', message: 'A local socket needs none.' };
  if (!usesTls(address, ldap)) {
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
  const secured = socket as TLSSocket | undefined;
  const certificate = secured?.getPeerX509Certificate();
  if (!secured || !certificate) return { check, status: 'ok', message: 'The certificate is trusted.' };
  const [from, to] = [Date.parse(certificate.validFrom), Date.parse(certificate.validTo)];
  const message = `${secured.getProtocol() ?? 'TLS'}, with a trusted certificate that is valid until ${new Date(to).toISOString().slice(0, 10)}.`;
  // A short-lived certificate is always close to expiry, so it is due only in the last third of its lifetime.
  const isDue = to - Date.now() < Math.min(RENEW_WITHIN_MS, (to - from) / 3);
  return isDue
    ? { check, status: 'warning', message, hint: ['Renew it.'] }
    : { check, status: 'ok', message };
}
