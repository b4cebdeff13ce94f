import type { GraphQLResolveInfo } from 'graphql';
import { setPassword } from '../../graph/writes/accounts.js';
import { generatePassword } from '../../graph/writes/passwords.js';
import { DirgraphError } from '../../common/errors.js';
import type { TypeRefs } from '../type-refs.js';
import { selects } from '../look-ahead.js';
import { DRY_RUN } from './read-back.js';

/** Stands in for a generated password in a dry run, which sets none. */
const NOT_GENERATED = 'not generated';

export function addChangePassword({ builder, names }: TypeRefs): void {
  const passwordChange = builder.objectRef<{ generatedPassword: string | null }>('PasswordChange').implement({
    fields: (t) => ({
      generatedPassword: t.exposeString('generatedPassword', {
        description: 'The new password, if none was given. It is returned only this once.',
      }),
    }),
  });
  builder.mutationField('changePassword', (t) =>
    t.field({
      type: passwordChange,
      description: "Sets a password, and ends that user's other logins.",
      args: {
        dn: t.arg({ type: 'DN', description: "The account's DN. Defaults to the caller's own." }),
        oldPassword: t.arg.string({ description: 'The current password, which the directory checks.' }),
        newPassword: t.arg.string({ description: 'If omitted, a password is generated.' }),
        mustChangePassword: t.arg.boolean({
          description: "Whether the new password is temporary. By default, the server's policy decides.",
        }),
        dryRun: t.arg.boolean(DRY_RUN),
      },
      async resolve(_root, args, { dirgraph }, info) {
        const { dryRun, mustChangePassword } = args;
        const dn = args.dn ?? dirgraph.caller.dn ?? undefined;
        const newPassword = args.newPassword ?? (dryRun ? NOT_GENERATED : generatePassword());
        const oldPassword = args.oldPassword ?? undefined;
        await dirgraph.write({ kind: 'password', dn, dryRun }, (context) => {
          if (typeof args.newPassword !== 'string' && wouldLosePassword(info)) {
            throw new DirgraphError(
              'BAD_USER_INPUT',
              `newPassword has no value, so the password was not changed. Supply its variable or, to have one generated, select ${names.of('PasswordChange', 'generatedPassword')}.`,
            );
          }
          if (dn)
            return setPassword(
              context,
              { kind: 'password', dn, oldPassword, newPassword },
              mustChangePassword ?? undefined,
            );
          throw new DirgraphError(
            'BAD_USER_INPUT',
            'You have no entry of your own. Log in, or give the dn of one.',
          );
        });
        return { generatedPassword: dryRun || newPassword === args.newPassword ? null : newPassword };
      },
    }),
  );
}

/** A caller who writes `newPassword` and does not select `generatedPassword` did not mean to have one generated. */
function wouldLosePassword(info: GraphQLResolveInfo): boolean {
  const hasArgument = info.fieldNodes[0]?.arguments?.some(({ name }) => name.value === 'newPassword');
  return hasArgument === true && !selects('generatedPassword', info);
}
