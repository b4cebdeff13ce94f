// What an application does to resolvers and types takes effect as it would on any GraphQL server.
import SchemaBuilder, { BasePlugin } from '@pothos/core';
import { assertObjectType, GraphQLError, type GraphQLFieldResolver, isObjectType } from 'graphql';
import { expect, onTestFinished, test } from 'vitest';
import type { Extension } from '../../src/index.js';
import { ADA } from '../support/sample.js';
import { embed } from './support.js';

type Resolver = GraphQLFieldResolver<unknown, unknown>;

const NAME = `{ person(dn: "${ADA}") { cn } }`;
const redacting =
  (resolve: Resolver): Resolver =>
  (parent, ...rest) =>
    `${String(resolve(parent, ...rest))[0]}… (${rest[2].fieldName})`;

async function embedded(extend?: Extension) {
  const site = await embed({}, extend);
  onTestFinished(() => site.close());
  return site;
}

test('a resolver that is replaced on gateway.schema is called, even by an operation that has run before', async () => {
  const { gateway, data } = await embedded();
  const plain = await data(NAME);
  const fields = Object.values(gateway.schema.getTypeMap()).flatMap((type) =>
    isObjectType(type) ? (type.getFields().cn ?? []) : [],
  );
  const originals = fields.map(({ resolve }) => resolve!);
  for (const field of fields) field.resolve = redacting(field.resolve!);
  expect(await data(NAME)).toEqual({ person: { cn: 'A… (cn)' } });
  expect(await data(`query New ${NAME}`)).toEqual({ person: { cn: 'A… (cn)' } });

  fields.forEach((field, index) => (field.resolve = originals[index]));
  expect(await data(`query New ${NAME}`)).toEqual(plain);
});

test('a Pothos plugin that extend adds wraps the built-in resolvers', async () => {
  class Redact extends BasePlugin<never> {
    override wrapResolve(resolve: Resolver, { name }: { name: string }) {
      return name === 'cn' ? redacting(resolve) : resolve;
    }
  }
  SchemaBuilder.registerPlugin('redact' as never, Redact as never);
  const { data } = await embedded(({ builder }) => {
    (builder.options as { plugins: string[] }).plugins.push('redact');
  });
  expect(await data(NAME)).toEqual({ person: { cn: 'A… (cn)' } });
});

test("a Pothos plugin that extend adds can declare types and fields, which get the extension's context", async () => {
  class Status extends BasePlugin<never> {
    override beforeBuild() {
      const builder = this.builder as unknown as Parameters<Extension>[0]['builder'];
      const type = builder.objectRef<object>('Status').implement({
        fields: (t) => ({
          directory: t.string({ resolve: (_status, _args, { directory }) => typeof directory }),
        }),
      });
      builder.queryField('status', (t) => t.field({ type, resolve: () => ({}) }));
    }
  }
  SchemaBuilder.registerPlugin('status' as never, Status as never);
  const { data } = await embedded(({ builder }) => {
    (builder.options as { plugins: string[] }).plugins.push('status');
  });
  expect(await data('{ status { directory } }')).toEqual({ status: { directory: 'object' } });
});

test('an isTypeOf that is put on a built-in type is asked', async () => {
  const { gateway, data, query } = await embedded();
  const { person } = await data(`{ person(dn: "${ADA}") { __typename } }`);
  await data(NAME);
  assertObjectType(gateway.schema.getType(person.__typename)).isTypeOf = () => false;
  expect(await query(NAME)).toMatchObject({ data: { person: null }, errors: [{ path: ['person'] }] });
});

test("an extension's async isTypeOf, generators and fields of any name get its context and error code", async () => {
  const { query } = await embedded(({ builder }) => {
    const badge = builder.objectRef<{ dn: string }>('Badge').implement({
      async isTypeOf(value, { directory }) {
        if (await directory.entry(value as { dn: string })) return true;
        throw new GraphQLError('No such holder.');
      },
      fields: (t) => ({
        valueOf: t.string({ resolve: (_badge, _args, context) => typeof context.directory }),
      }),
    });
    const pass = builder.unionType('Pass', { types: [badge] });
    builder.queryField('passes', (t) =>
      t.field({
        type: [pass],
        nullable: { list: true, items: true },
        *resolve() {
          yield new GraphQLError('Withdrawn.') as never;
          yield* [{ dn: ADA }, { dn: ADA.replace('ada', 'nobody') }];
        },
      }),
    );
  });
  const extensions = { code: 'EXTENSION_ERROR' };
  expect(await query('{ passes { ... on Badge { valueOf } } }')).toMatchObject({
    data: { passes: [null, { valueOf: 'object' }, null] },
    errors: [
      { message: 'Withdrawn.', path: ['passes', 0], extensions },
      { message: 'No such holder.', path: ['passes', 2], extensions },
    ],
  });
});
