// The fast path could be deleted without changing an answer. One empty plugin turns it off.
import { createHash } from 'node:crypto';
import { getIntrospectionQuery, GraphQLError } from 'graphql';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import type { Extension, GatewayOptions } from '../../src/index.js';
import { as, RULED } from '../library/support.js';
import { startSlapd } from '../servers/slapd.js';
import { ADA, ENGINEERING } from '../support/sample.js';
import { connect, serveSockets } from '../support/sockets.js';
import { openSite, openSiteForTest, openTrustingSite, type Site } from './support.js';

const extend: Extension = ({ builder }) => {
  const fail = (error: Error) => () => Promise.reject(error);
  const teapot = new GraphQLError('Tea.', {
    extensions: { http: { status: 418, headers: { 'X-Tea': 'green' } } },
  });
  builder.queryFields((t) => ({
    broken: t.string({ resolve: fail(new TypeError('A bug.')) }),
    required: t.string({ nullable: false, resolve: fail(new GraphQLError('Refused.')) }),
    teapot: t.string({ resolve: fail(teapot) }),
  }));
  builder.mutationFields((t) => ({
    echo: t.string({ args: { password: t.arg.string() }, resolve: (_root, { password }) => password }),
    required: t.string({ nullable: false, resolve: fail(new GraphQLError('Refused.')) }),
  }));
};

const TYPENAME = '{ __typename }';
const ada = (selection: string) => `{ person(dn: "${ADA}") { ${selection} } }`;
const hashed = (text: string) => ({
  persistedQuery: { version: 1, sha256Hash: createHash('sha256').update(text).digest('hex') },
});
const FIRST = 'query ($n: Int!) { people(first: $n) { nodes { cn } } }';
const TWO = 'query A { a: __typename } query B { b: __typename }';

const PARAMS: Record<string, unknown>[] = [
  ...[
    TYPENAME,
    ada('cn mail title manager { cn manager { dn } } memberOf { cn } createdAt jpegPhoto'),
    `{ group(dn: "${ENGINEERING}") { members(first: 20) { totalCount nodes { ... on Person { cn title } } } } }`,
    '{ people(first: 200) { nodes { manager { manager { dn } } } } }',
    '{ search(base: "ou=nowhere,dc=example,dc=com") { totalCount } }',
    '{ people(first: -1) { totalCount } }',
    '{ entry(dn: "cn=a,,") { dn } }',
    '{ __typename\n  broken }',
    '{ __typename required }',
    '{ teapot }',
    '{ __proto__: __typename }',
    '{ nothing }',
    '{ a: __typename a: me { dn } }',
    '{ ... @defer { __typename } }',
    '{',
    '',
    TWO,
    '{ __typename } { __typename }',
    'fragment f on Query { __typename }',
    ada(`${'parent { '.repeat(20)}dn${' }'.repeat(20)}`),
    'mutation { a: echo(password: "é") __typename ...f } fragment f on Mutation { b: echo a: echo(password: "é") }',
    'mutation { a: echo(password: "1") required b: echo(password: "2") }',
    'mutation { echo(password: 12345) }',
    'mutation { nothing }',
    'subscription { entryChanged(filter: "(") { kind } }',
    'subscription { nothing }',
  ].map((query) => ({ query })),
  ...[{ n: 2 }, { n: 'x' }, { n: { a: [1] } }, { n: null }, {}, null, [], 'text'].map((variables) => ({
    query: FIRST,
    variables,
  })),
  { query: 'query ($dn: DN!) { entry(dn: $dn) { dn } }', variables: { dn: 'cn=a,,' } },
  { query: 'query ($if: Boolean = true) { __typename @skip(if: $if) }', variables: { if: null } },
  { query: 'mutation ($if: Boolean = true) { echo @skip(if: $if) }', variables: { if: null } },
  {
    query: 'mutation ($password: String) { a: echo b: echo(password: $password) }',
    variables: { password: 7 },
  },
  ...['A', 'C', '', null, 5].map((operationName) => ({ query: TWO, operationName })),
  { query: TYPENAME, operationName: '' },
  { query: TYPENAME, unknown: 1 },
  { query: 5 },
  {},
  { documentId: 'known' },
  { documentId: 'unknown' },
  { extensions: hashed('{ unknown }') },
  { extensions: { persistedQuery: { version: 2, sha256Hash: 'known' } } },
  { query: TYPENAME, extensions: hashed('{ other }') },
  { query: TYPENAME, extensions: hashed(TYPENAME) },
  { extensions: hashed(TYPENAME) },
];

function searchOf(params: object): string {
  const text = (value: unknown) => (typeof value === 'string' ? value : JSON.stringify(value));
  return `?${new URLSearchParams(Object.entries(params).map(([name, value]) => [name, text(value)]))}`;
}

