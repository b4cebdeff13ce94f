// graphql-js is the reference: the planned executor must give what it gives, errors included.
import fc from 'fast-check';
import {
  buildSchema,
  getIntrospectionQuery,
  type GraphQLInterfaceType,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  responsePathAsArray,
} from 'graphql';
import { afterAll, describe, test } from 'vitest';
import { OPERATOR } from '../../src/auth/caller.js';
import { parseSettings } from '../../src/config/settings.js';
import { createRuntime } from '../../src/server/runtime.js';
import { QueryGenerator } from '../access/query-generator.js';
import { startSlapd } from '../servers/slapd.js';
import { fuzzParameters } from '../support/fuzz.js';
import { silentLog } from '../support/log.js';
import { ADA, BASE, CHIEF, DEVICE, ENGINEERING, HR, ON_CALL, PEOPLE } from '../support/sample.js';
import { comparer } from './compare.js';

const request = {
  caller: OPERATOR,
  fresh: false,
  explain: false,
  origin: '',
  controller: new AbortController(),
};

async function onFiles() {
  const runtime = await createRuntime(parseSettings({}), silentLog);
  afterAll(() => runtime.close());
  return {
    runtime,
    compare: comparer(runtime.schema, async () => (await runtime.createContext(request)).contextValue),
  };
}

/** Each execution starts with an empty cache, so its values have to be waited for. */
async function onColdCache() {
  const server = await startSlapd();
  const settings = parseSettings({ ldap: server.ldapSettings, cache: { watch: 'off' } });
  const runtime = await createRuntime(settings, silentLog);
  afterAll(() => runtime.close().then(server.close));
  const context = async () => {
    await (await runtime.createContext(request)).flush(undefined, 'sub');
    return (await runtime.createContext(request)).contextValue;
  };
  return { runtime, compare: comparer(runtime.schema, context) };
}

describe.each([
  { where: 'in files', open: onFiles },
  { where: 'on slapd, with a cold cache', open: onColdCache },
])('on the sample directory $where', async ({ open }) => {
  const { runtime, compare } = await open();

  const draws = fc.sample(fc.nat(9999), { seed: fuzzParameters.seed, numRuns: 50_000, unbiased: true });
  let drawn = 0;
  const words = {
    dns: [ADA, CHIEF, BASE, PEOPLE, DEVICE, ENGINEERING, `cn=nobody,${BASE}`],
    groupDns: [HR, ON_CALL, `cn=nobody,${BASE}`],
    ids: [Buffer.from(`dn:${ADA}`).toString('base64url'), 'none'],
    values: { uid: ['ada.okafor'], sn: ['Okafor'], l: ['Lisbon'], cn: ['hr'], mail: ['nobody@example.com'] },
  };
  const generator = new QueryGenerator(runtime.schema, words, () => draws[drawn++ % draws.length]! / 10_000);

  test.each(Object.keys(runtime.schema.getQueryType()!.getFields()))(
    'generated queries of %s',
    async (root) => {
      for (let round = 0; round < 3; round++) await compare(generator.query(root), {});
    },
  );

  test('introspection', () => compare(getIntrospectionQuery(), {}));

  test('variables that are right, wrong and missing', () =>
    compare(
      'query ($dn: DN!, $first: Int = 1) { entry(dn: $dn) { children(first: $first) { nodes { dn } } } }',
      ...[
        { dn: BASE },
        { dn: BASE, first: 2 },
        { dn: BASE, first: null },
        { dn: 'x' },
        { dn: 1, first: 'x' },
        {},
      ],
    ));
});

