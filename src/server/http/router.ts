/** Checks a request's Host header and method, and passes it to its route. */
import type { Logger } from 'pino';
import type { Registry } from 'prom-client';
import { noAuthError } from '../../auth/errors.js';
import { memoizeLast } from '../../common/memoize.js';
import { refusesRequests } from '../../config/sections/auth.js';
import type { Settings } from '../../config/settings.js';
import { quote } from '../../common/errors.js';
import { ASSET_PATH, assetRoute } from '../graphiql/assets.js';
import { pageRoute } from '../graphiql/page.js';
import type { GraphQLServer } from '../pipeline/graphql-server.js';
import type { GatewayRuntime } from '../runtime.js';
import type { ConcurrencyLimiter } from './concurrency-limiter.js';
import { ORIGIN_REFUSED, preflightResponse } from './cors.js';
import { createHostCheck, hostRefused } from './hosts.js';
import { errorResponse, httpError } from './responses.js';
import { graphqlRoute } from './routes/graphql.js';
import { livenessRoute, readinessRoute } from './routes/health.js';
import { metricsRoute } from './routes/metrics.js';
import { PHOTO_PATH, photoRoute } from './routes/photo.js';
import type { HttpRequest, RouteHandler } from './types.js';

function wantsPage(request: HttpRequest): boolean {
  return request.method !== 'POST' && request.header('accept')?.includes('text/html') === true;
}

/** The path, or the route's prefix if it has many paths: `/photo/abc` gives `/photo/`. */
export function routeOf(path: string): string {
  if (path.startsWith(PHOTO_PATH)) return PHOTO_PATH;
  return path.startsWith(ASSET_PATH) ? ASSET_PATH : path;
}

const KNOWN_ROUTES = new Set(['/', '/graphql', PHOTO_PATH, ASSET_PATH, '/healthz', '/readyz', '/metrics']);

/** The route, or `other` for an unknown path, so that metric labels and span names stay few. */
export function knownRouteOf(path: string): string {
  const route = routeOf(path);
  return KNOWN_ROUTES.has(route) ? route : 'other';
}

/** What the routes share with the gateway's other transports. */
interface RouterParts {
  readonly registry: Registry;
  readonly graphqlServer: GraphQLServer;
  readonly limiter: ConcurrencyLimiter;
}

export function createRouter(
  runtime: GatewayRuntime,
  settings: Settings,
  log: Logger,
  { registry, graphqlServer, limiter }: RouterParts,
): RouteHandler {
  if (refusesRequests(settings)) return () => errorResponse(403, noAuthError());
  const { server, limits } = settings;
  const isAllowedHost = memoizeLast(createHostCheck(settings, runtime.authenticator.allowsAnonymous));
  const graphql = graphqlRoute(runtime, settings, { graphqlServer, limiter });
  const photo = photoRoute(runtime, limits);
  const page = pageRoute(runtime, settings, log);
  // GraphiQL's own queries are not trusted documents.
  const hasGraphiql = server.graphiql && server.trustedDocuments === undefined;
  const publicPath = server.publicUrl && new URL(server.publicUrl).pathname.replace(/\/$/, '');
  const graphqlPath = ({ prefix }: HttpRequest): string => `${publicPath ?? prefix}/graphql`;

  const routes = new Map<string, RouteHandler>([
    ['/', (request) => ({ status: 302, headers: { location: graphqlPath(request) } })],
    [
      '/graphql',
      (request) => (hasGraphiql && wantsPage(request) ? limiter.run(() => page(request)) : graphql(request)),
    ],
    [
      '/graphql/',
      (request) => ({ status: 308, headers: { location: graphqlPath(request) + request.search } }),
    ],
    [PHOTO_PATH, (request) => limiter.run(() => photo(request))],
    ['/metrics', metricsRoute(registry, settings)],
    ['/healthz', livenessRoute],
    ['/readyz', readinessRoute(runtime, limits)],
  ]);
  if (hasGraphiql) routes.set(ASSET_PATH, assetRoute);

  return (request) => {
    const { method, host, path } = request;
    if (!isAllowedHost(host)) return hostRefused(host);
    const route = routes.get(routeOf(path));
    if (!route)
      return httpError(
        404,
        'NOT_FOUND',
        `There is nothing at ${quote(path)}. GraphQL is at ${graphqlPath(request)}.`,
      );
    const allowsPost = path.startsWith('/graphql');
    if (method === 'GET' || method === 'HEAD' || (method === 'POST' && allowsPost)) return route(request);
    const allow = allowsPost ? 'GET, HEAD, POST' : 'GET, HEAD';
    const message =
      method === 'OPTIONS' && request.header('origin') !== undefined
        ? ORIGIN_REFUSED
        : `This route takes only ${allow}.`;
    return (
      preflightResponse(request, settings, allow) ?? httpError(405, 'METHOD_NOT_ALLOWED', message, { allow })
    );
  };
}
