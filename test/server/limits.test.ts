import { getIntrospectionQuery } from 'graphql';
import { afterAll, expect, test } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { smallStack } from './small-stack.js';

const gateway = await startGateway({ limits: { depth: 4, aliases: 4, body: '1MB' } }, smallStack());
afterAll(() => gateway.close());

const times = (count: number, make: (index: number) => string) =>
  Array.from({ length: count }, (_, index) => make(index)).join(' ');
const nested = (depth: number, inner: string) => `${'self { '.repeat(depth)}${inner}${' }'.repeat(depth)}`;
const chain = (length: number, spreads: number) =>
  `${times(length, (i) => `fragment f${i} on Query { ${`...f${i + 1} `.repeat(spreads)} }`)} fragment f${length} on Query { hello }`;

test.each([
  { what: 'the greatest depth', query: `{ ${nested(3, 'hello')} }` },
  { what: 'the most aliases', query: `{ ${times(4, (i) => `a${i}: hello`)} }` },
  { what: "GraphiQL's introspection", query: getIntrospectionQuery({ inputValueDeprecation: true }) },
  {
    what: 'the fields of the fields of a type',
    query: '{ __type(name: "Query") { fields { type { fields { name } } } } }',
  },
  {
    what: 'a page of 100 fragments that overlap',
    query: `{ ${times(100, (i) => `...f${i}`)} } ${times(100, (i) => `fragment f${i} on Query { hello self { hello } }`)}`,
  },
])('$what passes', async ({ query }) => {
  expect((await gateway.query(query)).errors).toBeUndefined();
});

test.each([
  { what: 'depth', query: `{ ${nested(4, 'hello')} }`, names: 'limits.depth' },
  {
    what: 'depth through fragments',
    query: `{ ${nested(2, '...f')} } fragment f on Query { ... { ${nested(2, 'hello')} } }`,
    names: 'limits.depth',
  },
  { what: 'aliases', query: `{ ${times(5, (i) => `a${i}: hello`)} }`, names: 'limits.aliases' },
  {
    what: 'aliases as expanded',
    query: '{ ...f self { ...f } } fragment f on Query { a: hello b: hello c: hello }',
    names: 'limits.aliases',
  },
  { what: 'fragments that double', query: `{ ...f0 } ${chain(100, 2)}`, names: 'limits.body' },
  { what: 'a long chain of fragments', query: `{ ...f0 } ${chain(5000, 1)}`, names: 'limits.depth' },
  { what: 'a long chain of unused fragments', query: `{ hello } ${chain(5000, 1)}`, names: 'limits.depth' },
  {
    what: 'brackets that would overflow the parser',
    query: `{ hello(where: ${'['.repeat(40_000)}`,
    names: 'limits.depth',
  },
  { what: 'too many tokens', query: `{ ${'dn '.repeat(60_000)} }`, names: 'limits.body' },
  { what: 'a field repeated', query: `{ ${'hello '.repeat(20_000)} }`, names: 'repeats' },
  {
    what: 'repeats beneath repeats',
    query: `{ ${`self { ${'hello '.repeat(100)} }`.repeat(100)} }`,
    names: 'repeats',
  },
  {
    what: 'thousands of fragments side by side',
    query: `{ ${times(3000, (i) => `...f${i}`)} } ${times(3000, (i) => `fragment f${i} on Query { hello }`)}`,
    names: 'repeats',
  },
  {
    what: 'introspection within introspection',
    query: '{ __schema { types { ...f } } } fragment f on __Type { fields { type { fields { name } } } }',
    names: 'Introspection',
  },
])('$what is refused', async ({ query, names }) => {
  expect(await gateway.query(query)).toEqual({
    errors: [{ message: expect.stringContaining(names), extensions: { code: 'LIMIT_EXCEEDED' } }],
  });
});

test('a cycle of fragments is left to validation', async () => {
  const { errors } = await gateway.query('{ ...a } fragment a on Query { self { ...a } self { ...a } }');
  expect(errors?.[0]?.extensions.code).toBe('GRAPHQL_VALIDATION_FAILED');
});

test('variables that would overflow the stack are refused', async () => {
  const where = `${'{"not":'.repeat(50_000)}{}${'}'.repeat(50_000)}`;
  const response = await fetch(gateway.url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: `{"query":"query ($w: Where) { hello(where: $w) }","variables":{"w":${where}}}`,
  });
  expect((await response.json()).errors[0].extensions.code).toBe('LIMIT_EXCEEDED');
});

const padded = (bytes: number) => '{"query":"{hello}"}'.padEnd(bytes);

test.each([
  { sent: 'whole', bodyOf: padded },
  { sent: 'in chunks', bodyOf: (bytes: number) => new Blob([padded(bytes)]).stream() },
])('a body sent $sent may be as large as limits.body', async ({ bodyOf }) => {
  const send = (bytes: number) =>
    fetch(gateway.url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: bodyOf(bytes),
      duplex: 'half',
    } as RequestInit);
  expect((await send(2 ** 20)).status).toBe(200);
  for (const bytes of [2 ** 20 + 1, 2 ** 23]) {
    const response = await send(bytes);
    expect(response.status).toBe(413);
    expect((await response.json()).errors).toEqual([
      { message: expect.stringContaining('limits.body'), extensions: { code: 'LIMIT_EXCEEDED' } },
    ]);
  }
});
