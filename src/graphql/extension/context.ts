/** Adapts the gateway's `RequestContext` to the public context that extensions get. */

import type { RequestContext } from '../context.js';
import { createDirectory } from './directory.js';
import type * as Public from './types.js';

const contexts = new WeakMap<RequestContext, Public.Context>();

function callerOf({ caller, permissions }: RequestContext): Public.Caller | null {
  if (caller.kind === 'anonymous') return null;
  return {
    username: caller.username,
    dn: caller.dn?.text ?? null,
    roles: async () => [...(await permissions.roles())],
  };
}

export function contextOf(request: RequestContext): Public.Context {
  let context = contexts.get(request);
  if (!context) {
    // The gateway's own keys come last, and `dirgraph` is what marks an internal context.
    const extra = Object.entries(request.extraContext ?? {}).filter(([key]) => key !== 'dirgraph');
    context = {
      ...Object.fromEntries(extra),
      directory: createDirectory(() => request),
      // A getter, because `login` changes the caller in the middle of a request.
      get caller() {
        return callerOf(request);
      },
      header: (name) => request.credentials.header(name.toLowerCase()),
    };
    contexts.set(request, context);
  }
  return context;
}
