/** The app's own schema. It knows nothing of the directory. */

import { GraphQLError } from 'graphql';
import { createSchema } from 'graphql-yoga';
import { type Ticket, tickets } from './help-desk.js';
import type { SessionContext } from './sessions.js';

export const appSchema = createSchema<SessionContext>({
  typeDefs: /* GraphQL */ `
    type Ticket {
      id: ID!
      title: String!
    }

    type User {
      username: String!
      tickets: [Ticket!]!
    }

    type Query {
      me: User
      tickets: [Ticket!]!
    }

    type Mutation {
      "Stands for your own login, and checks no password."
      signIn(username: String!): Boolean!
      takeTicket(id: ID!): Ticket
    }
  `,
  resolvers: {
    Query: {
      me: (_root, _args, { session: { username } }) => (username === undefined ? null : { username }),
      tickets: () => tickets,
    },
    User: {
      tickets: ({ username }: { username: string }) => tickets.filter(({ owner }) => owner === username),
    },
    Mutation: {
      signIn(_root, { username }: { username: string }, { session }): boolean {
        session.signIn(username);
        return true;
      },
      takeTicket(_root, { id }: { id: string }, { session }): Ticket {
        if (session.username === undefined) throw new GraphQLError('Sign in first.');
        const ticket = tickets.find((each) => each.id === id);
        if (!ticket) throw new GraphQLError('There is no such ticket.');
        ticket.owner = session.username;
        return ticket;
      },
    },
  },
});
