/** GraphQL over WebSockets: decides which upgrades to accept, and keeps track of the open sockets. */
import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { Gauge } from 'prom-client';
import type { WebSocket } from 'ws';
import { addressKeyOf } from '../../auth/caller.js';
import { noAuthError } from '../../auth/errors.js';
import { refusesRequests } from '../../config/sections/auth.js';
import type { Settings } from '../../config/settings.js';
import { ORIGIN_REFUSED } from '../http/cors.js';
import { credentialsOf } from '../http/forwarded.js';
import { createHostCheck, hostRefused } from '../http/hosts.js';
import { shuttingDown } from '../http/request-lifecycle.js';
import { errorResponse, httpError } from '../http/responses.js';
import type { HttpResponse } from '../http/types.js';
import type { ReloadListeners } from '../reload/reload-listeners.js';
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

/** What is decided once for a socket, at its upgrade. If a reload changes any of it, the client must connect again. */
function termsOf(handshake: Handshake, { server, auth, limits }: Settings): string {
  return JSON.stringify([classifyOrigin(handshake, server), server.trustProxy, auth.header, limits.body]);
}

export function createWebSocketTransport(
  currentServices: () => WebSocketServices,
  reloadListeners: ReloadListeners,
): WebSocketTransport {
  /** Each with the upgrade request that it was accepted for, and `termsOf` that request then. */
  const connections = new Map<SocketConnection, { readonly handshake: Handshake; readonly terms: string }>();
  /** The connections on which no operation runs, the longest idle first. */
  const idle = new Set<SocketConnection>();
  // A metric keeps its `registers`, and with them the first generation, in memory.
  const gauge = new Gauge({ name: 'dirgraph_websockets', help: 'Open WebSockets.', registers: [] });
  currentServices().registry.registerMetric(gauge);
  let protocol: Promise<Protocol> | undefined;
  let isClosing = false;

  reloadListeners.add(() => {
    const { registry, settings } = currentServices();
    registry.registerMetric(gauge);
    protocol = undefined;
    for (const [connection, { handshake, terms }] of connections)
      if (refusalOf(handshake) || termsOf(handshake, settings) !== terms) connection.shutDown();
  });

  function refusalOf(handshake: Handshake): HttpResponse | undefined {
    const { runtime, settings } = currentServices();
    const isAllowedHost = createHostCheck(settings, runtime.authenticator.allowsAnonymous);
    if (isClosing) return errorResponse(503, shuttingDown());
    if (refusesRequests(settings)) return errorResponse(403, noAuthError());
    if (!isAllowedHost(handshake.host)) return hostRefused(handshake.host);
    if (classifyOrigin(handshake, settings.server) !== 'forbidden') return undefined;
    return httpError(403, 'FORBIDDEN', ORIGIN_REFUSED);
  }

  /** Closes the longest idle socket rather than refusing a new one, or idle sockets could lock everyone out. */
  function setIdle(connection: SocketConnection, isIdle: boolean): void {
    idle.delete(connection);
    if (isIdle && connection.isOpen) idle.add(connection);
    const [oldest] = idle;
    const { limits } = currentServices().settings;
    // After a restart, every subscriber connects at once, and is idle until it subscribes.
    const maxIdle = limits.subscriptions + limits.concurrentRequests;
    if (!oldest || idle.size <= maxIdle) return;
    idle.delete(oldest);
    oldest.close(
      CLOSE_CODES.tryAgainLater,
      'OVERLOADED: Too many sockets are idle. Connect again when needed.',
    );
  }

  function track(socket: WebSocket, handshake: Handshake): SocketConnection {
    const { settings } = currentServices();
    const isPublic = classifyOrigin(handshake, settings.server) === 'public';
    const connection: SocketConnection = new SocketConnection(
      socket,
      isPublic ? withoutAmbientCredentials(handshake) : handshake,
      currentServices,
      (isIdle) => setIdle(connection, isIdle),
    );
    gauge.set(connections.set(connection, { handshake, terms: termsOf(handshake, settings) }).size);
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
    const loaded = await (protocol ??= loadProtocol(currentServices()));
    const { settings, limiter, report } = currentServices();
    const refusal = refusalOf(handshake);
    if (refusal) {
      report(handshake, refusal, startedAt);
      refuse(socket, refusal);
      return;
    }
    loaded.accept(request, socket, head, (webSocket) => {
      report(handshake, SWITCHING_PROTOCOLS, startedAt);
      const clientKey = addressKeyOf(credentialsOf(handshake, settings.server).client);
      webSocket.on('message', limiter.bodies.trackSocket(socket, clientKey));
      loaded.serve(webSocket, track(webSocket, handshake));
    });
  }

  return {
    upgrade(request, socket, head, mountPath) {
      // Node has removed its own listener, and without one a reset connection would end the process.
      socket.off('error', ignoreError).on('error', ignoreError);
      const { settings, log } = currentServices();
      const handshake = handshakeOf(request, settings.server.basePath ?? mountPath);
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
      for (const connection of connections.keys()) connection.shutDown();
      const timer = setTimeout(() => {
        for (const connection of connections.keys())
          connection.close(CLOSE_CODES.goingAway, shuttingDown().message);
      }, timeoutMs);
      await Promise.all([...connections.keys()].map(({ closed }) => closed));
      clearTimeout(timer);
    },
  };
}
