import { GraphQLError } from 'graphql';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { createGateway, type Extension } from '../../src/index.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { startSlapd } from '../servers/slapd.js';
import { ADA, CONTRACTOR_WITH_COMMA, ENGINEERING, HR } from '../support/sample.js';
import { as, embed, type Embedded, RULED, searchesIn } from './support.js';

const FAILURES: Record<string, () => unknown> = {
  coded: () => Promise.reject(new GraphQLError('No.', { extensions: { code: 'CLOSED', until: 9 } })),
  bare: () => {
    throw new GraphQLError('No.');
  },
  caused: () => Promise.reject(new GraphQLError('No.', { originalError: new Error('db password') })),
  item: () => [Promise.reject(new GraphQLError('No.'))],
  thenable: () => ({ then: (_: unknown, reject: (error: Error) => void) => reject(new GraphQLError('No.')) }),
  plain: () => Promise.reject(new Error('db password')),
  mistyped: () => [{ secret: 'db password' }],
};

const extend: Extension = ({ builder, types }) => {
  const ticket = builder.objectRef<{ assignee: string }>('Ticket').implement({
    fields: (t) => ({
      assignee: t.field({
        type: types.Person,
        resolve: ({ assignee }, _args, { directory }) => directory.person({ username: assignee }),
      }),
    }),
  });
  builder.interfaceField(types.Person, 'badge', (t) =>
    t.stringList({ resolve: (person, _args, { directory }) => directory.values(person, 'title') }),
  );
  builder.objectField(types.named('InetOrgPerson'), 'keys', (t) =>
    t.stringList({ resolve: (entry, _args, { directory }) => [directory.dn(entry), directory.id(entry)] }),
  );
  builder.queryFields((t) => ({
    tickets: t.field({
      type: [ticket],
      args: { of: t.arg.stringList({ required: true }) },
      resolve: (_root, { of }) => of.map((assignee) => ({ assignee })),
    }),
    kinds: t.booleanList({
      args: { dn: t.arg({ type: 'DN', required: true }) },
      async resolve(_root, { dn: { text: dn } }, { directory }) {
        const found = [directory.entry({ dn }), directory.person({ dn }), directory.group({ dn })];
        return (await Promise.all(found)).map(Boolean);
      },
    }),
    team: t.field({
      type: types.Group,
      resolve: (_root, _args, { directory }) => directory.group({ cn: 'hr' }),
    }),
    who: t.stringList({
      resolve: async (_root, _args, { caller, header }) => [
        caller?.username ?? '',
        ...((await caller?.roles()) ?? []),
        header('X-Request-Id') ?? '',
      ],
    }),
    fail: t.stringList({
      args: { how: t.arg.string({ required: true }) },
      resolve: (_root, { how }) => FAILURES[how]!() as string[],
    }),
  }));
};

const TICKETS = 'query ($of: [String!]!) { tickets(of: $of) { assignee { username } } }';
let slapd: LdapServer;
let app: Embedded;

beforeAll(async () => {
  slapd = await startSlapd();
  const settings = {
    ldap: slapd.ldapSettings,
    auth: RULED,
    log: { ldap: true },
    limits: { entriesPerRequest: 500 },
  };
  app = await embed(settings, extend);
});
afterAll(() => app.close().finally(() => slapd.close()));

test("100 tickets' assignees are one search, and none the second time", async () => {
  const ldif = await slapd.ldapsearch(['-b', ENGINEERING, '-s', 'base', 'member']);
  const of = [...ldif.matchAll(/^member: uid=([^,]+)/gm)].map(([, uid]) => uid).slice(0, 100);
  const searches = [];
  for (let round = 0; round < 2; round++) {
    app.logs.length = 0;
    const { data } = await app.query(TICKETS, { of }, as('hr'));
    expect(data.tickets).toEqual(of.map((username) => ({ assignee: { username } })));
    searches.push(searchesIn(app.logs).length);
  }
  expect([of.length, ...searches]).toEqual([100, 1, 0]);
});

test.each([
  { caller: 'hr', dn: ADA, kinds: [true, true, false] },
  { caller: 'hr', dn: HR, kinds: [true, false, true] },
  { caller: 'hr', dn: CONTRACTOR_WITH_COMMA, kinds: [true, true, false] },
  { caller: 'intern', dn: ADA, kinds: [true, true, false] },
  { caller: 'intern', dn: HR, kinds: [false, false, false] },
  { caller: 'intern', dn: CONTRACTOR_WITH_COMMA, kinds: [false, false, false] },
])('$caller finds $dn as an entry, person and group: $kinds', async ({ caller, dn, kinds }) => {
  expect(await app.query('query ($dn: DN!) { kinds(dn: $dn) }', { dn }, as(caller))).toEqual({
    data: { kinds },
  });
});

