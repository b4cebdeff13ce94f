/** Which route answers a request, and the guards that come before all of them. */
import type { Logger } from 'pino';
import type { Registry } from 'prom-client';
import { memoizeLast } from '../../common/memoize.js';
import type { Settings } from '../../config/settings.js';
import { quote } from '../../common/errors.js';
import { ASSET_PATH, assetRoute } from '../graphiql/assets.js';
import { pageRoute } from '../graphiql/page.js';
import { withTimeout } from '../pipeline/runner.js';
import type { GatewayRuntime } from '../runtime.js';
import { ConcurrencyLimiter } from './concurrency-limiter.js';
import { preflight } from './cross-origin.js';
import { type HttpRequest, jsonResponse, refuse, type RouteHandler } from './types.js';
import { graphqlRoute } from './routes/graphql.js';
import { hostCheck } from './hosts.js';
import { metricsRoute } from './routes/metrics.js';
import { PHOTO_PATH, photoRoute } from './routes/photo.js';

function wantsPage(request: HttpRequest): boolean {
  return request.method !== 'POST' && request.header('accept')?.includes('text/html') === true;
}

/** The path, or for a route that has many, the part that they share. */
export function routeOf(path: string): string {
  if (path.startsWith(PHOTO_PATH)) return PHOTO_PATH;
  return path.startsWith(ASSET_PATH) ? ASSET_PATH : path;
}

const KNOWN_ROUTES = new Set(['/', '/graphql', PHOTO_PATH, ASSET_PATH, '/healthz', '/readyz', '/metrics']);

/** One of a few names, for a label or a span. */
export function knownRouteOf(path: string): string {
  const route = routeOf(path);
  return KNOWN_ROUTES.has(route) ? route : 'other';
}

export function createRouter(
  runtime: GatewayRuntime,
  settings: Settings,
  log: Logger,
  registry: Registry,
): RouteHandler {
  const { server, limits } = settings;
  const isOurHost = memoizeLast(hostCheck(settings, runtime.authenticator.allowsAnonymous));
  const limiter = new ConcurrencyLimiter(limits);
  const graphql = graphqlRoute(runtime, settings, log, limiter);
  const photo = photoRoute(runtime, limits);
  const page = pageRoute(runtime, settings, log);
  // GraphiQL's own queries would be refused.
  const hasGraphiql = server.graphiql && server.trustedDocuments === undefined;
  const publicPath = server.publicUrl && new URL(server.publicUrl).pathname.replace(/\/$/, '');
  const home = ({ prefix }: HttpRequest): string => `${publicPath ?? prefix}/graphql`;

  const routes = new Map<string, RouteHandler>([
    ['/', (request) => ({ status: 302, headers: { location: home(request) } })],
    [
      '/graphql',
      (request) => (hasGraphiql && wantsPage(request) ? limiter.run(() => page(request)) : graphql(request)),
    ],
    ['/graphql/', (request) => ({ status: 308, headers: { location: home(request) + request.search } })],
    [PHOTO_PATH, (request) => limiter.run(() => photo(request))],
    ['/metrics', metricsRoute(registry, settings)],
    ['/healthz', () => jsonResponse(200, { status: 'alive' })],
    [
      '/readyz',
      ({ controller }) =>
        withTimeout(runtime.check(), controller, limits).then(() => jsonResponse(200, { status: 'ready' })),
    ],
  ]);
  if (hasGraphiql) routes.set(ASSET_PATH, assetRoute);

  return (request) => {
    const { method, host, path } = request;
    if (!isOurHost(host)) {
      const message = `This gateway does not answer to the host ${quote(host)}. Use localhost, or set server.publicUrl.`;
      return refuse(403, 'FORBIDDEN', message);
    }
    const route = routes.get(routeOf(path));
    if (!route)
      return refuse(404, 'NOT_FOUND', `There is nothing at ${quote(path)}. GraphQL is at ${home(request)}.`);
    const takesPost = path.startsWith('/graphql');
    if (method === 'GET' || method === 'HEAD' || (method === 'POST' && takesPost)) return route(request);
    const allow = takesPost ? 'GET, HEAD, POST' : 'GET, HEAD';
    const message =
      method === 'OPTIONS' && request.header('origin') !== undefined
        ? 'Pages on this origin may not call the gateway. List it in server.cors.'
        : `This route takes only ${allow}.`;
    return preflight(request, settings, allow) ?? refuse(405, 'METHOD_NOT_ALLOWED', message, { allow });
  };
}