type Send = (site: Site, headers: Record<string, string>) => Promise<Response>;
const post = (body: unknown): [string, Send] => [
  `POST ${JSON.stringify(body)}`,
  (site, headers) => site.post(body, headers),
];
const REQUESTS: [string, Send][] = [
  ...PARAMS.map(post),
  ...PARAMS.map(searchOf).map((search): [string, Send] => [
    `GET ${search}`,
    (site, headers) => site.send(search, { headers }),
  ]),
  ...['{', '', 'null', '5', [], [null], PARAMS.slice(0, 10), PARAMS.slice(20, 30), PARAMS.slice(0, 11)].map(
    post,
  ),
];
const SOME_REQUESTS = REQUESTS.filter((_request, index) => index % 5 === 0);

async function summarize(site: Site, send: Send, headers: Record<string, string>): Promise<object> {
  const response = await send(site, headers);
  // Yoga's executor puts a field that had to wait after those that did not, so the order of keys is not compared.
  const parts = (await response.text()).split(/([[{].*[\]}])/);
  const body = parts.map((part, index) => (index % 2 === 1 ? JSON.parse(part) : part));
  return { status: response.status, headers: [...response.headers], body, logged: site.logs.at(-1)?.errors };
}

async function openBoth(open: (options: GatewayOptions) => Promise<Site>): Promise<[Site, Site]> {
  const sites = await Promise.all([open({ extend }), open({ extend, plugins: [{}] })]);
  afterAll(() => Promise.all(sites.map((site) => site.gateway.close())));
  return sites;
}

async function expectSame(
  [fast, standard]: [Site, Site],
  headers: Record<string, string>,
  requests = REQUESTS,
) {
  for (const [name, send] of requests)
    expect.soft(await summarize(standard, send, headers), name).toEqual(await summarize(fast, send, headers));
}

describe('status, headers, body and logged codes are the same on both paths', async () => {
  const ruled = await openBoth((options) =>
    openSite({ auth: RULED, limits: { entriesPerRequest: 300 } }, options),
  );
  const trusted = await openBoth((options) => openTrustingSite({ known: TYPENAME }, options));

  test.each([
    'application/json',
    'application/graphql-response+json,application/json;q=0.9',
    'application/json, text/plain, */*',
    'text/event-stream',
    'multipart/mixed',
    'application/xml',
  ])('to Accept: %s', (accept) => expectSame(ruled, { ...as('hr'), accept }, SOME_REQUESTS));

  test('for a caller who reads everything', () => expectSame(ruled, as('hr')));
  test('for a caller with rules', () => expectSame(ruled, as('intern'), SOME_REQUESTS));
  test('for a caller with no credentials', () => expectSame(ruled, {}));
  test('with trusted documents', () => expectSame(trusted, {}));
  test('for introspection', () => expectSame(ruled, as('hr'), [post({ query: getIntrospectionQuery() })]));

  test('over a WebSocket', async () => {
    const open = async ({ gateway }: Site) => connect(await serveSockets(gateway), as('hr'));
    const [fast, standard] = [await open(ruled[0]), await open(ruled[1])];
    // graphql-ws closes the socket for these.
    const isCarried = ({ query = '', variables, operationName }: Record<string, unknown>) =>
      typeof query === 'string' &&
      typeof variables !== 'string' &&
      !Array.isArray(variables) &&
      typeof operationName !== 'number';
    for (const params of PARAMS.filter(isCarried))
      expect
        .soft(await standard.query('', params), JSON.stringify(params))
        .toEqual(await fast.query('', params));
    expect(await standard.query(TYPENAME, { unknown: 1 })).toEqual({ data: { __typename: 'Query' } });
  });

  test('for a mutation that has run, though the client accepts no type that it could be answered in', async () => {
    const [echo, headers] = [
      { query: 'mutation { echo(password: "a") }' },
      { ...as('hr'), accept: 'text/csv' },
    ];
    for (const site of ruled) {
      const [single, batch] = [await site.post(echo, headers), await site.post([echo], headers)];
      expect([single.status, await single.json()]).toEqual([200, { data: { echo: 'a' } }]);
      expect([batch.status, await batch.json()]).toEqual([200, [{ data: { echo: 'a' } }]]);
    }
  });
});

test('neither path quotes a password in the syntax error of a renamed changePassword', async () => {
  const slapd = await startSlapd();
  onTestFinished(slapd.close);
  const schema = { rename: { 'Mutation.changePassword': 'rotate' } };
  for (const plugins of [[], [{}]]) {
    const site = await openSiteForTest(
      { ldap: slapd.ldapSettings, writes: true, auth: RULED, schema },
      { plugins },
    );
    const { errors } = await site.json({ query: 'mutation { rotate(dn: "cn=a" "hunter2") }' }, as('hr'));
    expect(errors[0].message).toMatch(/^Syntax Error/);
    expect(JSON.stringify(errors)).not.toContain('hunter2');
  }
});
