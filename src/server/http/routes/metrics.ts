import { timingSafeEqual } from 'node:crypto';
import type { Registry } from 'prom-client';
import { sha256 } from '../../../common/digest.js';
import { hasAuth } from '../../../config/sections/auth.js';
import type { Settings } from '../../../config/settings.js';
import { httpError } from '../responses.js';
import type { RouteHandler } from '../types.js';

/** `/metrics` has a token of its own, which grants nothing else and can be checked while the directory is down. */
export function metricsRoute(registry: Registry, settings: Settings): RouteHandler {
  const { metricsToken } = settings.server;
  if (metricsToken === undefined && hasAuth(settings)) {
    return () => httpError(403, 'FORBIDDEN', 'With auth set, /metrics needs server.metricsToken.');
  }
  return async (request) => {
    const [, token = ''] = /^bearer +(.+)$/i.exec(request.header('authorization') ?? '') ?? [];
    if (metricsToken !== undefined && !timingSafeEqual(sha256(token), sha256(metricsToken))) {
      return httpError(401, 'UNAUTHENTICATED', 'Send server.metricsToken as a bearer token.', {
        'www-authenticate': 'Bearer',
      });
    }
    const headers = { 'content-type': registry.contentType, 'cache-control': 'no-store' };
    return { status: 200, headers, body: await registry.metrics() };
  };
}
