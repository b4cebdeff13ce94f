/** GraphQL over WebSockets: decides which upgrades to accept, and keeps track of the open sockets. */
import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { Gauge, type Registry } from 'prom-client';
import type { WebSocket } from 'ws';
import { addressKeyOf } from '../../auth/caller.js';
import { noAuthError } from '../../auth/errors.js';
import { refusesRequests } from '../../config/sections/auth.js';
import { credentialsOf } from '../http/forwarded.js';
import { createHostCheck, hostRefused } from '../http/hosts.js';
import { shuttingDown } from '../http/request-lifecycle.js';
import { errorResponse, httpError } from '../http/responses.js';
import type { HttpResponse } from '../http/types.js';
import { CLOSE_CODES, SocketConnection } from './connection.js';
import { passOn, refuse } from './decline.js';
import { type Handshake, withHeaders, withoutAmbientCredentials } from './headers.js';
import type { WebSocketServices } from './operation.js';
import { classifyOrigin } from './origin.js';
import { loadProtocol, type Protocol } from './protocol.js';

export interface WebSocketTransport {
  /**
   * For a server's 'upgrade' event. Frameworks do not route upgrades, so unless `server.basePath` or `mountPath`
   * says where the gateway is, it takes any path that ends in `/graphql`.
   */
  readonly upgrade: (request: IncomingMessage, socket: Duplex, head: Buffer, mountPath?: string) => void;
  /** Refuses new sockets, and closes each open one when its requests have been answered, or after `timeoutMs`. */
  close(timeoutMs: number): Promise<void>;
}

const GRAPHQL_PATH = /^((?:\/[^?]*)?)\/graphql(\?.*)?$/;

const SWITCHING_PROTOCOLS: HttpResponse = { status: 101, headers: {} };

function ignoreError(): void {}

/** Undefined unless this asks for a WebSocket on `/graphql`, beneath `mountPath` if that is known. */
function handshakeOf(request: IncomingMessage, mountPath: string | undefined): Handshake | undefined {
  const { method, url = '', headers, socket } = request;
  const [, prefix, search = ''] = GRAPHQL_PATH.exec(url) ?? [];
  if (prefix === undefined || prefix !== (mountPath ?? prefix)) return undefined;
  if (method !== 'GET' || headers.upgrade?.toLowerCase() !== 'websocket') return undefined;
  const parts = {
    method,
    scheme: 'encrypted' in socket ? 'https' : 'http',
    host: headers.host ?? '',
    prefix,
    path: '/graphql',
    search,
    peer: socket.remoteAddress,
    readBody: () => Buffer.alloc(0),
    controller: new AbortController(),
  };
  return withHeaders(parts, headers);
}

export function createWebSocketTransport(
  services: WebSocketServices,
  registry: Registry,
): WebSocketTransport {
  const { runtime, settings, log, report } = services;
  const { server, limits } = settings;
  const isAllowedHost = createHostCheck(settings, runtime.authenticator.allowsAnonymous);
  const connections = new Set<SocketConnection>();
  /** The connections on which no operation runs, the longest idle first. */
  const idle = new Set<SocketConnection>();
  // After a restart, every subscriber connects at once, and is idle until it subscribes.
  const maxIdle = limits.subscriptions + limits.concurrentRequests;
  const gauge = new Gauge({ name: 'dirgraph_websockets', help: 'Open WebSockets.', registers: [registry] });
  let protocol: Promise<Protocol> | undefined;
  let isClosing = false;

  function refusalOf(handshake: Handshake): HttpResponse | undefined {
    if (isClosing) return errorResponse(503, shuttingDown());
    if (refusesRequests(settings)) return errorResponse(403, noAuthError());
    if (!isAllowedHost(handshake.host)) return hostRefused(handshake.host);
    if (classifyOrigin(handshake, server) !== 'forbidden') return undefined;
    return httpError(
      403,
      'FORBIDDEN',
      'Pages on this origin may not call the gateway. List it in server.cors.',
    );
  }

  /** Closes the longest idle socket rather than refusing a new one, or idle sockets could lock everyone out. */
  function setIdle(connection: SocketConnection, isIdle: boolean): void {
    idle.delete(connection);
    if (isIdle && connection.isOpen) idle.add(connection);
    const [oldest] = idle;
    if (!oldest || idle.size <= maxIdle) return;
    idle.delete(oldest);
    oldest.close(
      CLOSE_CODES.tryAgainLater,
      'OVERLOADED: Too many sockets are idle. Connect again when needed.',
    );
  }

  function track(socket: WebSocket, handshake: Handshake): SocketConnection {
    const isPublic = classifyOrigin(handshake, server) === 'public';
    const connection: SocketConnection = new SocketConnection(
      socket,
      isPublic ? withoutAmbientCredentials(handshake) : handshake,
      services,
      (isIdle) => setIdle(connection, isIdle),
    );
    gauge.set(connections.add(connection).size);
    setIdle(connection, true);
    void connection.closed.then(() => {
      connections.delete(connection);
      idle.delete(connection);
      gauge.set(connections.size);
    });
    return connection;
  }

  async function accept(
    handshake: Handshake,
    request: IncomingMessage,
    socket: Duplex,
    head: Buffer,
  ): Promise<void> {
    const startedAt = performance.now();
    const loaded = await (protocol ??= loadProtocol(services));
    const refusal = refusalOf(handshake);
    if (refusal) {
      report(handshake, refusal, startedAt);
      refuse(socket, refusal);
      return;
    }
    loaded.accept(request, socket, head, (webSocket) => {
      report(handshake, SWITCHING_PROTOCOLS, startedAt);
      const clientKey = addressKeyOf(credentialsOf(handshake, server).client);
      webSocket.on('message', services.limiter.bodies.trackSocket(socket, clientKey));
      loaded.serve(webSocket, track(webSocket, handshake));
    });
  }

  return {
    upgrade(request, socket, head, mountPath) {
      // Node has removed its own listener, and without one a reset connection would end the process.
      socket.off('error', ignoreError).on('error', ignoreError);
      const handshake = handshakeOf(request, server.basePath ?? mountPath);
      if (!handshake) {
        passOn(request, socket, head);
        return;
      }
      accept(handshake, request, socket, head).catch((error: unknown) => {
        log.error({ err: error }, 'Unexpected error');
        socket.destroy();
      });
    },

    async close(timeoutMs) {
      isClosing = true;
      for (const connection of connections) connection.shutDown();
      const timer = setTimeout(() => {
        for (const connection of connections) connection.close(CLOSE_CODES.goingAway, shuttingDown().message);
      }, timeoutMs);
      await Promise.all([...connections].map(({ closed }) => closed));
      clearTimeout(timer);
    },
  };
}
