import { createHash, timingSafeEqual } from 'node:crypto';
import type { Registry } from 'prom-client';
import { hasAuth } from '../../../config/sections/auth.js';
import type { Settings } from '../../../config/settings.js';
import { refuse, type RouteHandler } from '../types.js';

function hashOf(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

/** It has a token of its own, which opens nothing else and is checked while the directory is down. */
export function metricsRoute(registry: Registry, settings: Settings): RouteHandler {
  const { metricsToken } = settings.server;
  if (metricsToken === undefined && hasAuth(settings)) {
    return () => refuse(403, 'FORBIDDEN', 'With auth set, /metrics needs server.metricsToken.');
  }
  return async (request) => {
    const [, given = ''] = /^bearer +(.+)$/i.exec(request.header('authorization') ?? '') ?? [];
    if (metricsToken !== undefined && !timingSafeEqual(hashOf(given), hashOf(metricsToken))) {
      return refuse(401, 'UNAUTHENTICATED', 'Send server.metricsToken as a bearer token.', {
        'www-authenticate': 'Bearer',
      });
    }
    const headers = { 'content-type': registry.contentType, 'cache-control': 'no-store' };
    return { status: 200, headers, body: await registry.metrics() };
  };
}
