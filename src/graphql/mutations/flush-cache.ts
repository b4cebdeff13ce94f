import type { EnumRef } from '@pothos/core';
import type { Scope } from '../../ldap/dn.js';
import type { Types } from '../builder.js';
import type { TypeRefs } from '../type-refs.js';

export function addFlushCache({ builder }: TypeRefs, { scope }: { scope: EnumRef<Types, Scope> }): void {
  builder.mutationField('flushCache', (t) =>
    t.boolean({
      description:
        'Removes these entries from the cache of every replica. With no `dn`, empties the cache. For admins.',
      args: { dn: t.arg({ type: 'DN' }), scope: t.arg({ type: scope, defaultValue: 'sub' }) },
      async resolve(_root, args, { dirgraph }) {
        await dirgraph.flush(args.dn ?? undefined, args.scope ?? 'sub');
        return true;
      },
    }),
  );
}
