import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { mergeSchemas } from '@graphql-tools/schema';
import { renderGraphiQL } from '@graphql-yoga/render-graphiql';
import { createGateway, type HostContext } from 'dirgraph';
import { createYoga, useExecutionCancellation } from 'graphql-yoga';
import type { Ticket } from './help-desk.js';
import { appSchema } from './schema.js';
import { type SessionContext, useSessions } from './sessions.js';

// dirgraph is added from here. With no `ldap` it serves the bundled sample.
const gateway = await createGateway({
  schema: { omit: ['Query.me'], rename: { givenName: 'firstName' } },
  auth: { rules: [{ to: 'authenticated', can: 'read' }] },
});
const assignee = ({ owner }: Ticket, _args: unknown, { dirgraph }: HostContext): unknown =>
  owner && dirgraph.directory.person({ username: owner });
const links = { typeDefs: 'extend type Ticket { assignee: Person }', resolvers: { Ticket: { assignee } } };
const schema = mergeSchemas({ schemas: [appSchema, gateway.schema], ...links });
const useDirectory = gateway.yogaPlugin<SessionContext>({
  as: ({ session: { username } }) => (username === undefined ? 'anonymous' : { username }),
});
// To here. The rest is an ordinary Yoga server.

const yoga = createYoga({
  schema,
  plugins: [useSessions(), useExecutionCancellation(), useDirectory],
  cors: false,
  renderGraphiQL,
});

const server = createServer(yoga.requestListener).listen(Number(process.env.PORT ?? 4100), '127.0.0.1');
await once(server, 'listening');
console.log(`Open http://127.0.0.1:${(server.address() as AddressInfo).port}/graphql`);

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => server.close(() => void gateway.close()));
}
