import { json } from 'node:stream/consumers';
import { ApolloGateway, IntrospectAndCompose, RemoteGraphQLDataSource } from '@apollo/gateway';
import { getOperationAST, parse } from 'graphql';
import { createSchema, createYoga } from 'graphql-yoga';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import type { LdapServer } from '../servers/ldap-server.js';
import { startSlapd } from '../servers/slapd.js';
import { type Client, clientOf } from '../support/gateway.js';
import { ADA, CONTRACTOR_WITH_COMMA, DEVICE, ENGINEERING, HR, personDn } from '../support/sample.js';
import { as, embed, type Embedded, RULED, searchesIn, serve } from './support.js';

const HELP_DESK = `
  extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key", "@interfaceObject", "@shareable"])
  scalar DN
  type Person @key(fields: "dn") @interfaceObject { dn: DN!, openTickets: Int }
  type Group @key(fields: "id") @interfaceObject { id: ID! }
  type Ticket { assignee: Person }
  type PageInfo @shareable { hasNextPage: Boolean!, hasPreviousPage: Boolean!, startCursor: String, endCursor: String }
  type Query { tickets(of: [DN!]!): [Ticket!]!, queue(of: ID!): Group, page: PageInfo }`;

/** The same subgraph as it runs: with `_service` and `_entities` in place of the directives. */
const helpDesk = createSchema({
  typeDefs: `${HELP_DESK.replace(/extend schema.*|@\w+(\(.*?\))?/g, '')}
    scalar _Any
    union _Entity = Person
    type _Service { sdl: String! }
    extend type Query { _service: _Service!, _entities(representations: [_Any!]!): [_Entity]! }`,
  resolvers: {
    Query: {
      tickets: (_root, { of }) => of.map((dn: string) => ({ assignee: { dn } })),
      queue: (_root, { of }) => ({ id: of }),
      _service: () => ({ sdl: HELP_DESK }),
      _entities: (_root, { representations }) => representations,
    },
    Person: { openTickets: ({ dn }) => (dn === ADA ? 2 : 0) },
  },
});

const ENTITIES =
  'query ($all: [_Any!]!) { _entities(representations: $all) { __typename ... on Entry { dn } } }';
const TICKETS = 'query ($of: [DN!]!) { tickets(of: $of) { assignee { username title } } }';
const closers: (() => Promise<void>)[] = [];
let slapd: LdapServer;
let directory: Embedded;
let router: Client;

function closeLater<Part extends { close(): Promise<void> }>(part: Part): Part {
  closers.unshift(() => part.close());
  return part;
}

beforeAll(async () => {
  slapd = closeLater(await startSlapd());
  directory = closeLater(
    await embed({
      ldap: slapd.ldapSettings,
      auth: RULED,
      writes: true,
      server: { federation: true },
      log: { ldap: true },
    }),
  );
  const helpDeskServer = closeLater(await serve(createYoga({ schema: helpDesk })));
  const apollo = new ApolloGateway({
    supergraphSdl: new IntrospectAndCompose({
      subgraphs: [
        { name: 'directory', url: directory.url },
        { name: 'desk', url: `${helpDeskServer.origin}/graphql` },
      ],
      introspectionHeaders: as('intern'),
    }),
    buildService: ({ url }) =>
      new RemoteGraphQLDataSource({
        url,
        fetcher: fetch,
        willSendRequest({ request, context }) {
          if (context.authorization) request.http?.headers.set('authorization', context.authorization);
        },
      }),
  });
  const { schema, executor } = await apollo.load();
  closeLater({ close: () => apollo.stop() });
  const front = await serve(async (incoming, response) => {
    const request = (await json(incoming)) as { query: string };
    const document = parse(request.query);
    const call = {
      schema,
      request,
      document,
      operation: getOperationAST(document),
      context: incoming.headers,
    };
    response.end(JSON.stringify(await executor({ ...call, queryHash: request.query } as never)));
  });
  router = clientOf(closeLater(front).origin);
});
afterAll(async () => {
  for (const close of closers) await close();
});

test('100 references are one request and one search', async () => {
  const ldif = await slapd.ldapsearch(['-b', ENGINEERING, '-s', 'base', 'member']);
  const uids = [...ldif.matchAll(/^member: uid=([^,]+)/gm)].map(([, uid]) => uid!).slice(0, 100);
  directory.logs.length = 0;
  const { data, errors } = await router.query(TICKETS, { of: uids.map(personDn) }, as('hr'));
  expect(errors).toBeUndefined();
  expect(data.tickets).toMatchObject(uids.map((username) => ({ assignee: { username } })));
  const requests = directory.logs.filter(({ message }) => message === 'request');
  expect([uids.length, requests.length, searchesIn(directory.logs).length]).toEqual([100, 1, 1]);
});

