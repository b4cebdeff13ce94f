import { graphql, GraphQLError } from 'graphql';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { createGateway, type Extension } from '../../src/index.js';
import { ADA } from '../support/sample.js';
import { embed } from './support.js';

const TICKET = Object.freeze({ number: 42, title: 'No coffee' });

const extend: Extension = ({ builder }) => {
  const ticket = builder.node(builder.objectRef<typeof TICKET>('Ticket'), {
    id: { resolve: ({ number }) => number, parse: Number },
    async loadOne(number, { directory }) {
      if (number === 403) throw new GraphQLError('No.');
      if (number === 500) return (await directory.person({ dn: ADA })) as never;
      return number === 42 ? TICKET : null;
    },
    fields: (t) => ({ title: t.exposeString('title') }),
  });
  builder.node(builder.objectRef<{ key: string }>('Desk'), {
    id: { resolve: ({ key }) => key },
    isTypeOf: (value) => 'key' in (value as object),
    loadMany: (keys) => keys.map((key) => ({ key })),
    fields: (t) => ({ key: t.exposeString('key') }),
  });
  builder.queryFields((t) => ({
    ticket: t.field({ type: ticket, resolve: () => TICKET }),
    desk: t.node({ id: () => ({ type: 'Desk' as never, id: 'a' }) }),
    anything: t.field({ type: builder.nodeInterfaceRef(), resolve: () => ({ key: 'b' }) }),
  }));
};

const NODE = 'query ($id: ID!) { node(id: $id) { __typename id } }';
const [app, plain] = [await embed({}, extend), await embed()];
afterAll(() => Promise.all([app.close(), plain.close()]));

const nodeOf = async (id: string) => (await app.data(NODE, { id })).node;

test("nodes(ids:) finds entries and an extension's nodes together", async () => {
  const { ticket, person } = await app.data(`{ ticket { id } person(dn: "${ADA}") { id } }`);
  const ids = [ticket.id, btoa('Ticket:7'), person.id];
  expect(await app.data('query ($ids: [ID!]!) { nodes(ids: $ids) { id } }', { ids })).toEqual({
    nodes: [ticket, null, person],
  });
});

test("node(id:) finds an extension's nodes, and entries keep their ids", async () => {
  const ada = `{ person(dn: "${ADA}") { __typename id } }`;
  const { person } = await plain.data(ada);
  const { ticket } = await app.data('{ ticket { __typename id } }');
  expect(await app.data(ada)).toEqual({ person });
  expect([await nodeOf(person.id), await nodeOf(ticket.id)]).toEqual([person, ticket]);
  expect(await nodeOf(btoa(`Desk:dn:${ADA}`))).toEqual({ __typename: 'Desk', id: btoa(`Desk:dn:${ADA}`) });
});

test.each(['Ticket:7', 'Ticket:', 'ticket:42', 'Unknown:42', `InetOrgPerson:${ADA}`, 'dn:Ticket:42'])(
  'the id %s finds nothing',
  async (text) => expect(await nodeOf(btoa(text))).toBeNull(),
);

test("an extension's own fields can return nodes", async () => {
  expect(await app.data('{ desk { ... on Desk { key } } anything { ... on Desk { key } } }')).toEqual({
    desk: { key: 'a' },
    anything: { key: 'b' },
  });
});

test.each([
  { that: 'throws', id: 'Ticket:403', code: 'EXTENSION_ERROR' },
  { that: 'returns an entry', id: 'Ticket:500', code: 'INTERNAL_SERVER_ERROR' },
])('a loader that $that gives $code', async ({ id, code }) => {
  const response = await app.query(NODE, { id: btoa(id) });
  expect(response).toMatchObject({ data: { node: null }, errors: [{ extensions: { code } }] });
});

test('nodes are found under other names, and by another server', async () => {
  const renamed = await embed({ schema: { rename: { 'Query.node': 'thing', Node: 'Thing' } } }, extend);
  onTestFinished(renamed.close);
  const source = `{ thing(id: "${btoa('Ticket:42')}") { ... on Ticket { title } } }`;
  const contextValue = await renamed.gateway.createContext({ as: 'service' });
  const expected = { data: { thing: { title: 'No coffee' } } };
  expect(await renamed.query(source)).toEqual(expected);
  expect(await graphql({ schema: renamed.gateway.schema, source, contextValue })).toEqual(expected);
});

test("start-up refuses a node whose ids would look like an entry's", async () => {
  const named: Extension = ({ builder }) =>
    void builder.node(builder.objectRef<object>('dn'), { id: { resolve: () => ADA }, loadOne: () => ({}) });
  await expect(createGateway({ log: { level: 'silent' } }, { extend: named })).rejects.toThrow(
    'The ids of the node "dn" would look like those of entries.',
  );
});