test('values and groups follow the rules', async () => {
  const query = '{ person(uid: "ada.okafor") { id title badge ... on InetOrgPerson { keys } } team { dn } }';
  const [hr, intern] = await Promise.all(['hr', 'intern'].map((name) => app.query(query, {}, as(name))));
  const { id, title } = hr!.data.person;
  expect(hr).toEqual({ data: { person: { id, title, badge: [title], keys: [ADA, id] }, team: { dn: HR } } });
  expect(intern).toEqual({ data: { person: { id, title: null, badge: [], keys: [ADA, id] }, team: null } });
});

test('a resolver knows the caller and the headers', async () => {
  const { data } = await app.query('{ who }', {}, { ...as('hr'), 'x-request-id': '7' });
  expect(data.who).toEqual(['hr', 'hr', '7']);
});

test("an anonymous caller cannot reach an extension's fields", async () => {
  expect((await app.query('{ who }')).errors?.[0]?.extensions.code).toBe('UNAUTHENTICATED');
});

test('entries that an extension loads count towards limits.entriesPerRequest', async () => {
  const { data, errors } = await app.query(TICKETS, { of: Array(501).fill('ada.okafor') }, as('hr'));
  expect([data, errors?.map(({ extensions }) => extensions.code)]).toEqual([null, ['LIMIT_EXCEEDED']]);
});

const MASKED = "Unexpected error. The gateway's log has the details.";
test.each([
  { how: 'coded', message: 'No.', extensions: { code: 'CLOSED', until: 9 } },
  { how: 'bare', message: 'No.', extensions: { code: 'EXTENSION_ERROR' } },
  { how: 'caused', message: 'No.', extensions: { code: 'EXTENSION_ERROR' } },
  { how: 'item', message: 'No.', extensions: { code: 'EXTENSION_ERROR' } },
  { how: 'thenable', message: 'No.', extensions: { code: 'EXTENSION_ERROR' } },
  { how: 'plain', message: MASKED, extensions: { code: 'INTERNAL_SERVER_ERROR' } },
  { how: 'mistyped', message: MASKED, extensions: { code: 'INTERNAL_SERVER_ERROR' } },
])('a $how error reaches the client as $extensions.code', async ({ how, message, extensions }) => {
  const { errors } = await app.query(`{ fail(how: "${how}") }`, {}, as('hr'));
  expect(errors?.map((error) => [error.message, error.extensions])).toEqual([[message, extensions]]);
});

test("an extension's own union resolves by isTypeOf, with the same context", async () => {
  const own = await embed({}, ({ builder }) => {
    const note = builder.objectRef<{ text: string }>('Note').implement({
      isTypeOf: (_value, { caller }) => caller === null,
      fields: (t) => ({ text: t.exposeString('text') }),
    });
    const type = builder.unionType('Item', { types: [note] });
    builder.queryField('item', (t) => t.field({ type, resolve: () => ({ text: 'hello' }) }));
  });
  onTestFinished(own.close);
  expect(await own.data('{ item { ... on Note { text } } }')).toEqual({ item: { text: 'hello' } });
});

const resolve = (): string => '';
test.each<{ fault: string; says: string; extend: Extension }>([
  {
    fault: 'a type that exists',
    says: 'Duplicate typename: Another type with name Viewer already exists. Choose another name.',
    extend: ({ builder }) =>
      void builder.objectRef('Viewer').implement({ fields: (t) => ({ a: t.string({ resolve }) }) }),
  },
  {
    fault: 'a query that exists',
    says: 'Query.person is already in the schema. Choose another name. schema.rename or schema.omit can free this one.',
    extend: ({ builder }) => builder.queryField('person', (t) => t.string({ resolve })),
  },
  {
    fault: "a class's field over an interface's",
    says: 'InetOrgPerson.mail is already in the schema. Choose another name.',
    extend: ({ builder, types }) =>
      builder.objectField(types.named('InetOrgPerson'), 'mail', (t) => t.string({ resolve })),
  },
  {
    fault: "an interface's field under a class's",
    says: 'InetOrgPerson.carLicense is already in the schema. Choose another name.',
    extend: ({ builder, types }) =>
      builder.interfaceField(types.Person, 'carLicense', (t) => t.string({ resolve })),
  },
  {
    fault: 'an unknown class',
    says: 'No class has the type "InetOrgPersn". Did you mean "InetOrgPerson"?',
    extend: ({ types }) => void types.named('InetOrgPersn'),
  },
  { fault: 'an async function', says: 'It must not be async.', extend: async () => undefined },
])('start-up refuses $fault', async ({ says, extend }) => {
  await expect(createGateway({ log: { level: 'silent' } }, { extend })).rejects.toMatchObject({
    name: 'SetupError',
    message: expect.stringContaining(`extend cannot be applied. ${says}`),
  });
});
