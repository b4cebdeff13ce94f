// Gives the gateway types from the copy of graphql that the argument names, and prints how each start-up ends.
import SchemaBuilder, { BasePlugin } from '@pothos/core';
import { createGateway } from 'dirgraph';

const other = await import(process.argv[2]);

const foreignSchema = () => other.buildSchema('type Query { ticket: String }');

/** An extension that passes the built schema through `change`. */
function extendWith(name, change) {
  SchemaBuilder.registerPlugin(
    name,
    class extends BasePlugin {
      afterBuild = change;
    },
  );
  return ({ builder }) => void builder.options.plugins.push(name);
}

const OPTIONS = {
  addedType: () => ({
    extend: extendWith('addedType', (schema) => {
      schema.getTypeMap().Ticket = new other.GraphQLScalarType({ name: 'Ticket' });
      return schema;
    }),
  }),
  transformedSchema: () => ({
    extend: extendWith('transformedSchema', (schema) =>
      other.extendSchema(schema, other.parse('scalar Ticket')),
    ),
  }),
  transformingPlugin: () => ({ plugins: [{ onSchemaChange: ({ schema }) => other.validateSchema(schema) }] }),
  plugin: () => ({ plugins: [{ onPluginInit: ({ setSchema }) => setSchema(foreignSchema()) }] }),
};

const outcomes = {};
for (const name of process.argv.slice(3)) {
  outcomes[name] = await createGateway({}, OPTIONS[name]()).then(
    (gateway) => gateway.close().then(() => 'It started.'),
    String,
  );
}
console.log(JSON.stringify(outcomes));
