/** `server.basePath`: serves the routes beneath a path prefix that no proxy or framework has removed. */
import { httpError } from './responses.js';
import type { HttpHandler } from './types.js';

export function withBasePath(basePath: string | undefined, handle: HttpHandler): HttpHandler {
  if (basePath === undefined) return handle;
  return (request) => {
    const fullPath = request.prefix + request.path;
    if (!`${fullPath}/`.startsWith(`${basePath}/`)) {
      return Promise.resolve(
        httpError(404, 'NOT_FOUND', `There is nothing here. GraphQL is at ${basePath}/graphql.`),
      );
    }
    return handle({ ...request, prefix: basePath, path: fullPath.slice(basePath.length) || '/' });
  };
}
