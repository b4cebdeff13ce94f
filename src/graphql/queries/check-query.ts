import type { TypeRefs } from '../type-refs.js';

export function addCheckQuery({ builder }: TypeRefs): void {
  const variable = builder.inputType('CheckVariable', {
    description: 'The value of a placeholder in a check. It is escaped to suit where it lands.',
    fields: (t) => ({ name: t.string({ required: true }), value: t.string({ required: true }) }),
  });
  builder.queryField('check', (t) =>
    t.boolean({
      description: 'Whether a condition of `auth.checks` holds. False where it cannot be decided.',
      args: {
        name: t.arg.string({ required: true }),
        username: t.arg.string({
          description: 'Whom it is about, if not the caller. It needs a rule with `can: verify`.',
        }),
        variables: t.arg({ type: [variable] }),
      },
      resolve: (_root, args, { dirgraph }, { fieldNodes }) => {
        // A variable that was not supplied leaves its argument out, which would turn the question to the caller.
        const namesUser = fieldNodes[0]?.arguments?.some(({ name }) => name.value === 'username');
        return dirgraph.check(namesUser ? { ...args, username: args.username ?? null } : args);
      },
    }),
  );
}
