import { setImmediate } from 'node:timers/promises';
import { afterAll, expect, test } from 'vitest';
import type { Extension } from '../../src/index.js';
import { as, RULED } from '../library/support.js';
import { startSlapd } from '../servers/slapd.js';
import { PASSWORD } from '../support/sample.js';
import { codesOf, openSite, openSiteForTest } from './support.js';

const steps: string[] = [];
const extend: Extension = ({ builder }) => {
  builder.queryField('hanging', (t) => t.string({ resolve: () => new Promise<never>(() => undefined) }));
  builder.mutationField('step', (t) =>
    t.string({
      args: { name: t.arg.string({ required: true }) },
      async resolve(_root, { name }) {
        steps.push(`start ${name}`);
        await setImmediate();
        steps.push(`end ${name}`);
        return name;
      },
    }),
  );
};

const slapd = await startSlapd();
const site = await openSite(
  {
    ldap: slapd.ldapSettings,
    auth: { ...RULED, login: true },
    limits: { batch: 4, aliases: 3, entriesPerRequest: 50 },
  },
  { extend },
);
afterAll(() => site.gateway.close().then(slapd.close));

const batchOf = (...queries: string[]) => queries.map((query) => ({ query }));
const run = (...queries: string[]) => site.json(batchOf(...queries), as('hr'));
const TYPENAME = '{ __typename }';
const step = (name: string) => `mutation { step(name: "${name}") }`;

test('each operation gets its own response and warnings, and the log gets every code', async () => {
  const responses = await run(
    '{',
    '{ search(base: "ou=nowhere,dc=example,dc=com") { totalCount } }',
    TYPENAME,
    '{ no }',
  );
  expect(codesOf(responses)).toEqual(['GRAPHQL_PARSE_FAILED', 'ok', 'ok', 'GRAPHQL_VALIDATION_FAILED']);
  expect(responses[1].extensions.warnings).toHaveLength(1);
  expect(responses[2]).toEqual({ data: { __typename: 'Query' } });
  expect(site.logs.at(-1)).toMatchObject({
    status: 200,
    errors: ['GRAPHQL_PARSE_FAILED', 'GRAPHQL_VALIDATION_FAILED'],
  });
});

test('mutations run in order', async () => {
  steps.length = 0;
  await run(step('a'), '{', step('b'));
  expect(steps).toEqual(['start a', 'end a', 'start b', 'end b']);
});

test.each([
  {
    what: 'too many operations',
    body: batchOf(...Array(5).fill(TYPENAME)),
    status: 413,
    says: 'limits.batch',
  },
  { what: 'no operation', body: [], status: 400, says: 'empty' },
])('a batch of $what is refused whole', async ({ body, status, says }) => {
  const response = await site.post(body, as('hr'));
  expect([response.status, (await response.json()).errors[0].message]).toEqual([
    status,
    expect.stringContaining(says),
  ]);
});

test('limits.batch: 0 refuses every batch', async () => {
  const { post } = await openSiteForTest({ limits: { batch: 0 } });
  const response = await post(batchOf(TYPENAME));
  expect([response.status, await response.json()]).toEqual([
    400,
    { errors: [{ message: expect.stringContaining('limits.batch'), extensions: { code: 'BAD_REQUEST' } }] },
  ]);
});

test('a subscription, and an item that is no object, are refused by themselves', async () => {
  const body = [{ query: 'subscription { entryChanged { kind } }' }, null, [], { query: TYPENAME }];
  expect(codesOf(await site.json(body, as('hr')))).toEqual([
    'BAD_REQUEST',
    'BAD_REQUEST',
    'BAD_REQUEST',
    'ok',
  ]);
});

test('the entry budget is shared, and nothing starts once it is spent', async () => {
  steps.length = 0;
  const page = '{ people(first: 30) { nodes { dn } } }';
  const responses = await run(page, page, step('never'));
  expect(codesOf(responses)).toEqual(['ok', 'LIMIT_EXCEEDED', 'LIMIT_EXCEEDED']);
  expect([responses[1].data, steps]).toEqual([null, []]);
});

test('aliases are shared', async () => {
  const two = '{ a: __typename b: __typename }';
  expect(codesOf(await run(two, two, '{ a: __typename }'))).toEqual(['ok', 'LIMIT_EXCEEDED', 'ok']);
});

test('the timeout is shared, and nothing starts after it', async () => {
  steps.length = 0;
  const { json } = await openSiteForTest({ limits: { requestTimeout: '200ms' } }, { extend });
  expect(codesOf(await json(batchOf('{ hanging }', step('never'))))).toEqual(['TIMEOUT', 'TIMEOUT']);
  expect(steps).toEqual([]);
});

test('each operation counts towards limits.requestsPerMinute', async () => {
  const { json } = await openSiteForTest({ limits: { requestsPerMinute: 2 } });
  // The count starts again each minute, which may fall within the batch.
  const codes = codesOf(await json(batchOf(...Array(6).fill(TYPENAME))));
  expect(codes.slice(0, 2)).toEqual(['ok', 'ok']);
  expect(codes.filter((code) => code === 'RATE_LIMITED').length).toBeGreaterThanOrEqual(2);
});

test('a caller with no credentials gets one login, and nothing else', async () => {
  const login = `mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token } }`;
  const responses = await site.json(batchOf(TYPENAME, login, login, TYPENAME));
  expect(codesOf(responses)).toEqual(['UNAUTHENTICATED', 'ok', 'UNAUTHENTICATED', 'UNAUTHENTICATED']);
  expect((await site.post(batchOf(TYPENAME, TYPENAME))).status).toBe(401);
});
