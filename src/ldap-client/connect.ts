/** Opens a connection, then secures and binds it. A failure is a `SetupError` that gives the cause and the fix. */

import { connect as connectSocket, isIP, type LookupFunction, type Socket } from 'node:net';
import type { Settings } from '../config/settings.js';
import { messageOf, SetupError } from '../common/errors.js';
import { parseServerAddress, usesTls, type ServerAddress } from './address.js';
import { serverEndPointBinding } from './channel-binding.js';
import {
  describeBindRefusal,
  describeConnectFailure,
  describeLocatedConnectFailure,
  describeStartTlsRefusal,
  type ConnectStage,
} from './connect-errors.js';
import { Connection, type ConnectionSecurity, type OperationListener } from './connection.js';
import { bindRequestFor, type BindCredentials } from './credentials.js';
import { createHostLookup } from './dns.js';
import { GssapiBinder } from './kerberos/gssapi-binder.js';
import type { TicketOptions } from './kerberos/tickets.js';
import { onAbort } from '../common/on-abort.js';
import { RefusedSecrets } from './refused-secrets.js';
import { extendedRequest } from './requests.js';
import type { LdapResult } from './responses.js';
import { RESULT } from './result-codes.js';
import { Tls, tlsDetailsOf } from './tls.js';

const START_TLS = '1.3.6.1.4.1.1466.20037';
const KEEP_ALIVE_DELAY_MS = 30_000;
// slapd drops a connection with more than 100 requests pending, or 1,000 once it is bound.
const MAX_IN_FLIGHT = { anonymous: 90, bound: 500 };

export class BindRefused extends SetupError {
  constructor(
    message: string,
    readonly result: LdapResult,
    /** For the log: what the running gateway will do next, and how to fix the cause. */
    readonly advice?: string,
  ) {
    super(message);
  }
}

/** The server gave no LDAP result: it was unreachable, closed the connection, or sent something else. */
export class NoLdapResponse extends SetupError {
  constructor(
    message: string,
    readonly stage: ConnectStage,
  ) {
    super(message);
  }
}

/** TLS failed for a caller's bind. The service account's connections are sealed instead, and may still work. */
export class NoTlsForCallers extends SetupError {}

export class Connector {
  private readonly tls: Tls | undefined;
  /** Whether every connection must be encrypted, even to an `ldap://` URL without `ldap.startTls`. */
  private readonly requiresEncryption: boolean;
  private readonly gssapi: GssapiBinder;
  private readonly lookup: LookupFunction | undefined;

  constructor(
    private readonly settings: Settings['ldap'],
    private readonly listenerFor: (url: string) => OperationListener | undefined,
    {
      warn = () => undefined,
      refusedSecrets = new RefusedSecrets(),
    }: Partial<Omit<TicketOptions, 'settings'>> = {},
  ) {
    const addresses = [...settings.url, ...settings.followReferrals].map(parseServerAddress);
    this.requiresEncryption = settings.domain !== undefined || settings.sasl === 'GSSAPI';
    const needsTls = this.requiresEncryption || addresses.some((address) => usesTls(address, settings));
    this.tls = needsTls ? new Tls(settings.tls) : undefined;
    this.gssapi = new GssapiBinder({ settings, warn, refusedSecrets });
    this.lookup = createHostLookup(settings);
  }

