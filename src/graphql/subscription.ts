/** The `entryChanged` subscription: the directory's changes that the caller may see. */

import type { EnumRef, ObjectRef } from '@pothos/core';
import { filterWarnings } from '../graph/conditions/filter-warnings.js';
import type { Scope } from '../ldap/dn.js';
import type { Types } from './builder.js';
import type { TypeRefs } from './type-refs.js';
import { changeQueryOf } from './inputs/change-arguments.js';
import type { Where } from './inputs/where.js';
import { selects } from './look-ahead.js';
import { EntrySubscriber, type SubscriptionChange } from './subscriptions/entry-subscriber.js';
import { subscribeToLog } from './subscriptions/log-subscriber.js';
import type { SubscriptionRoot } from './subscriptions/root.js';

/** The fields of an event that only the change log can give. */
const LOG_FIELDS = ['entryId', 'at', 'cursor'];

export function addSubscription(
  { builder, model, interfaces }: TypeRefs,
  { scope, where }: { scope: EnumRef<Types, Scope>; where: Where },
): { entryChange: ObjectRef<Types, SubscriptionChange> } {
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
      entryId: t.exposeID('entryId', {
        description: "The entry's `id`, even for `DELETED`. Null for `RESET`.",
      }),
      at: t.expose('at', { type: 'DateTime', description: 'When the change was logged. Null for `RESET`.' }),
      cursor: t.exposeString('cursor', { description: 'Pass it as `after` to get the changes that follow.' }),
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
          where: t.arg({ type: where.ref, description: "Conditions on the entry's own values." }),
          after: t.arg.string({ description: 'A cursor. The changes since then are reported first.' }),
        },
        async subscribe(root, args, { dirgraph: request }, info) {
          const { query, filter } = changeQueryOf(request.graph, args, where);
          const warnings = filterWarnings(model, filter);
          // An EventSource reconnects with its first URL, so the header is later than the argument.
          const lastEventId = request.credentials.header('last-event-id') || undefined;
          const after = lastEventId ?? args.after ?? undefined;
          if (after !== undefined || args.where || LOG_FIELDS.some((name) => selects(name, info))) {
            const afterName = lastEventId === undefined ? 'after' : 'Last-Event-ID';
            return subscribeToLog(request, root as SubscriptionRoot, { query, after, afterName, warnings });
          }
          const { searchBases } = query;
          const subscriber = new EntrySubscriber(request, { searchBases, filter }, root as SubscriptionRoot);
          await subscriber.start();
          return subscriber.events(warnings);
        },
        resolve: ({ change }) => change,
      }),
    }),
  });
  return { entryChange };
}
