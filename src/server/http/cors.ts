/** CORS: lets pages on the origins in `server.cors` read responses. */
import type { Settings } from '../../config/settings.js';
import type { HttpRequest, HttpResponse } from './types.js';

type Server = Settings['server'];

const PREFLIGHT_MAX_AGE_SECONDS = '7200';

export const ORIGIN_REFUSED = 'Pages on this origin may not call the gateway. List it in server.cors.';

/** The value for `Access-Control-Allow-Origin`: the request's origin, `*`, or undefined if it is not allowed. */
export function allowedOrigin(request: HttpRequest, { cors }: Server): string | undefined {
  const origin = request.header('origin');
  return origin !== undefined && cors.includes(origin) ? origin : cors.find((each) => each === '*');
}

export function withCors(response: HttpResponse, request: HttpRequest, server: Server): HttpResponse {
  if (server.cors.length === 0) return response;
  const origin = allowedOrigin(request, server);
  const headers = {
    ...response.headers,
    vary: response.headers.vary ? `${response.headers.vary}, origin` : 'origin',
    ...(origin && {
      'access-control-allow-origin': origin,
      'access-control-expose-headers': 'retry-after, www-authenticate',
    }),
    ...(origin && origin !== '*' && { 'access-control-allow-credentials': 'true' }),
  };
  return { ...response, headers };
}

/** Undefined unless this is a preflight from an origin that is allowed. */
export function preflightResponse(
  request: HttpRequest,
  { server, auth }: Settings,
  methods: string,
): HttpResponse | undefined {
  if (request.method !== 'OPTIONS' || !request.header('access-control-request-method')) return undefined;
  if (!allowedOrigin(request, server)) return undefined;
  const requested = request.header('access-control-request-headers')?.toLowerCase().split(',') ?? [];
  // A page on the proxy's own machine must not be able to send the headers that the proxy is trusted for.
  const allowed = requested
    .map((name) => name.trim())
    .filter((name) => name !== auth.header.name && !name.startsWith('x-forwarded-'));
  return {
    status: 204,
    headers: {
      'access-control-allow-methods': methods,
      'access-control-allow-headers': allowed.join(', '),
      'access-control-max-age': PREFLIGHT_MAX_AGE_SECONDS,
    },
  };
}
