/** The life of each request: it is counted while in flight, always answered, and logged once. */
import { Readable } from 'node:stream';
import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { DirgraphError, hasCode } from '../../common/errors.js';
import { maskErrors } from '../pipeline/errors.js';
import type { Metrics } from '../telemetry/metrics.js';
import { type Handler, ClientDisconnected } from './adapters.js';
import { withCors } from './cross-origin.js';
import {
  errorResponse,
  type HttpRequest,
  jsonResponse,
  type HttpResponse,
  type RouteHandler,
} from './types.js';
import { credentialsOf } from './forwarded.js';
import { knownRouteOf, routeOf } from './router.js';

export interface Service {
  readonly handle: Handler;
  /** Refuses new requests, ends the streams and waits for those in flight. After `timeoutMs` milliseconds it aborts them. */
  drain(timeoutMs: number): Promise<void>;
}

const PROBES = new Set(['/healthz', '/readyz', '/metrics']);
// nginx's status for a client that left before its answer.
const CLIENT_CLOSED = 499;

function shuttingDown(): DirgraphError {
  return new DirgraphError('DIRECTORY_UNAVAILABLE', 'The gateway is shutting down. Try again.');
}

/** As the log, metrics and spans give it. */
export function statusOf({ controller }: HttpRequest, { status }: HttpResponse): number {
  return controller.signal.reason instanceof ClientDisconnected ? CLIENT_CLOSED : status;
}

export function createService(
  route: RouteHandler,
  { server }: Settings,
  log: Logger,
  metrics: Metrics,
): Service {
  const inFlight = new Set<AbortController>();
  const streaming = new Set<AbortController>();
  let draining = false;
  let onIdle: (() => void) | undefined;

  function logRequest(request: HttpRequest, reply: HttpResponse, status: number, milliseconds: number): void {
    const level = PROBES.has(request.path) && reply.status === 200 ? 'debug' : 'info';
    if (!log.isLevelEnabled(level)) return;
    const line = {
      method: request.method,
      // The rest of a URL may name a person or hold a query.
      route: routeOf(request.path).slice(0, 100),
      status,
      ms: Math.round(milliseconds * 10) / 10,
      caller: request.caller,
      client: credentialsOf(request, server).client,
      errors: reply.errorCodes && [...new Set(reply.errorCodes)],
    };
    log[level](line, 'request');
  }

  function follow(stream: Readable, controller: AbortController): void {
    streaming.add(controller);
    stream.on('close', () => {
      streaming.delete(controller);
      controller.abort(new ClientDisconnected());
    });
    if (draining) controller.abort(shuttingDown());
  }

  function failure({ controller: { signal } }: HttpRequest, error: unknown): HttpResponse {
    const cause: unknown = signal.aborted ? signal.reason : error;
    const errors = maskErrors([cause], log);
    const status = cause instanceof DirgraphError ? 503 : 500;
    return {
      ...jsonResponse(status, { errors }, hasCode(cause, 'OVERLOADED') ? { 'retry-after': '1' } : {}),
      errorCodes: errors.map(({ extensions }) => extensions.code),
    };
  }

  return {
    async handle(request) {
      const started = performance.now();
      inFlight.add(request.controller);
      let reply: HttpResponse;
      try {
        reply =
          draining && request.path !== '/healthz' ? errorResponse(503, shuttingDown()) : await route(request);
      } catch (error) {
        reply = failure(request, error);
      }
      reply = withCors(reply, request, server);
      const [status, milliseconds] = [statusOf(request, reply), performance.now() - started];
      logRequest(request, reply, status, milliseconds);
      metrics.countRequest(knownRouteOf(request.path), status, milliseconds, reply.errorCodes);
      if (reply.body instanceof Readable) follow(reply.body, request.controller);
      inFlight.delete(request.controller);
      if (inFlight.size === 0) onIdle?.();
      return draining ? { ...reply, headers: { ...reply.headers, connection: 'close' } } : reply;
    },

    async drain(timeoutMs) {
      draining = true;
      for (const controller of streaming) controller.abort(shuttingDown());
      if (inFlight.size === 0) return;
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        onIdle = resolve;
        timer = setTimeout(resolve, timeoutMs);
      });
      clearTimeout(timer);
      for (const controller of inFlight) controller.abort(shuttingDown());
    },
  };
}
