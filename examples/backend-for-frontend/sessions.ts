/** Stands for your own sessions: a cookie that names a user. */

import { randomUUID } from 'node:crypto';
import type { Plugin } from 'graphql-yoga';

interface Session {
  readonly username: string | undefined;
  /** The cookie applies from the next request on. */
  signIn(username: string): void;
}

export interface SessionContext {
  readonly session: Session;
}

/** Puts `session` in each operation's context. */
export function useSessions(): Plugin<SessionContext> {
  const usernames = new Map<string, string>();
  const newSessionIds = new WeakMap<Request, string>();
  return {
    onContextBuilding({ context: { request }, extendContext }) {
      const [, id = ''] = /(?:^|; )session=([\w-]+)/.exec(request.headers.get('cookie') ?? '') ?? [];
      const signIn = (username: string): void => {
        const newId = randomUUID();
        usernames.set(newId, username);
        newSessionIds.set(request, newId);
      };
      extendContext({ session: { username: usernames.get(id), signIn } });
    },
    onResponse({ request, response }) {
      const id = newSessionIds.get(request);
      if (id) response.headers.append('set-cookie', `session=${id}; HttpOnly; SameSite=Strict`);
    },
  };
}
