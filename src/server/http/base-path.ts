/** `server.basePath`: the routes lie beneath a path that nothing before the gateway strips. */
import type { Handler } from './adapters.js';
import { refuse } from './types.js';

export function withBasePath(basePath: string | undefined, handle: Handler): Handler {
  if (basePath === undefined) return handle;
  return (request) => {
    const whole = request.prefix + request.path;
    if (!`${whole}/`.startsWith(`${basePath}/`)) {
      return Promise.resolve(
        refuse(404, 'NOT_FOUND', `There is nothing here. GraphQL is at ${basePath}/graphql.`),
      );
    }
    return handle({ ...request, prefix: basePath, path: whole.slice(basePath.length) || '/' });
  };
}