describe('where resolvers fail', () => {
  const schema = buildSchema(`
    interface Thing { name: String, sure: String! }
    type A implements Thing { name: String, sure: String!, count: Int }
    type B implements Thing { name: String, sure: String!, next: Thing! }
    type Query { some: [Thing], all: [Thing!], echo(text: String! = "default"): String }
    type Mutation { next: Int, never: Int! }
  `);
  (schema.getType('Thing') as GraphQLInterfaceType).resolveType = (thing) => ('next' in thing ? 'B' : 'A');
  type Context = { things: unknown; count: number };
  const { some, all, echo } = schema.getQueryType()!.getFields();
  some!.resolve = all!.resolve = (_root, _args, { things }: Context) => things;
  echo!.resolve = (_root, { text }) => text;
  (schema.getType('Mutation') as GraphQLObjectType).getFields().next!.resolve = async (
    _root,
    _args,
    context: Context,
  ) => {
    const { count } = context;
    await Promise.resolve();
    return (context.count = count + 1);
  };

  const fail = () => {
    throw new Error('Failed.');
  };
  const values = {
    'a value': () => 'x',
    null: () => null,
    'a throw': fail,
    'a returned error': () => new Error('Returned.'),
    'a later value': async () => 'x',
    'a later null': async () => null,
    'a rejection': async () => fail(),
    'a value of another type': () => ({}),
  };
  const FIELDS = '{ __typename name sure ... on A { count } ... on B { next { name sure } } }';

  const cases = Object.entries(values).flatMap(([is, value]) =>
    ['name', 'sure'].map((field) => ({ field, is, value })),
  );
  test.each(cases)('$field is $is', ({ field, value }) => {
    const sound = { name: 'n', sure: 's', count: 1 };
    const odd = { ...sound, [field]: value };
    const things = () => [sound, odd, Promise.resolve({ ...sound, next: odd }), sound];
    return comparer(schema, () => ({ things: things() }))(`{ some ${FIELDS} all ${FIELDS} }`, {});
  });

  const compare = comparer(schema, () => ({ things: [{ sure: 's' }, null], count: 0 }));

  test.each([
    {
      what: 'aliases that objects inherit',
      query: '{ __proto__: some { constructor: sure } toString: echo }',
    },
    { what: 'a null among items', query: '{ some { sure } all { sure } }' },
    { what: 'mutations, one after another', query: 'mutation { a: next b: next c: next }' },
    { what: 'a mutation that fails the whole', query: 'mutation { a: next never b: next }' },
  ])('$what', ({ query }) => compare(query, {}));

  test('any text, in a value that waits or does not', async () => {
    const units = ['a', '"', '\\', '\n', '\0', '\x7f', 'é', '\u2028', '😀', '\ud800'];
    const texts = fc.sample(fc.string({ unit: fc.constantFrom(...units) }), fuzzParameters);
    // The last outgrows the writer's buffer.
    const things = () =>
      [...texts, 'x'.repeat(300_000)].map((name, index) => ({
        name,
        sure: index % 7 ? name : Promise.resolve(name),
      }));
    await comparer(schema, () => ({ things: things() }))('{ all { name sure } }', {});
  });

  test("a resolver's info has its position", () => {
    const name = (_args: object, _context: object, info: GraphQLResolveInfo) =>
      `${info.parentType.name}.${info.fieldName} ${responsePathAsArray(info.path).join()}`;
    return comparer(schema, () => ({ things: [{ name }, { name, next: { name } }] }))(
      '{ some { own: name ... on B { next { name } } } }',
      {},
    );
  });

  test('variables named after what objects inherit', () =>
    compare(
      'query ($constructor: String, $toString: String = "t") { a: echo(text: $constructor) b: echo(text: $toString) }',
      ...[{}, { constructor: 'c' }, { constructor: 'c', toString: 'x' }, { constructor: 1, toString: 'x' }],
    ));

  test('variables that switch fields, or make an argument null', () =>
    compare(
      `query ($a: Boolean = true, $b: Boolean!, $text: String) {
        echo(text: $text) @skip(if: $b)
        some { __typename ...F @include(if: $a) }
      }
      fragment F on Thing { sure }`,
      ...[
        { b: false },
        { b: true },
        { a: false, b: false, text: 't' },
        { a: null, b: false, text: null },
        { b: false },
      ],
    ));
});
