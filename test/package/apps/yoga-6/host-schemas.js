// One app's schema, composed with the gateway's in three ways. Each has rows that link to a person.
import { delegateToSchema } from '@graphql-tools/delegate';
import { makeExecutableSchema, mergeSchemas } from '@graphql-tools/schema';
import { stitchSchemas } from '@graphql-tools/stitch';
import SchemaBuilder from '@pothos/core';
import AddGraphQLPlugin from '@pothos/plugin-add-graphql';

const rows = (_root, { usernames }) => usernames.map((username) => ({ username }));
const owner = ({ username }, _args, { dirgraph }) => dirgraph.directory.person({ username });

const appSchema = makeExecutableSchema({
  typeDefs: 'type Row { username: String } type Query { rows(usernames: [String!]!): [Row!] }',
  resolvers: { Query: { rows } },
});
const typeDefs = 'extend type Row { owner: Person }';

export const mergeSchemasHost = (gateway) =>
  mergeSchemas({ schemas: [appSchema, gateway.schema], typeDefs, resolvers: { Row: { owner } } });

export const stitchSchemasHost = (gateway) =>
  stitchSchemas({
    subschemas: [appSchema, gateway.schema],
    typeDefs,
    resolvers: {
      Row: {
        owner: {
          selectionSet: '{ username }',
          resolve: ({ username }, _args, context, info) =>
            delegateToSchema({
              schema: gateway.schema,
              operation: 'query',
              fieldName: 'person',
              args: { uid: username },
              context,
              info,
            }),
        },
      },
    },
  });

export function pothosHost(gateway) {
  const builder = new SchemaBuilder({ plugins: [AddGraphQLPlugin], add: { schema: gateway.schema } });
  const row = builder.objectRef('Row').implement({
    fields: (t) => ({
      username: t.exposeString('username'),
      owner: t.field({ type: 'Person', resolve: owner }),
    }),
  });
  builder.queryField('rows', (t) =>
    t.field({ type: [row], args: { usernames: t.arg.stringList({ required: true }) }, resolve: rows }),
  );
  return builder.toSchema();
}
