/** `me`, `login` and `logout`. */

import type { Caller } from '../../auth/caller.js';
import type { TypeRefs } from '../type-refs.js';
import { resolver } from '../resolver.js';

interface LoginPayload {
  readonly token: string;
  readonly expiresAt: Date;
}

export function addViewer({ builder, interfaces }: TypeRefs, { hasLogin }: { hasLogin: boolean }): void {
  const viewer = builder.objectRef<Caller>('Viewer').implement({
    description: 'Who is calling.',
    fields: (t) => ({
      dn: t.field({ type: 'DN', description: 'Null for a caller with no entry.', resolve: ({ dn }) => dn }),
      username: t.exposeString('username'),
      roles: t.stringList({ resolve: (_caller, _args, { dirgraph }) => dirgraph.permissions.roles() }),
      person: t.field({
        type: interfaces.Person,
        description: 'Their own entry, if they may read it.',
        resolve: resolver((graph, { dn }) => dn && graph.entryOfType(dn, 'Person')),
      }),
    }),
  });
  builder.queryField('me', (t) =>
    t.field({
      type: viewer,
      description: 'Who is calling; null for an anonymous caller.',
      resolve: (_root, _args, { dirgraph: { caller } }) =>
        caller.kind === 'user' || caller.kind === 'service' ? caller : null,
    }),
  );
  if (!hasLogin) return;

  const login = builder.objectRef<LoginPayload>('Login').implement({
    fields: (t) => ({
      token: t.exposeString('token', {
        nullable: false,
        description: 'Send it as `Authorization: Bearer <token>`.',
      }),
      expiresAt: t.field({
        type: 'DateTime',
        nullable: false,
        resolve: ({ expiresAt }) => expiresAt.toISOString(),
      }),
      viewer: t.field({
        type: viewer,
        nullable: false,
        resolve: (_login, _args, { dirgraph }) => dirgraph.caller,
      }),
    }),
  });
  builder.mutationFields((t) => ({
    login: t.field({
      type: login,
      description: 'Checks a password with the directory, and returns a token for later requests.',
      args: {
        username: t.arg.string({ required: true }),
        password: t.arg.string({ required: true }),
        newPassword: t.arg.string({
          description: 'Changes the password first, as `PASSWORD_CHANGE_REQUIRED` asks.',
        }),
      },
      resolve: (_root, { username, password, newPassword }, { dirgraph }) =>
        dirgraph.login(username, password, newPassword ?? undefined),
    }),
    logout: t.boolean({
      description: 'Revokes the token that this request was sent with. False if there was none.',
      resolve: (_root, _args, { dirgraph }) => dirgraph.logout(),
    }),
  }));
}
