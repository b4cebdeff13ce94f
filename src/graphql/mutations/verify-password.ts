import type { PasswordCheck } from '../../auth/authenticator.js';
import { resolver } from '../resolver.js';
import type { TypeRefs } from '../type-refs.js';
import type { SignInBlockRef } from '../types/sign-in-status.js';

export function addVerifyPassword({ builder, interfaces }: TypeRefs, block: SignInBlockRef): void {
  const check = builder.objectRef<PasswordCheck>('PasswordCheck').implement({
    fields: (t) => ({
      valid: t.exposeBoolean('valid', {
        nullable: false,
        description: 'The password is correct, and the person may sign in with it.',
      }),
      blockedBy: t.field({
        type: [block],
        description: 'Why they may not. Null unless the directory has shown the password to be correct.',
        resolve: ({ blockedBy }) => blockedBy,
      }),
      person: t.field({
        type: interfaces.Person,
        description: 'Null unless the password is correct, and you may read their entry.',
        resolve: resolver((graph, { dn }) => dn && graph.entryOfType(dn, 'Person')),
      }),
    }),
  });
  builder.mutationField('verifyPassword', (t) =>
    t.field({
      type: check,
      description: "Checks someone's password, and makes no token. It needs a rule with `can: verify`.",
      args: { username: t.arg.string({ required: true }), password: t.arg.string({ required: true }) },
      resolve: (_root, { username, password }, { dirgraph }) => dirgraph.verifyPassword(username, password),
    }),
  );
}
