// Serves each host schema under its name, and under /cached a gateway with Yoga's response cache.
// The `x-user` header stands for a session, and $SETTINGS holds the gateways' settings.
import { createServer } from 'node:http';
import { useResponseCache } from '@graphql-yoga/plugin-response-cache';
import { createGateway } from 'dirgraph';
import { createYoga } from 'graphql-yoga';
import * as hostSchemas from './host-schemas.js';

const settings = JSON.parse(process.env.SETTINGS);
const identityOf = ({ headers }) => (headers.has('x-user') ? { username: headers.get('x-user') } : 'service');
const listeners = {};

for (const [name, schemaOf] of Object.entries(hostSchemas)) {
  const gateway = await createGateway(settings);
  listeners[name] = createYoga({
    graphqlEndpoint: `/${name}/graphql`,
    schema: schemaOf(gateway),
    plugins: [gateway.yogaPlugin({ as: ({ request }) => identityOf(request) })],
  });
}

const responseCache = useResponseCache({
  session: (_request, context) => context.callerKey,
  includeExtensionMetadata: true,
});
const cached = await createGateway(
  { ...settings, server: { basePath: '/cached' } },
  { authenticate: identityOf, plugins: [responseCache] },
);
listeners.cached = cached.listener;

const server = createServer((request, response) => listeners[request.url.split('/')[1]](request, response));
server.listen(0, '127.0.0.1', () => console.log(`listening on http://127.0.0.1:${server.address().port}/`));