test('another subgraph adds a field to every person', async () => {
  expect(
    await router.query('{ person(uid: "ada.okafor") { openTickets manager { openTickets } } }', {}, as('hr')),
  ).toEqual({
    data: { person: { openTickets: 2, manager: { openTickets: 0 } } },
  });
});

test('another subgraph refers to a group by its id', async () => {
  const { data } = await router.query('{ group(cn: "hr") { id } }', {}, as('hr'));
  expect(
    await router.query('query ($of: ID!) { queue(of: $of) { dn } }', { of: data.group.id }, as('hr')),
  ).toEqual({
    data: { queue: { dn: HR } },
  });
});

test('the access rules hold for references', async () => {
  const { data } = await router.query(TICKETS, { of: [ADA] }, as('intern'));
  expect(data.tickets).toEqual([{ assignee: { username: 'ada.okafor', title: null } }]);

  const { id } = (await directory.query('{ group(cn: "hr") { id } }', {}, as('hr'))).data.group;
  const all = [
    { __typename: 'Person', dn: CONTRACTOR_WITH_COMMA },
    { __typename: 'Group', id },
  ];
  expect((await directory.query(ENTITIES, { all }, as('hr'))).data._entities).not.toContain(null);
  expect(await directory.query(ENTITIES, { all }, as('intern'))).toEqual({
    data: { _entities: [null, null] },
  });
  expect((await directory.query(ENTITIES, { all })).errors?.[0]?.extensions.code).toBe('UNAUTHENTICATED');
});

test.each([
  { asked: 'Person', dn: ADA, type: 'InetOrgPerson' },
  { asked: 'PosixAccount', dn: ADA, type: 'PosixAccount' },
  { asked: 'Entry', dn: DEVICE, type: 'AcmeDevice' },
  { asked: 'Group', dn: ADA, type: null },
  { asked: 'Person', dn: personDn('nobody'), type: null },
])('$dn, asked for as $asked, is $type', async ({ asked, dn, type }) => {
  expect(await directory.query(ENTITIES, { all: [{ __typename: asked, dn }] }, as('hr'))).toEqual({
    data: { _entities: [type && { __typename: type, dn }] },
  });
});

test('people are found by username in one search, under the rules, and never by a name that two have', async () => {
  const [first, second] = ['twin.a', 'twin.b'].map(
    (uid) => `dn: ${personDn(uid)}\nobjectClass: inetOrgPerson\nuid: ${uid}\nuid: twin\ncn: T\nsn: T\n`,
  );
  await slapd.modify(`${first}\n${second}`);
  const byName = (names: string[], caller: string) =>
    directory.query(
      ENTITIES,
      { all: names.map((username) => ({ __typename: 'Person', username })) },
      as(caller),
    );
  const contractor = await directory.query(
    `query ($dn: DN) { person(dn: $dn) { dn username } }`,
    { dn: CONTRACTOR_WITH_COMMA },
    as('hr'),
  );
  const { dn, username } = contractor.data.person;

  directory.logs.length = 0;
  const { data, errors } = await byName(['ADA.okafor', username, 'twin', 'nobody', '', 'ada*'], 'hr');
  expect(data._entities.map((entity: { dn: string } | null) => entity?.dn ?? null)).toEqual([
    ADA,
    dn,
    null,
    null,
    null,
    null,
  ]);
  expect(errors).toMatchObject([{ path: ['_entities', 2], extensions: { code: 'AMBIGUOUS' } }]);
  expect(searchesIn(directory.logs).filter((line) => /\(uid=/.test(JSON.stringify(line)))).toHaveLength(1);
  expect(await byName([username], 'intern')).toEqual({ data: { _entities: [null] } });
});

test('a wrong representation fails only its own list item', async () => {
  const all = [
    { __typename: 'Person', dn: ADA },
    { __typename: 'Person', dn: 'ada' },
    { __typename: 'Viewer', dn: ADA },
    { __typename: 'Person' },
    7,
  ];
  const { data, errors } = await directory.query(ENTITIES, { all }, as('hr'));
  expect(data._entities).toEqual([{ __typename: 'InetOrgPerson', dn: ADA }, null, null, null, null]);
  expect(errors?.map(({ extensions }) => extensions.code)).toEqual(Array(4).fill('BAD_USER_INPUT'));
});

test('without server.federation, the schema has none of it', async () => {
  const plain = await embed();
  onTestFinished(plain.close);
  expect(Object.keys(plain.gateway.schema.getTypeMap()).filter((name) => /^_[A-Z]/.test(name))).toEqual([]);
});
