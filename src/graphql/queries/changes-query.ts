/** The `changes` query: the change log, a page at a time. */

import type { ObjectRef } from '@pothos/core';
import { type ChangePage, LogReader } from '../../graph/changes/log-reader.js';
import type { Types } from '../builder.js';
import { changeQueryOf } from '../inputs/change-arguments.js';
import { checkFirst, DEFAULT_PAGE_SIZE } from '../inputs/page-arguments.js';
import type { Where } from '../inputs/where.js';
import { resolver } from '../resolver.js';
import type { SubscriptionChange } from '../subscriptions/entry-subscriber.js';
import type { TypeRefs } from '../type-refs.js';

/** Examining this many records of the log costs about as much as one entry of a response. */
const RECORDS_PER_ENTRY = 10;

export function addChangesQuery(
  { builder }: TypeRefs,
  { entryChange, where }: { entryChange: ObjectRef<Types, SubscriptionChange>; where: Where },
): void {
  const changePage = builder.objectRef<ChangePage>('ChangePage').implement({
    fields: (t) => ({
      nodes: t.field({
        type: [entryChange],
        nullable: false,
        description: 'Oldest first. If changes may be missing, the first is a `RESET`.',
        resolve: ({ nodes }) => nodes,
      }),
      cursor: t.exposeString('cursor', { nullable: false, description: 'Pass it as `after` next time.' }),
      hasMore: t.exposeBoolean('hasMore', {
        nullable: false,
        description: 'Whether to ask again at once. It can be true of a short page.',
      }),
    }),
  });

  builder.queryField('changes', (t) =>
    t.field({
      type: changePage,
      description: 'The changes since a cursor. With no cursor, it gives no nodes and the present cursor.',
      args: {
        after: t.arg.string({ description: 'The cursor of an earlier page or change.' }),
        first: t.arg.int({ defaultValue: DEFAULT_PAGE_SIZE }),
        base: t.arg({ type: 'DN', description: 'The subtree to report. Defaults to every base DN.' }),
        where: t.arg({ type: where.ref, description: "Conditions on the entry's own values." }),
      },
      resolve: resolver(async (graph, _root, args, request) => {
        const first = checkFirst(graph, args.first ?? DEFAULT_PAGE_SIZE, DEFAULT_PAGE_SIZE);
        const { query } = changeQueryOf(graph, args, where);
        const caller = { access: request.changeAccess(), signal: graph.task.signal };
        const page = await new LogReader(request.changeLog, query, caller).readPage(
          args.after ?? undefined,
          first,
        );
        request.entryBudget -= page.nodes.length + Math.floor(page.recordCount / RECORDS_PER_ENTRY);
        return page;
      }),
    }),
  );
}
