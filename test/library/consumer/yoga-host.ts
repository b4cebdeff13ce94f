// Compiled against the published declarations, and never run. Yoga's own declarations need skipLibCheck.
import { createGateway, type HostContext } from 'dirgraph';
import { createSchema, createYoga, type Plugin, useExecutionCancellation } from 'graphql-yoga';

const gateway = await createGateway({}, { plugins: [useExecutionCancellation()] });

export const plugin: Plugin = gateway.yogaPlugin({
  as: ({ request }) => (request.headers.has('cookie') ? 'service' : 'anonymous'),
});

createYoga({
  schema: createSchema<HostContext>({
    typeDefs: 'type Query { isKnown: Boolean }',
    resolvers: {
      Query: {
        isKnown: async (_root, _args, { dirgraph }) =>
          (await dirgraph.directory.entry({ dn: 'o=a' })) !== null,
      },
    },
  }),
  plugins: [plugin],
});

createYoga({
  schema: gateway.schema,
  context: () => ({ user: 'ada' }),
  plugins: [gateway.yogaPlugin({ as: ({ user }: { user: string }) => ({ username: user }) })],
});

// @ts-expect-error -- a username goes in an object
gateway.yogaPlugin({ as: () => 'ada' });
