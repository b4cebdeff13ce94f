// Each way in which a resolver, a scalar or a type resolver can be unusual, compared with graphql-js.
import {
  assertObjectType,
  assertScalarType,
  assertUnionType,
  buildSchema,
  getOperationAST,
  GraphQLError,
  type GraphQLResolveInfo,
  parse,
  responsePathAsArray,
} from 'graphql';
import { describe, expect, test } from 'vitest';
import { execute } from '../../src/executor/execute.js';
import { JsonWriter } from '../../src/executor/json-writer.js';
import { createPlanner } from '../../src/executor/plan.js';
import { comparer } from './compare.js';

function setUp(type: string, resolve: (...args: never[]) => unknown) {
  const schema = buildSchema(`
    scalar Odd
    enum Colour { RED }
    input Options { tags: [String!] = [] }
    union Either = A | B
    type A { name: String }
    type B { name: String }
    type Box { value(count: Int = 1, options: Options): ${type}, bare: String, other: String }
    type Query { boxes: [Box] }
  `);
  const object = (name: string) => assertObjectType(schema.getType(name));
  object('Query').getFields().boxes!.resolve = () => [{ other: 'x' }, { other: 'y' }];
  object('Box').getFields().value!.resolve = resolve as never;
  const compare = comparer(schema);
  const value = (rest = '') => compare(`{ boxes { value ${rest} other } }`);
  return { schema, object, compare, value };
}

function throwing(thrown: unknown): () => never {
  return () => {
    throw thrown;
  };
}

const thenable = (value: unknown) => ({
  then: (resolve: never, reject: never) => Promise.resolve(value).then(resolve, reject),
});

const RESULTS = {
  'a string': () => 'abc',
  'a number': () => 1.5,
  'an object': () => ({ length: 1, 0: 'a' }),
  'a function': () => () => 'a',
  undefined: () => undefined,
  'a Set': () => new Set(['a', null]),
  'a Map': () => new Map([['a', 'b']]),
  'a Buffer': () => Buffer.from('ab'),
  'a sparse array': () => new Array(2),
  'a generator that throws': function* () {
    yield Promise.resolve('a');
    throw new Error('Half-way.');
  },
  'an async generator': async function* () {
    yield 'a';
  },
  'a returned error': () => new GraphQLError('Returned.', { extensions: { code: 'X' } }),
  'an error among items': () => ['a', new Error('Item.')],
  'an error with a path of its own': throwing(new GraphQLError('Far.', { path: ['elsewhere'] })),
  'a thrown string': throwing('text'),
  'a thrown undefined': throwing(undefined),
  'a rejection with null': async () => throwing(null)(),
  'a thenable': () => thenable(['a']),
  'thenables among items': () => [thenable('a'), 'b'],
  'a thenable that calls back at once': () => ({
    then: (resolve: (value: unknown) => unknown) => Promise.resolve(resolve(['a'])),
  }),
};

test.each(Object.entries(RESULTS))('a resolver gives %s', async (_what, resolve) => {
  for (const type of ['String', 'Int!', 'Colour', '[String]', '[String!]', '[String!]!', '[[String]]'])
    await setUp(type, resolve).value();
});

test.each(['[String]', '[String!]'])('rejections around a null in %s are all handled', async (type) => {
  await setUp(type, () => [Promise.reject(new Error('1')), null, Promise.reject(new Error('2'))]).value();
});

describe('serialize', () => {
  function withScalar(type: string, serialize: () => unknown) {
    const fixture = setUp(type, () => (type.startsWith('[') ? [1, 2] : 1));
    assertScalarType(fixture.schema.getType('Odd')).serialize = serialize;
    return fixture;
  }

  test.each(
    Object.entries({
      undefined: () => undefined,
      null: () => null,
      false: () => false,
      NaN: () => NaN,
      'a Date': () => new Date(0),
      'a Buffer': () => Buffer.from('é'),
      'an object with gaps': () => ({ a: undefined, b: [undefined], é: '😀' }),
      'a toJSON that reads its key': () => ({ toJSON: (key: string) => `at ${key}` }),
      'an Error': () => new Error('A value like any other.'),
      'a promise': async () => 'later',
      'a rejection': async () => throwing(new Error('Later.'))(),
      'a throw': throwing('text'),
    }),
  )('gives %s', async (_what, serialize) => {
    for (const type of ['Odd', 'Odd!', '[Odd]', '[Odd!]']) await withScalar(type, serialize).value();
  });

  const circular: unknown[] = [];
  circular.push(circular);

  // graphql-js passes these on, and JSON.stringify then drops the field or throws.
  test.each(
    Object.entries({
      'a function': () => 1,
      'a symbol': Symbol('s'),
      'a toJSON that returns nothing': { toJSON: () => undefined },
      'a bigint': 1n,
      'a circular value': circular,
    }),
  )('gives %s, which JSON cannot hold: the field fails', async (_what, serialized) => {
    const { schema } = withScalar('Odd!', () => serialized);
    const document = parse('{ boxes { value } }');
    const plan = createPlanner(schema)(document, getOperationAST(document)!);
    const result = await execute(plan, {}, {}, { maxBytes: Infinity, onOverflow: () => undefined });
    expect(JSON.parse(JSON.stringify(result))).toMatchObject({
      data: { boxes: [null, null] },
      errors: [{ path: ['boxes', 0, 'value'] }, { path: ['boxes', 1, 'value'] }],
    });
  });
});

