/** Joins the help desk's tickets to the directory's people, in both directions. */

import DataLoader from 'dataloader';
import type { Context, Extension } from 'dirgraph';
import { GraphQLError } from 'graphql';
import { allTickets, assign, type Ticket, ticketsOf } from './help-desk.js';

const loaders = new WeakMap<Context, DataLoader<string, Ticket[]>>();

/** A loader for each request, so that a page of people costs the help desk one call. */
function loaderOf(context: Context): DataLoader<string, Ticket[]> {
  const loader = loaders.get(context) ?? new DataLoader(ticketsOf, { cache: false });
  loaders.set(context, loader);
  return loader;
}

function notFound(message: string): GraphQLError {
  return new GraphQLError(message, { extensions: { code: 'NOT_FOUND' } });
}

export const addTickets: Extension = ({ builder, types }) => {
  const ticket = builder.objectRef<Ticket>('Ticket').implement({
    fields: (t) => ({
      id: t.exposeID('id', { nullable: false }),
      title: t.exposeString('title', { nullable: false }),
      assignee: t.field({
        type: types.Person,
        resolve: ({ assignee }, _args, { directory }) =>
          assignee === null ? null : directory.person({ username: assignee }),
      }),
    }),
  });

  builder.interfaceField(types.Person, 'tickets', (t) =>
    t.field({
      type: [ticket],
      async resolve(person, _args, context) {
        const [username] = await context.directory.values(person, 'username');
        return username === undefined ? [] : loaderOf(context).load(username);
      },
    }),
  );

  builder.queryField('tickets', (t) => t.field({ type: [ticket], resolve: allTickets }));

  builder.mutationField('assignTicket', (t) =>
    t.field({
      type: ticket,
      args: { id: t.arg.id({ required: true }), username: t.arg.string({ required: true }) },
      async resolve(_root, args, { directory }) {
        const person = await directory.person({ username: args.username });
        // The directory ignores case, and the help desk does not: it gets the directory's own spelling.
        const [username] = person ? await directory.values(person, 'username') : [];
        if (username === undefined) throw notFound('Nobody has that username.');
        const assigned = await assign(args.id, username);
        if (!assigned) throw notFound('There is no such ticket.');
        return assigned;
      },
    }),
  );
};
