/** The `entryChanged` subscription: the directory's changes that the caller may see. */

import type { EnumRef } from '@pothos/core';
import { filterWarnings } from '../graph/conditions/filter-warnings.js';
import type { SearchBase } from '../graph/paging/result-source.js';
import type { Scope } from '../ldap/dn.js';
import { termsOf } from '../ldap/filter.js';
import type { Types } from './builder.js';
import type { TypeRefs } from './type-refs.js';
import { checkedFilter, checkTerms, searchOrigin } from './inputs/list-arguments.js';
import { EntrySubscriber, type SubscriptionChange } from './subscriptions/entry-subscriber.js';
import type { SubscriptionRoot } from './subscriptions/root.js';

export function addSubscription(
  { builder, model, interfaces }: TypeRefs,
  { scope }: { scope: EnumRef<Types, Scope> },
): void {
  const kind = builder.enumType('ChangeKind', {
    values: {
      ADDED: { value: 'added', description: 'The entry is new, or has become visible to this subscription.' },
      MODIFIED: { value: 'modified' },
      MOVED: { value: 'moved', description: 'The entry has a new DN, as has every entry beneath it.' },
      DELETED: {
        value: 'deleted',
        description: 'The entry was deleted, or is no longer visible to this subscription.',
      },
      RESET: {
        value: 'reset',
        description: 'Changes may have been missed. Reload the entries that you depend on.',
      },
    } as const,
  });
  const entryChange = builder.objectRef<SubscriptionChange>('EntryChange').implement({
    fields: (t) => ({
      kind: t.expose('kind', { type: kind, nullable: false }),
      dn: t.expose('dn', { type: 'DN', description: 'Null for `RESET`.' }),
      previousDn: t.expose('previousDn', { type: 'DN', description: 'For `MOVED`, where it is known.' }),
      entry: t.expose('entry', {
        type: interfaces.Entry,
        description: 'The entry as it is now. Null for `DELETED` and `RESET`.',
      }),
    }),
  });

  builder.subscriptionType({
    fields: (t) => ({
      entryChanged: t.field({
        type: entryChange,
        nullable: false,
        description: 'Reports each change to the entries that a search with these arguments would find.',
        args: {
          base: t.arg({ type: 'DN', description: 'The base to watch. Defaults to every base DN.' }),
          scope: t.arg({ type: scope, defaultValue: 'sub' }),
          filter: t.arg.string({ description: 'An LDAP filter (RFC 4515).' }),
        },
        async subscribe(root, args, { dirgraph: request }) {
          const filter = checkedFilter(model, args.filter ?? '');
          checkTerms(request.graph, termsOf(filter).length);
          const { searchBases } = searchOrigin(model, args, []) as { searchBases: readonly SearchBase[] };
          const subscriber = new EntrySubscriber(request, { searchBases, filter }, root as SubscriptionRoot);
          await subscriber.start();
          return subscriber.events(filterWarnings(model, filter));
        },
        resolve: ({ change }) => change,
      }),
    }),
  });
}
