// Later pages of a long list are read with only the attributes that their fields need.
import { isObjectType } from 'graphql';
import { expect, onTestFinished, test } from 'vitest';
import { attributesSelectedBy } from '../../src/graphql/look-ahead.js';
import { embed } from './support.js';

test('a field whose resolver was replaced may need any attribute', async () => {
  const { gateway, data, close } = await embed();
  onTestFinished(close);
  const { schema } = gateway;
  const asked: unknown[] = [];
  const people = schema.getQueryType()!.getFields().people!;
  const list = people.resolve!;
  people.resolve = (...args) => {
    asked.push(attributesSelectedBy(args[3])?.map(({ name }) => name));
    return list(...args);
  };
  const query = '{ people(first: 1) { nodes { __typename id dn rdn objectClass cn } } }';
  await data(query);
  for (const type of Object.values(schema.getTypeMap())) {
    const { cn, sn } = isObjectType(type) ? type.getFields() : {};
    if (cn && sn) cn.resolve = sn.resolve;
  }
  await data(query);
  expect(asked).toEqual([expect.arrayContaining(['cn']), undefined]);
});