const TIMINGS = Object.entries({
  'at once': (give: () => unknown) => give(),
  'in a promise': async (give: () => unknown) => give(),
});
const EITHER = '{ __typename ... on A { name } }';

describe.each(TIMINGS)('answering %s', (_when, timed) => {
  test.each(
    Object.entries({ true: () => true, false: () => false, 'a throw': throwing(new Error('Unsure.')) }),
  )('isTypeOf gives %s', async (_what, give) => {
    const ofObject = setUp('A', () => ({ name: 'n' }));
    ofObject.object('A').isTypeOf = () => timed(give) as boolean;
    await ofObject.value('{ name }');

    const ofUnion = setUp('[Either]', () => [{ name: 'n' }, { __typename: 'B' }]);
    ofUnion.object('A').isTypeOf = () => timed(give) as boolean;
    ofUnion.object('B').isTypeOf = () => false;
    await ofUnion.value(EITHER);
  });

  test.each(['A', 'Box', 'Odd', 'Missing', '', null, undefined, 7, 'the type itself'])(
    'resolveType gives %j',
    async (name) => {
      const { schema, object, value } = setUp('Either', () => ({ name: 'n' }));
      assertUnionType(schema.getType('Either')).resolveType = () =>
        timed(() => (name === 'the type itself' ? object('A') : name)) as string;
      await value(EITHER);
    },
  );
});

describe('info', () => {
  const describeInfo = (info?: GraphQLResolveInfo) =>
    info &&
    `${Object.keys({ ...info })} ${info.returnType} ${info.path.typename} ${responsePathAsArray(info.path)}`;

  test.each(
    Object.entries({
      'a default parameter': (_parent: unknown, _args: unknown, _context: unknown, info = undefined) =>
        describeInfo(info),
      'rest parameters': (_parent: unknown, ...rest: never[]) => describeInfo(rest[2]),
      // eslint-disable-next-line @typescript-eslint/no-unused-vars -- it makes the function's length 1
      arguments: function (_parent: unknown) {
        // eslint-disable-next-line prefer-rest-params -- the form under test
        return describeInfo(arguments[3]);
      },
    }),
  )('reaches a resolver through %s', async (_how, resolve) => {
    expect(JSON.stringify(await setUp('String', resolve).value())).toContain('fieldName');
  });

  test('is one object for a resolver, resolveType and isTypeOf', async () => {
    const { schema, object, value } = setUp('[Either]', (...args) => [{ info: args[3], name: 'n' }]);
    assertUnionType(schema.getType('Either')).resolveType = (item, ...rest) =>
      item.info === rest[1] ? 'A' : 'B';
    object('A').isTypeOf = (item, ...rest) => item.info === rest[1];
    expect(JSON.stringify(await value(EITHER))).toContain('"name":"n"');
  });
});

test('a resolver has no `this`, and a method has its object', async () => {
  const { object, compare } = setUp('String', function (this: unknown) {
    return typeof this;
  });
  object('Query').getFields().boxes!.resolve = () => [
    {
      other: 'own',
      bare(_args: object, _context: object, info: GraphQLResolveInfo) {
        return `${this.other} ${info.fieldName}`;
      },
    },
  ];
  expect(await compare('{ boxes { value bare } }')).toEqual({
    data: { boxes: [{ value: 'undefined', bare: 'own bare' }] },
  });
});

test('a resolver that changes its arguments changes no other call', async () => {
  const { object, compare } = setUp(
    'String',
    (_parent, args: { count: number; options?: { tags: string[] } }) =>
      [++args.count, args.options?.tags.push('more')].join(),
  );
  object('Box').getFields().bare!.resolve = (_parent, args) => (args.seen += '!');
  await compare('{ boxes { value a: value(count: 5) b: value(options: { tags: ["t"] }) bare } }');
});

test('the JSON buffer refuses to go on with leftovers after a wait, and then recovers', () => {
  const writer = new JsonWriter();
  writer.value('of another response', 0);
  expect(() => writer.assertEmpty()).toThrow('not empty after a wait');
  expect(writer.take(0)).toBe('');
});

test('a resolver may run another operation in the middle of a response', async () => {
  const inner = setUp('String', async () => 'inner').schema;
  const document = parse('{ boxes { other value } }');
  const plan = createPlanner(inner)(document, getOperationAST(document)!);
  const { value } = setUp('String', async () =>
    JSON.stringify(await execute(plan, {}, {}, { maxBytes: Infinity, onOverflow: () => undefined })),
  );
  expect(JSON.stringify(await value())).toContain('inner');
});