  /** Without `credentials` the connection is returned unbound. Rejects with a `SetupError`. */
  async connect(
    address: ServerAddress,
    credentials: BindCredentials | undefined,
    signal: AbortSignal,
  ): Promise<Connection> {
    const { settings, tls, lookup } = this;
    const { scheme, host, port, url } = address;
    const options = {
      timeout: settings.timeout,
      inFlight: credentials?.name || credentials?.sasl ? MAX_IN_FLIGHT.bound : MAX_IN_FLIGHT.anonymous,
      listener: this.listenerFor(url),
    };
    const isKerberos = credentials?.sasl === 'GSSAPI';
    const isFromDns = settings.domain !== undefined && !settings.followReferrals.includes(url);
    const startsTls = settings.startTls || (this.requiresEncryption && !isKerberos);
    let socket = connectSocket(scheme === 'ldapi' ? { path: host } : { host, port, noDelay: true, lookup });
    const aborted = new AbortController();
    const abort = (): void => {
      aborted.abort();
      socket.destroy(Object.assign(new Error('timeout'), { code: 'ETIMEDOUT' }));
    };
    const timer = setTimeout(abort, settings.connectTimeout);
    const stopListening = onAbort(signal, abort);
    let stage: ConnectStage = 'socket';
    let security: ConnectionSecurity = { url, isSealed: false };
    try {
      await waitForEvent(socket, 'connect');
      socket.setKeepAlive(true, KEEP_ALIVE_DELAY_MS);
      stage = 'ldap';
      if (tls && usesTls(address, { startTls: startsTls })) {
        if (scheme === 'ldap') socket = await startTls(new Connection(socket, options), url);
        stage = 'tls';
        const secured = (socket = tls.start(socket, address));
        await waitForEvent(secured, 'secureConnect');
        tls.check(secured, address, isFromDns);
        security = { ...security, tls: tlsDetailsOf(secured) };
        stage = 'secured';
      }
      const connection = new Connection(socket, { ...options, security });
      if (isKerberos) {
        const { principal, ...session } = await this.gssapi.bind(connection, {
          url,
          host: isIP(host) ? (settings.tls.serverName ?? host) : host,
          channelBinding: channelBindingOf(security),
          signal: aborted.signal,
        });
        security = { ...security, principal, isSealed: session.securityLayer !== undefined };
        // A new `Connection` has none of the unprotected bytes that may have followed the bind's result.
        return new Connection(connection.detachSocket(), { ...options, ...session, security });
      }
      if (credentials?.passwordGuard) {
        await credentials.passwordGuard.bind(url, (password) =>
          bind(connection, url, { ...credentials, password }),
        );
      } else if (credentials) {
        await bind(connection, url, credentials);
      }
      return connection;
    } catch (error) {
      socket.destroy();
      const describe = isFromDns ? describeLocatedConnectFailure : describeConnectFailure;
      const failure =
        error instanceof SetupError ? error : new NoLdapResponse(describe(address, stage, error), stage);
      const isTlsFailure = stage === 'tls' || (stage === 'ldap' && error instanceof SetupError);
      if (isTlsFailure && settings.sasl === 'GSSAPI' && !isKerberos && !usesTls(address, settings)) {
        throw new NoTlsForCallers(
          `Kerberos protects only the gateway's own connections, so callers' binds need StartTLS. ${messageOf(failure)}`,
        );
      }
      throw failure;
    } finally {
      clearTimeout(timer);
      stopListening();
    }
  }

  /** Discards the Kerberos tickets, if there are any. */
  close(): void {
    this.gssapi.close();
  }
}

function channelBindingOf({ url, tls }: ConnectionSecurity): Buffer | undefined {
  if (!tls) return undefined;
  if (tls.certificate) return serverEndPointBinding(tls.certificate.raw);
  throw new SetupError(`${url} sent no certificate, which Kerberos in TLS needs: give the server one.`);
}

async function startTls(plaintext: Connection, url: string): Promise<Socket> {
  const result = await plaintext.send(extendedRequest(START_TLS));
  if (result.code !== RESULT.success) throw new SetupError(describeStartTlsRefusal(url, result));
  return plaintext.detachSocket();
}

async function bind(connection: Connection, url: string, credentials: BindCredentials): Promise<void> {
  const result = await connection.send(bindRequestFor(credentials));
  if (result.code === RESULT.success) return;
  // A server may quote the password in its diagnostic.
  const { password } = credentials;
  const redacted = {
    ...result,
    diagnostic: password ? result.diagnostic.replaceAll(password, '…') : result.diagnostic,
  };
  throw new BindRefused(describeBindRefusal(url, credentials, redacted), redacted);
}

/** The error listener is never removed, so an error cannot go unhandled before a `Connection` adds its own. */
function waitForEvent(socket: Socket, event: string): Promise<void> {
  return new Promise((resolve, reject) => socket.once(event, resolve).on('error', reject));
}
