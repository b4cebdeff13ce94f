/** Opens a connection that is secured and bound, or says in one sentence why it cannot. */

import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { connect as connectTls, createSecureContext, type SecureContext } from 'node:tls';
import type { Settings } from '../../config/settings.js';
import { messageOf, quote, SetupError } from '../../ldap/errors.js';
import { bindRefused, cannotConnect, startTlsRefused } from './connect-errors.js';
import { Connection } from './connection.js';
import { bindRequest, extendedRequest } from './requests.js';
import { RESULT } from './result-codes.js';

const START_TLS = '1.3.6.1.4.1.1466.20037';
const KEEP_ALIVE_AFTER = 30_000;
// slapd drops a connection with more than 100 requests pending, or 1,000 once it is bound.
const IN_FLIGHT = { anonymous: 90, bound: 500 };

type LdapSettings = Settings['ldap'];

export interface Address {
  readonly url: string;
  readonly host: string;
  readonly port: number;
  readonly ldaps: boolean;
}

export function addressOf(text: string): Address {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url?.hostname || (url.protocol !== 'ldap:' && url.protocol !== 'ldaps:')) {
    throw new SetupError(`${quote(text)} is not an LDAP URL: write ldap://host:389 or ldaps://host:636.`);
  }
  const ldaps = url.protocol === 'ldaps:';
  const port = Number(url.port || (ldaps ? 636 : 389));
  const hostname = url.hostname.toLowerCase();
  return { url: `${url.protocol}//${hostname}:${port}`, host: hostname.replace(/^\[|\]$/g, ''), port, ldaps };
}

/** The function returned tries each URL in order, and rejects with a `SetupError` if none will do. */
export function connector(settings: LdapSettings): (signal: AbortSignal) => Promise<Connection> {
  if (settings.bindDn && !settings.bindPassword) {
    // A server would take it for an anonymous bind, and report success (RFC 4513, 5.1.2).
    throw new SetupError(
      'ldap.bindDn is set but its password is empty: give --bind-password-file or ldap.bindPassword.',
    );
  }
  const addresses = settings.url.map(addressOf);
  const secure = settings.startTls || addresses.some(({ ldaps }) => ldaps);
  const trust = secure ? trustOf(settings.tls.caFile) : undefined;

  return async (signal) => {
    const failures: string[] = [];
    for (const address of addresses) {
      signal.throwIfAborted();
      try {
        return await connect(address, { settings, trust, signal });
      } catch (error) {
        // Replicas would refuse the same password, and each try counts towards locking the account.
        if (error instanceof WrongCredentials) throw error;
        failures.push(messageOf(error));
      }
    }
    throw new SetupError(failures.join('\n'));
  };
}

class WrongCredentials extends SetupError {}

interface Attempt {
  readonly settings: LdapSettings;
  readonly trust: SecureContext | undefined;
  readonly signal: AbortSignal;
}

async function connect(address: Address, attempt: Attempt): Promise<Connection> {
  const { settings, signal } = attempt;
  const { bindDn = '', bindPassword = '' } = settings;
  const limits = { timeout: settings.timeout, inFlight: bindDn ? IN_FLIGHT.bound : IN_FLIGHT.anonymous };
  let socket = connectTcp({ host: address.host, port: address.port, noDelay: true });
  const giveUp = (): void => void socket.destroy(Object.assign(new Error('timeout'), { code: 'ETIMEDOUT' }));
  const timer = setTimeout(giveUp, settings.connectTimeout);
  signal.addEventListener('abort', giveUp);
  let stage: 'tcp' | 'tls' | 'ldap' = 'tcp';
  try {
    await reached(socket, 'connect');
    socket.setKeepAlive(true, KEEP_ALIVE_AFTER);
    if (settings.startTls && !address.ldaps) {
      stage = 'ldap';
      const clear = new Connection(socket, limits);
      const result = await clear.send(extendedRequest(START_TLS));
      if (result.code !== RESULT.success) throw new SetupError(startTlsRefused(address.url, result));
      socket = clear.surrender();
    }
    if (settings.startTls || address.ldaps) {
      stage = 'tls';
      socket = secured(socket, address.host, attempt);
      await reached(socket, 'secureConnect');
    }
    stage = 'ldap';
    const connection = new Connection(socket, limits);
    const result = await connection.send(bindRequest(bindDn, bindDn ? bindPassword : ''));
    if (result.code === RESULT.success) return connection;
    const Refusal = result.code === RESULT.invalidCredentials ? WrongCredentials : SetupError;
    const diagnostic = bindPassword ? result.diagnostic.replaceAll(bindPassword, '…') : result.diagnostic;
    throw new Refusal(bindRefused(address.url, bindDn, { ...result, diagnostic }));
  } catch (error) {
    socket.destroy();
    throw error instanceof SetupError ? error : new SetupError(cannotConnect(address, stage, error));
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', giveUp);
  }
}

function secured(socket: Socket, host: string, { settings, trust }: Attempt): Socket {
  return connectTls({
    socket,
    host,
    // RFC 6066 allows no address as a server name.
    servername: isIP(host) ? undefined : host,
    secureContext: trust,
    rejectUnauthorized: settings.tls.verify,
  });
}

/** The error listener stays, so that a socket between owners never has an unhandled one. */
function reached(socket: Socket, event: string): Promise<void> {
  return new Promise((resolve, reject) => socket.once(event, resolve).on('error', reject));
}

function trustOf(caFile: string | undefined): SecureContext {
  if (caFile === undefined) return createSecureContext();
  try {
    const file = readFileSync(caFile);
    // Windows exports certificates as DER, which Node would pass over in silence.
    const ca = file.includes('-----BEGIN') ? file : new X509Certificate(file).toString();
    return createSecureContext({ ca });
  } catch (error) {
    throw new SetupError(
      `No certificate can be read from ${quote(caFile)} (${messageOf(error)}): set ldap.tls.caFile to a PEM or DER file.`,
    );
  }
}
