import { createHash } from 'node:crypto';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { as, RULED } from '../library/support.js';
import { startSlapd } from '../servers/slapd.js';
import { PASSWORD } from '../support/sample.js';
import { codesOf, openSite, openTrustingSite } from './support.js';

const slapd = await startSlapd();
const site = await openSite({ ldap: slapd.ldapSettings, auth: { ...RULED, login: true } });
afterAll(() => site.gateway.close().then(slapd.close));

const NOT_FOUND = {
  errors: [{ message: 'PersistedQueryNotFound', extensions: { code: 'PERSISTED_QUERY_NOT_FOUND' } }],
};
const byHash = (query: string) => ({
  extensions: {
    persistedQuery: { version: 1, sha256Hash: createHash('sha256').update(query).digest('hex') },
  },
});
const register = (query: string, headers = as('hr')) => site.json({ query, ...byHash(query) }, headers);
const recall = (query: string, headers = as('hr')) => site.json(byHash(query), headers);

test('a query that was sent once runs by its hash: by POST, by GET and in a batch', async () => {
  const [query, answer] = ['{ once: __typename }', { data: { once: 'Query' } }];
  const miss = await site.post(byHash(query), as('hr'));
  expect([miss.status, await miss.json()]).toEqual([200, NOT_FOUND]);
  expect([await register(query), await recall(query)]).toEqual([answer, answer]);
  const search = `?extensions=${JSON.stringify(byHash(query).extensions)}`;
  expect(await (await site.send(search, { headers: as('intern') })).json()).toEqual(answer);
  expect(await site.json([byHash(query), byHash('{ other }')], as('hr'))).toEqual([answer, NOT_FOUND]);
});

test('a wrong hash is refused, and stores nothing', async () => {
  const response = await site.post({ query: '{ __typename }', ...byHash('{ me { dn } }') }, as('hr'));
  expect([response.status, codesOf([await response.json()])]).toEqual([400, ['PERSISTED_QUERY_MISMATCH']]);
  expect(await recall('{ me { dn } }')).toEqual(NOT_FOUND);
});

test.each([
  {
    what: 'may hold a password',
    query: `mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token } }`,
  },
  { what: 'is very long', query: '{ __typename }'.padEnd(200_000) },
])('a query that $what runs, but is not stored', async ({ query }) => {
  expect(codesOf([await register(query)])).toEqual(['ok']);
  expect(await recall(query)).toEqual(NOT_FOUND);
});

test('a mutation with a password under a misspelt name is not stored either', async () => {
  const query = `mutation { login(username: "ada.okafor", pass: "${PASSWORD}") { token } }`;
  expect(codesOf([await register(query)])).toEqual(['GRAPHQL_VALIDATION_FAILED']);
  expect(await recall(query)).toEqual(NOT_FOUND);
});

test('the oldest queries make room when the store is full', async () => {
  const queries = Array.from({ length: 50 }, (_, index) => `{ a${index}: __typename }`.padEnd(90_000));
  for (const query of queries) await register(query);
  expect(codesOf([await recall(queries[0]!), await recall(queries[49]!)])).toEqual([
    'PERSISTED_QUERY_NOT_FOUND',
    'ok',
  ]);
});

test('a caller who may only log in can neither fill the store nor see into it', async () => {
  await register('{ known: __typename }');
  expect(await recall('{ known: __typename }', {})).toEqual(NOT_FOUND);
  const query =
    'mutation ($name: String!, $secret: String!) { login(username: $name, password: $secret) { token } }';
  const variables = { name: 'ada.okafor', secret: PASSWORD };
  expect(codesOf([await site.json({ query, variables, ...byHash(query) })])).toEqual(['ok']);
  expect(await recall(query)).toEqual(NOT_FOUND);
});

test('with trusted documents, nothing can be added', async () => {
  const { json, gateway } = await openTrustingSite({});
  onTestFinished(gateway.close);
  const query = '{ __typename }';
  const answers = [await json({ query, ...byHash(query) }), await json(byHash(query))];
  expect(codesOf(answers)).toEqual(['FORBIDDEN', 'FORBIDDEN']);
});
