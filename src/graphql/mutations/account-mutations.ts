/** The mutations for joiners, leavers and the help desk. */

import { disablePerson, enablePerson, setAccountExpiry, unlockPerson } from '../../graph/writes/accounts.js';
import { createPerson } from '../../graph/writes/create-person.js';
import type { MutationContext } from '../../graph/writes/mutation-context.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import { parseIsoTime } from '../../ldap/times.js';
import type { RequestContext } from '../context.js';
import { typedInput } from '../inputs/typed-input.js';
import type { TypeRefs } from '../type-refs.js';
import { DRY_RUN, writeAndRead } from './read-back.js';

export function addAccountMutations(refs: TypeRefs): void {
  addCreatePerson(refs);
  const { builder, interfaces } = refs;
  builder.mutationFields((t) => {
    const type = interfaces.Person;
    return {
      disablePerson: t.field({
        type,
        description: 'Disables an account, and ends its logins.',
        args: {
          dn: t.arg({ type: 'DN', required: true }),
          removeFromGroups: t.arg.boolean({
            defaultValue: false,
            description: 'Also remove the person from each group that you can see to list them.',
          }),
          dryRun: t.arg.boolean(DRY_RUN),
        },
        resolve: (_root, args, { dirgraph }) =>
          changePerson(dirgraph, { mutation: 'disablePerson', ...args }, (context) =>
            disablePerson(context, args.dn, args.removeFromGroups ?? false),
          ),
      }),
      enablePerson: t.field({
        type,
        description: 'Enables a disabled account.',
        args: { dn: t.arg({ type: 'DN', required: true }), dryRun: t.arg.boolean(DRY_RUN) },
        resolve: (_root, args, { dirgraph }) =>
          changePerson(dirgraph, { mutation: 'enablePerson', ...args }, enablePerson),
      }),
      unlockPerson: t.field({
        type,
        description: 'Ends a lockout after wrong passwords. A disabled account stays disabled.',
        args: { dn: t.arg({ type: 'DN', required: true }), dryRun: t.arg.boolean(DRY_RUN) },
        resolve: (_root, args, { dirgraph }) =>
          changePerson(dirgraph, { mutation: 'unlockPerson', ...args }, unlockPerson),
      }),
      setAccountExpiry: t.field({
        type,
        description: 'Sets when an account expires.',
        args: {
          dn: t.arg({ type: 'DN', required: true }),
          at: t.arg({ type: 'DateTime', description: 'Null means never. It cannot be left out.' }),
          dryRun: t.arg.boolean(DRY_RUN),
        },
        resolve: (_root, args, { dirgraph }) =>
          changePerson(dirgraph, { mutation: 'setAccountExpiry', ...args }, (context) =>
            setAccountExpiry(context, args.dn, expiryOf(args.at)),
          ),
      }),
    };
  });
}

/** A variable that was not supplied must not make an account last for ever. */
function expiryOf(at: string | null | undefined): number | null {
  const time = typeof at === 'string' ? parseIsoTime(at) : at;
  if (time !== undefined) return time;
  throw new DirgraphError('BAD_USER_INPUT', 'at has no value. Give a time, or null for never.');
}

function changePerson(
  request: RequestContext,
  { mutation, dn, dryRun }: { mutation: string; dn: Dn; dryRun?: boolean | null },
  change: (context: MutationContext, dn: Dn) => Promise<void>,
): Promise<Entry | null> {
  return writeAndRead(
    request,
    { kind: 'modify', mutation, dn, dryRun, typeName: 'Person' },
    async (context) => {
      await change(context, dn);
      return dn;
    },
  );
}

function addCreatePerson(refs: TypeRefs): void {
  const { Entry, Person } = refs.model.fields.ofInterface;
  const input = typedInput(refs, 'NewPerson', [...Entry, ...Person], {
    username: 'The name to sign in with: `uid`, or `sAMAccountName`. Defaults to `uid`.',
  });
  refs.builder.mutationField('createPerson', (t) =>
    t.field({
      type: refs.interfaces.Person,
      description:
        "Adds an enabled account of the server's usual class. If a step fails, it removes what it has made.",
      args: {
        parent: t.arg({ type: 'DN', required: true }),
        input: t.arg({ type: input.ref, required: true }),
        password: t.arg.string(),
        mustChangePassword: t.arg.boolean({
          defaultValue: false,
          description: 'The password is temporary, and opens nothing but its own change.',
        }),
        groups: t.arg({ type: ['DN'], description: 'The groups to add the person to.' }),
        dryRun: t.arg.boolean(DRY_RUN),
      },
      resolve: (_root, { parent, dryRun, ...args }, { dirgraph }) =>
        writeAndRead(
          dirgraph,
          { kind: 'add', mutation: 'createPerson', parent, dryRun, typeName: 'Person' },
          (context) =>
            createPerson(context, {
              parent,
              username: typeof args.input.username === 'string' ? args.input.username : undefined,
              input: input.read(args.input),
              password: args.password ?? undefined,
              mustChangePassword: args.mustChangePassword ?? false,
              groups: args.groups ?? [],
            }),
        ),
    }),
  );
}
