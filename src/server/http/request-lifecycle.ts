/** Wraps every route: a request is tracked while in flight, always gets a response, and is logged and counted once. */
import { Readable } from 'node:stream';
import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { DirgraphError, hasCode } from '../../common/errors.js';
import { maskErrors } from '../pipeline/errors.js';
import type { InFlight } from '../reload/in-flight.js';
import type { Metrics } from '../telemetry/metrics.js';
import { ClientDisconnected } from './adapters.js';
import { withCors } from './cors.js';
import { credentialsOf } from './forwarded.js';
import { errorResponse, jsonResponse } from './responses.js';
import { knownRouteOf, routeOf } from './router.js';
import type { HttpHandler, HttpRequest, HttpResponse, RouteHandler } from './types.js';

export interface RequestLifecycle {
  readonly handle: HttpHandler;
  /** Logs and counts a request. `handle` does this itself. `startedAt` is from `performance.now()`. */
  readonly report: (request: HttpRequest, response: HttpResponse, startedAt: number) => void;
  /** Refuses new requests, ends the streams and waits for those in flight. After `timeoutMs` it aborts them. */
  drain(timeoutMs: number): Promise<void>;
}

interface LifecycleParts {
  readonly metrics: Metrics;
  /** The controllers of the responses that are streaming. They outlast a reload, so all generations share the set. */
  readonly streams: Set<AbortController>;
  readonly operations: InFlight;
}

const PROBE_PATHS = new Set(['/healthz', '/readyz', '/metrics']);
// nginx's status for a client that disconnected before the response.
const CLIENT_CLOSED = 499;

export function shuttingDown(): DirgraphError {
  return new DirgraphError('DIRECTORY_UNAVAILABLE', 'The gateway is shutting down. Try again.');
}

/** The status for the log, metrics and spans. */
export function reportedStatus({ controller }: HttpRequest, { status }: HttpResponse): number {
  return controller.signal.reason instanceof ClientDisconnected ? CLIENT_CLOSED : status;
}

/** A stream outlasts a reload. Inside `createRequestLifecycle`, its listener would keep that generation in memory. */
function trackStream(stream: Readable, controller: AbortController, streaming: Set<AbortController>): void {
  streaming.add(controller);
  stream.on('close', () => {
    streaming.delete(controller);
    controller.abort(new ClientDisconnected());
  });
}

export function createRequestLifecycle(
  route: RouteHandler,
  { server }: Settings,
  log: Logger,
  { metrics, streams: streaming, operations }: LifecycleParts,
): RequestLifecycle {
  const inFlight = new Set<AbortController>();
  let draining = false;
  let onIdle: (() => void) | undefined;

  function logRequest(
    request: HttpRequest,
    response: HttpResponse,
    status: number,
    milliseconds: number,
  ): void {
    const level = PROBE_PATHS.has(request.path) && response.status === 200 ? 'debug' : 'info';
    if (!log.isLevelEnabled(level)) return;
    const line = {
      method: request.method,
      // The rest of a URL may name a person or hold a query.
      route: routeOf(request.path).slice(0, 100),
      status,
      ms: Math.round(milliseconds * 10) / 10,
      caller: request.callerKey,
      client: credentialsOf(request, server).client,
      errors: response.errorCodes && [...new Set(response.errorCodes)],
    };
    log[level](line, 'request');
  }

  function report(request: HttpRequest, response: HttpResponse, startedAt: number): void {
    const [status, milliseconds] = [reportedStatus(request, response), performance.now() - startedAt];
    logRequest(request, response, status, milliseconds);
    metrics.countRequest(knownRouteOf(request.path), status, milliseconds, response.errorCodes);
  }

  function toErrorResponse({ controller: { signal } }: HttpRequest, error: unknown): HttpResponse {
    const cause: unknown = signal.aborted ? signal.reason : error;
    const errors = maskErrors([cause], log);
    const status = cause instanceof DirgraphError ? 503 : 500;
    return {
      ...jsonResponse(status, { errors }, hasCode(cause, 'OVERLOADED') ? { 'retry-after': '1' } : {}),
      errorCodes: errors.map(({ extensions }) => extensions.code),
    };
  }

  return {
    report,

    async handle(request) {
      const started = performance.now();
      inFlight.add(request.controller);
      operations.enter();
      let response: HttpResponse;
      try {
        response =
          draining && request.path !== '/healthz' ? errorResponse(503, shuttingDown()) : await route(request);
      } catch (error) {
        response = toErrorResponse(request, error);
      }
      response = withCors(response, request, server);
      report(request, response, started);
      if (response.body instanceof Readable) {
        trackStream(response.body, request.controller, streaming);
        if (draining) request.controller.abort(shuttingDown());
      }
      inFlight.delete(request.controller);
      operations.leave();
      if (inFlight.size === 0) onIdle?.();
      return draining ? { ...response, headers: { ...response.headers, connection: 'close' } } : response;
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
