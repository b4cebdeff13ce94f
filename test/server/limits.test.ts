import { getIntrospectionQuery } from 'graphql';
import { afterAll, expect, test } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { ADA } from '../support/sample.js';

const gateway = await startGateway({ limits: { depth: 5, aliases: 4, body: '1MB' } });
afterAll(() => gateway.close());

const times = (count: number, make: (index: number) => string) =>
  Array.from({ length: count }, (_, index) => make(index)).join(' ');
const nested = (depth: number, inner: string) => `${'parent { '.repeat(depth)}${inner}${' }'.repeat(depth)}`;
const ada = (inner: string) => `{ entry(dn: "${ADA}") { ${inner} } }`;
const chain = (length: number, spreads: number) =>
  `${times(length, (i) => `fragment f${i} on Entry { ${`...f${i + 1} `.repeat(spreads)} }`)} fragment f${length} on Entry { dn }`;

test.each([
  { what: 'the greatest depth', query: ada(nested(3, 'dn')) },
  { what: 'the most aliases', query: ada(times(4, (i) => `a${i}: dn`)) },
  { what: "GraphiQL's introspection", query: getIntrospectionQuery({ inputValueDeprecation: true }) },
  {
    what: 'the fields of the fields of a type',
    query: '{ __type(name: "Query") { fields { type { fields { name } } } } }',
  },
  {
    what: 'a page of 100 fragments that overlap',
    query: `${ada(times(100, (i) => `...f${i}`))} ${times(100, (i) => `fragment f${i} on Entry { dn parent { dn } }`)}`,
  },
])('$what passes', async ({ query }) => {
  expect((await gateway.query(query)).errors).toBeUndefined();
});

test.each([
  { what: 'depth', query: ada(nested(4, 'dn')), names: 'limits.depth' },
  {
    what: 'depth through fragments',
    query: `${ada(nested(2, '...f'))} fragment f on Entry { ... { ${nested(2, 'dn')} } }`,
    names: 'limits.depth',
  },
  { what: 'aliases', query: ada(times(5, (i) => `a${i}: dn`)), names: 'limits.aliases' },
  { what: 'a long alias', query: ada(`${'a'.repeat(257)}: dn`), names: 'limits.aliases' },
  {
    what: 'aliases as expanded',
    query: `${ada('...f parent { ...f }')} fragment f on Entry { a: dn b: dn c: dn }`,
    names: 'limits.aliases',
  },
  { what: 'fragments that double', query: `${ada('...f0')} ${chain(100, 2)}`, names: 'limits.body' },
  { what: 'a long chain of fragments', query: `${ada('...f0')} ${chain(5000, 1)}`, names: 'limits.depth' },
  {
    what: 'a long chain of unused fragments',
    query: `${ada('dn')} ${chain(5000, 1)}`,
    names: 'limits.depth',
  },
  {
    what: 'brackets that would overflow the parser',
    query: `{ people(where: ${'['.repeat(40_000)}`,
    names: 'limits.depth',
  },
  { what: 'too many tokens', query: `{ ${'dn '.repeat(60_000)} }`, names: 'limits.body' },
  { what: 'a field repeated', query: ada('dn '.repeat(20_000)), names: 'repeats' },
  {
    what: 'repeats beneath repeats',
    query: ada(`parent { ${'dn '.repeat(100)} }`.repeat(100)),
    names: 'repeats',
  },
  {
    what: 'thousands of fragments side by side',
    query: `${ada(times(3000, (i) => `...f${i}`))} ${times(3000, (i) => `fragment f${i} on Entry { dn }`)}`,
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
  const { errors } = await gateway.query(
    `${ada('...a')} fragment a on Entry { parent { ...a } parent { ...a } }`,
  );
  expect(errors?.[0]?.extensions.code).toBe('GRAPHQL_VALIDATION_FAILED');
});

test('variables that would overflow the stack are refused', async () => {
  const where = `${'{"not":'.repeat(50_000)}{}${'}'.repeat(50_000)}`;
  const response = await fetch(gateway.url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: `{"query":"query ($w: PersonWhere) { people(where: $w) { totalCount } }","variables":{"w":${where}}}`,
  });
  expect((await response.json()).errors[0].extensions.code).toBe('LIMIT_EXCEEDED');
});

const padded = (bytes: number) => '{"query":"{__typename}"}'.padEnd(bytes);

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
