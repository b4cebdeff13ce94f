/** What pages on other origins may do: CORS says who may read, and a forged request runs nothing. */
import type { Settings } from '../../config/settings.js';
import type { HttpRequest, HttpResponse } from './types.js';
import { publicUrlOf } from './forwarded.js';

type Server = Settings['server'];

const PREFLIGHT_SECONDS = '7200';

/** Headers that no page can add without a preflight. */
const PREFLIGHTED = ['graphql-require-preflight', 'apollo-require-preflight'];

function allowedOrigin(request: HttpRequest, { cors }: Server): string | undefined {
  const origin = request.header('origin');
  return origin !== undefined && cors.includes(origin) ? origin : cors.find((each) => each === '*');
}

export function withCors(reply: HttpResponse, request: HttpRequest, server: Server): HttpResponse {
  if (server.cors.length === 0) return reply;
  const origin = allowedOrigin(request, server);
  const headers = {
    ...reply.headers,
    vary: reply.headers.vary ? `${reply.headers.vary}, origin` : 'origin',
    ...(origin && {
      'access-control-allow-origin': origin,
      'access-control-expose-headers': 'retry-after, www-authenticate',
    }),
    ...(origin && origin !== '*' && { 'access-control-allow-credentials': 'true' }),
  };
  return { ...reply, headers };
}

/** Undefined unless this is a preflight from an origin that is allowed. */
export function preflight(
  request: HttpRequest,
  { server, auth }: Settings,
  methods: string,
): HttpResponse | undefined {
  if (request.method !== 'OPTIONS' || !request.header('access-control-request-method')) return undefined;
  if (!allowedOrigin(request, server)) return undefined;
  const asked = request.header('access-control-request-headers')?.toLowerCase().split(',') ?? [];
  // A page on the proxy's own machine must not speak for the proxy.
  const allowed = asked
    .map((name) => name.trim())
    .filter((name) => name !== auth.header.name && !name.startsWith('x-forwarded-'));
  return {
    status: 204,
    headers: {
      'access-control-allow-methods': methods,
      'access-control-allow-headers': allowed.join(', '),
      'access-control-max-age': PREFLIGHT_SECONDS,
    },
  };
}

/** A page cannot change these without a preflight. Browsers send Sec-Fetch-Site only to HTTPS and loopback. */
export function isFromBrowser(request: HttpRequest): boolean {
  return (
    request.header('sec-fetch-site') !== undefined ||
    request.header('origin') !== undefined ||
    request.header('user-agent')?.startsWith('Mozilla/') === true
  );
}

/**
 * Whether a page that is not trusted could have made a browser send this GET, with the password or the
 * single-sign-on cookie that it holds (CSRF). A POST is safe by its Content-Type.
 */
export function mayBeForged(request: HttpRequest, { server, auth }: Settings): boolean {
  if (!isFromBrowser(request)) return false;
  const site = request.header('sec-fetch-site');
  if (site === 'same-origin' || site === 'none') return false;
  if (PREFLIGHTED.some((name) => request.header(name) !== undefined)) return false;
  if (/^application\/json\s*(;|$)/i.test(request.header('content-type') ?? '')) return false;

  const origin = request.header('origin');
  const allowed = allowedOrigin(request, server);
  if (allowed !== undefined && allowed === origin) return false;
  const hasCredentials = ['authorization', auth.header.name].some((name) => name && request.header(name));
  if (allowed === '*' && !hasCredentials) return false;
  const page = origin ?? request.header('referer') ?? '';
  const own = publicUrlOf(request, server);
  return (
    site !== undefined ||
    !URL.canParse(page) ||
    !URL.canParse(own) ||
    new URL(page).origin !== new URL(own).origin
  );
}
