/** OpenTelemetry spans, for whatever SDK the process has registered. They hold no DN, filter, variable or query text. */
import {
  type Attributes,
  context,
  isSpanContextValid,
  propagation,
  SpanKind,
  SpanStatusCode,
  type TextMapGetter,
  trace,
} from '@opentelemetry/api';
import type { HttpHandler, HttpRequest } from '../http/types.js';
import { knownRouteOf } from '../http/router.js';
import { reportedStatus } from '../http/request-lifecycle.js';
import type { TelemetrySources } from './sources.js';

const TRACER_NAME = 'dirgraph';
const METHODS = new Set(['GET', 'HEAD', 'POST', 'OPTIONS']);

const HEADER_GETTER: TextMapGetter<HttpRequest> = {
  get: (request, name) => request.header(name.toLowerCase()),
  keys: () => [],
};

export function withTracing(handle: HttpHandler): HttpHandler {
  return (request) => {
    // An application that traces its own server has read the headers already.
    const isNested = trace.getActiveSpan() !== undefined;
    const parent = isNested
      ? context.active()
      : propagation.extract(context.active(), request, HEADER_GETTER);
    const kind = isNested ? SpanKind.INTERNAL : SpanKind.SERVER;
    const span = trace.getTracer(TRACER_NAME).startSpan('request', { kind }, parent);
    if (!isSpanContextValid(span.spanContext())) return handle(request);

    const route = knownRouteOf(request.path);
    const method = METHODS.has(request.method) ? request.method : '_OTHER';
    span
      .updateName(`${method} ${route}`)
      .setAttributes({ 'http.request.method': method, 'http.route': route });
    return context.with(trace.setSpan(parent, span), handle, undefined, request).then((response) => {
      const status = reportedStatus(request, response);
      const code = response.errorCodes?.[0];
      span.setAttributes({ 'http.response.status_code': status, 'error.type': code });
      if (status >= 500 || (status === 200 && code)) span.setStatus({ code: SpanStatusCode.ERROR });
      span.end();
      return response;
    });
  };
}

/** Spans for work outside a request, such as the change feed's heartbeats, would bury the traces that matter. */
function isInRequest(): boolean {
  return trace.getActiveSpan()?.isRecording() === true;
}

function recordClientSpan(
  name: string,
  milliseconds: number,
  failure: string | undefined,
  attributes: Attributes,
): void {
  const endTime = Date.now();
  const options = { kind: SpanKind.CLIENT, startTime: endTime - milliseconds, attributes };
  const span = trace.getTracer(TRACER_NAME).startSpan(name, options);
  if (failure !== undefined)
    span.setAttribute('error.type', failure).setStatus({ code: SpanStatusCode.ERROR });
  span.end(endTime);
}

/** The LDAP results that do not mark a span as failed. */
const NON_ERROR_RESULTS = new Set([
  'success',
  'compareTrue',
  'compareFalse',
  'noSuchObject',
  'referral',
  'saslBindInProgress',
]);

export function traceBackEnds({ source, redis }: TelemetrySources): void {
  source.servers?.onOperation(({ operation, url, scope, result, entries, milliseconds }) => {
    if (!isInRequest()) return;
    recordClientSpan(`LDAP ${operation}`, milliseconds, NON_ERROR_RESULTS.has(result) ? undefined : result, {
      'ldap.operation': operation,
      'ldap.url': url,
      'ldap.scope': scope,
      'ldap.result': result,
      'ldap.entries': entries,
    });
  });
  redis?.onCommand(({ command, result, milliseconds }) => {
    if (!isInRequest()) return;
    recordClientSpan(`Redis ${command}`, milliseconds, result === 'success' ? undefined : result, {
      'db.system.name': 'redis',
      'db.operation.name': command,
    });
  });
}
