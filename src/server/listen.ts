import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import { createServer as createSecureServer, Server as SecureServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { readText } from '../config/read-text.js';
import type { Settings } from '../config/settings.js';
import { messageOf, SetupError } from '../common/errors.js';
import type { GatewayServer } from './gateway.js';
import { originOf } from './http/hosts.js';
import type { SettingsLoader } from './reload/generations.js';

export interface Listening {
  /** `http://127.0.0.1:4000` */
  readonly origin: string;
  /** Reloads the gateway, and the certificate that new connections get. */
  reload(loadSettings: SettingsLoader): Promise<void>;
  /** Closes the gateway, then the port. */
  close(): Promise<void>;
}

/** How long the last responses have to reach their clients. */
const FLUSH_TIMEOUT_MS = 1000;
/** Longer than a load balancer's usual minute, or it would send requests on connections that we are closing. */
const KEEP_ALIVE_MS = 75_000;
/** Node's own default. It must not exceed `requestTimeout`. */
const MAX_HEADERS_TIMEOUT_MS = 60_000;

function listenError(error: unknown, { host, port }: Settings['server']): SetupError {
  const { code } = error as NodeJS.ErrnoException;
  if (code === 'EADDRINUSE')
    return new SetupError(`Port ${port} is in use on ${host}; choose another with --port.`);
  if (code === 'EACCES')
    return new SetupError(`This user may not listen on port ${port}; choose another with --port.`);
  return new SetupError(
    `Cannot listen on ${host} (${code ?? messageOf(error)}); choose another address with --host.`,
  );
}

function createHttpServer(listener: RequestListener, { server, limits }: Settings): Server {
  // Node's requestTimeout bounds the arrival of a request; the pipeline bounds the time to respond.
  const options = {
    requestTimeout: arrivalTimeoutOf(limits),
    // Node checks that timeout only this often. Its default is 30 s.
    connectionsCheckingInterval: 1000,
    keepAliveTimeout: KEEP_ALIVE_MS,
    // Where Node has this option, other upgrades stay ordinary requests. Elsewhere `gateway.upgrade` hands them back.
    shouldUpgradeCallback: ({ headers }: IncomingMessage) => headers.upgrade?.toLowerCase() === 'websocket',
  };
  const certificate = readCertificate(server);
  return certificate
    ? createSecureServer({ ...options, ...certificate }, listener)
    : createServer(options, listener);
}

function arrivalTimeoutOf({ requestTimeout }: Settings['limits']): number {
  return Math.max(requestTimeout, 10_000);
}

/** Undefined without `server.tls`. */
function readCertificate({
  tls: { certFile, keyFile },
}: Settings['server']): { cert: string; key: string } | undefined {
  if (certFile === undefined && keyFile === undefined) return undefined;
  if (certFile === undefined || keyFile === undefined) {
    throw new SetupError('HTTPS needs both server.tls.certFile and server.tls.keyFile.');
  }
  const cert = readText(certFile, 'the file that server.tls.certFile names');
  const key = readText(keyFile, 'the file that server.tls.keyFile names');
  try {
    // Node takes an empty file for no setting, and would fail each handshake instead.
    if (cert.trim() === '' || key.trim() === '') throw new Error('a file is empty');
    // This server never listens. Creating it checks the pair.
    createSecureServer({ cert, key });
    return { cert, key };
  } catch (error) {
    throw new SetupError(
      `server.tls.certFile and server.tls.keyFile must be a certificate and its own key, as PEM with no passphrase (${messageOf(error)}).`,
    );
  }
}

/** The certificate is checked before the gateway changes, and is used only once it has. */
async function reload(gateway: GatewayServer, server: Server, loadSettings: SettingsLoader): Promise<void> {
  let applyToServer: (() => void) | undefined;
  await gateway.reload(async (current) => {
    const settings = await loadSettings(current);
    const certificate = readCertificate(settings.server);
    applyToServer = () => {
      server.requestTimeout = arrivalTimeoutOf(settings.limits);
      server.headersTimeout = Math.min(server.requestTimeout, MAX_HEADERS_TIMEOUT_MS);
      if (certificate && server instanceof SecureServer) server.setSecureContext(certificate);
    };
    return settings;
  });
  applyToServer?.();
}

async function closeServer(server: Server): Promise<void> {
  const timer = setTimeout(() => server.closeAllConnections(), FLUSH_TIMEOUT_MS);
  await new Promise((resolve) => server.close(resolve));
  clearTimeout(timer);
}

/** Starts listening on the configured port. If that fails, the gateway is closed. */
export async function listen(gateway: GatewayServer, settings: Settings): Promise<Listening> {
  const address = settings.server;
  let server: Server;
  try {
    server = createHttpServer(gateway.listener, settings);
    server.on('upgrade', (request, socket, head) => gateway.upgrade(request, socket, head, ''));
    await once(server.listen(address.port, address.host), 'listening');
  } catch (error) {
    await gateway.close();
    throw error instanceof SetupError ? error : listenError(error, address);
  }
  return {
    origin: originOf(address, (server.address() as AddressInfo).port),
    reload: (loadSettings) => reload(gateway, server, loadSettings),
    // The port stays open while requests finish, so that a load balancer gets 503 from /readyz.
    close: () => gateway.close().finally(() => closeServer(server)),
  };
}
