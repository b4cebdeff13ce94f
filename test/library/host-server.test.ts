// gateway.schema in someone else's server gives the answers and errors that the gateway's own pipeline gives.
import { getEventListeners } from 'node:events';
import { mergeSchemas } from '@graphql-tools/schema';
import { execute, getIntrospectionQuery, GraphQLError, parse } from 'graphql';
import { createYoga } from 'graphql-yoga';
import { afterAll, describe, expect, test, vi } from 'vitest';
import type { Identity } from '../../src/index.js';
import type { GraphqlResponse } from '../support/gateway.js';
import { ADA, ADA_MANAGER, BASE, ENGINEERING, PEOPLE } from '../support/sample.js';
import {
  asSent,
  codesOf,
  EXECUTE,
  GRAPHQL_JS,
  hostYoga,
  mergedSchema,
  openLogged,
  post,
  ROUTES,
  YOGA,
} from './hosts.js';

let onHang = (): void => undefined;

const gateway = await openLogged(
  {
    server: { federation: true },
    limits: { entriesPerRequest: 300, subscriptions: 1, requestTimeout: '1s' },
    auth: { rules: [{ to: 'authenticated', can: 'read', except: ['title'] }] },
  },
  {
    extend({ builder, types }) {
      const bug = (): never => {
        throw new Error('The password of the database is hunter2.');
      };
      const badge = builder.objectRef<{ dn: string }>('Badge').implement({
        isTypeOf: async (value, { directory }) => (await directory.entry(value as { dn: string })) !== null,
        fields: (t) => ({ dn: t.exposeString('dn') }),
      });
      const pass = builder.unionType('Pass', { types: [badge] });
      builder.node(builder.objectRef<{ id: string }>('Desk'), {
        id: { resolve: ({ id }) => id },
        loadOne: (id) => ({ id }),
      });
      builder.subscriptionField('arrived', (t) =>
        t.field({
          type: types.Person,
          args: { fails: t.arg.boolean() },
          async *subscribe(_root, { fails }) {
            yield 'yuki.tanaka';
            if (fails) bug();
          },
          resolve: (username, _args, { directory }) => directory.person({ username }),
        }),
      );
      builder.interfaceField(types.Person, 'required', (t) =>
        t.string({ nullable: false, resolve: () => Promise.resolve('') }),
      );
      builder.queryFields((t) => ({
        pass: t.field({ type: pass, resolve: () => ({ dn: ADA }) }),
        bug: t.string({ resolve: bug }),
        bugs: t.stringList({
          nullable: { list: true, items: true },
          resolve: () => ['fine', Promise.resolve().then(bug), new Error('hunter2')] as never,
        }),
        lateFailure: t.stringList({
          nullable: { list: true, items: true },
          async resolve(_root, _args, { directory }) {
            await directory.people().catch(() => undefined);
            return [Promise.resolve().then(bug)] as never;
          },
        }),
        refused: t.string({ resolve: () => Promise.reject(new GraphQLError('Not today.')) }),
        hang: t.string({ resolve: () => new Promise<string>(() => onHang()) }),
      }));
    },
  },
);
afterAll(gateway.close);

const as = { username: 'ada.okafor' };
const HOSTS = [GRAPHQL_JS, YOGA];
const WARNED = '{ search(filter: "(uidNumber=abc)") { totalCount } }';

describe.each(HOSTS)('$route', ({ run }) => {
  const comparable = ({ data, errors }: GraphqlResponse) => ({
    data,
    errors: errors
      ?.map(({ message, path, extensions }) => ({ message, path, extensions }))
      .sort((a, b) => String(a.path).localeCompare(String(b.path))),
  });

  test.each([
    { about: 'rules', query: `{ me { dn } person(dn: "${ADA}") { __typename id cn title manager { cn } } }` },
    {
      about: 'lists, enums and their defaults',
      query: `{ people(first: 3, where: { l: { eq: "Lisbon" } }, orderBy: { field: sn }) { totalCount edges { cursor node { sn } } }
        search(base: "${BASE}", scope: ONE) { nodes { dn } } group(dn: "${ENGINEERING}") { members(first: 2) { nodes { dn } } } }`,
    },
    { about: "an extension's node", query: `{ node(id: "${btoa('Desk:7')}") { __typename id } }` },
    { about: 'a coded error', query: '{ search(filter: "(cn=") { totalCount } }' },
    { about: 'a refused mutation', query: 'mutation { flushCache }' },
    {
      about: 'an error in a list',
      query: `{ _entities(representations: [{ __typename: "Person", dn: "${ADA}" }, {}]) { ... on Person { cn } } }`,
    },
    { about: "an extension's errors and types", query: '{ bug bugs refused pass { ... on Badge { dn } } }' },
  ])('answers as execute does: $about', async ({ query }) => {
    const expected = await EXECUTE.run(gateway, as, query);
    expect(expected.data).toBeTruthy();
    expect(comparable(await run(gateway, as, query))).toEqual(comparable(expected));
  });

  test('logs an unexpected error, and does not send it', async () => {
    gateway.logs.length = 0;
    expect(JSON.stringify(await run(gateway, as, '{ bug bugs }'))).not.toContain('hunter2');
    expect(gateway.logs.filter(({ err }) => String(err).includes('hunter2'))).toHaveLength(3);
  });

  test('gives a malformed variable its code', async () => {
    const result = await run(gateway, as, 'query ($dn: DN!) { entry(dn: $dn) { dn } }', { dn: 'ada' });
    expect(codesOf(result)).toEqual(['BAD_USER_INPUT']);
  });

  test('has an error for each null past the entry budget', async () => {
    const { data, errors } = await run(gateway, as, '{ people(first: 200) { nodes { parent { dn } } } }');
    const nulls = data.people.nodes.flatMap(({ parent }: { parent: unknown }, index: number) =>
      parent ? [] : [`people,nodes,${index},parent`],
    );
    expect(nulls.length).toBeGreaterThan(0);
    expect(codesOf({ errors })).toEqual(['LIMIT_EXCEEDED']);
    for (const path of nulls) expect(errors?.some((error) => String(error.path).startsWith(path))).toBe(true);
  });

  // Vitest fails the run for an unhandled rejection, which would end a host's process.
  test('leaves no rejection unhandled when the entry budget ends within a list', async () => {
    const result = await run(gateway, as, '{ people(first: 200) { nodes { parent { dn } required } } }');
    // Whether `required` fails too, and takes the list with it, depends on when the request yields.
    expect(codesOf(result)).toEqual(['LIMIT_EXCEEDED']);
  });

  test('handles the rejected items of a list that the entry budget drops', async () => {
    gateway.logs.length = 0;
    expect(codesOf(await run(gateway, as, '{ lateFailure }'))).toEqual(['LIMIT_EXCEEDED']);
    await expect
      .poll(() => gateway.logs.filter(({ err }) => String(err).includes('hunter2')))
      .toHaveLength(1);
  });

  test('does not give an empty list for one past the entry budget', async () => {
    const result = await run(gateway, as, '{ people(first: 301) { nodes { dn } } }');
    expect(result).toMatchObject({
      data: { people: null },
      errors: [{ extensions: { code: 'LIMIT_EXCEEDED' } }],
    });
  });
});

test.each(ROUTES)(
  "an extension's subscription ends, or fails masked, and frees its slot: $route",
  async (route) => {
    async function resultsOf(fails: boolean): Promise<GraphqlResponse[]> {
      const events = await route.subscribe(
        gateway,
        as,
        `subscription { arrived(fails: ${fails}) { uid title } }`,
      );
      const results = [];
      for await (const result of { [Symbol.asyncIterator]: () => events }) results.push(asSent(result));
      return results;
    }
    const arrival = { data: { arrived: { uid: 'yuki.tanaka', title: null } } };
    expect(await resultsOf(false)).toEqual([arrival]);
    expect(await resultsOf(true)).toMatchObject([
      arrival,
      { errors: [{ message: "Unexpected error. The gateway's log has the details." }] },
    ]);
  },
);

test('the request timeout applies on every route, and to a context that is kept', async () => {
  const kept = await gateway.createContext({ as });
  const results = await Promise.all(ROUTES.map(({ run }) => run(gateway, as, '{ hang }')));
  expect(results.map(codesOf)).toEqual([['TIMEOUT'], ['TIMEOUT'], ['TIMEOUT']]);
  await expect
    .poll(() => kept.dirgraph.directory.entry({ dn: ADA }).catch(String))
    .toMatch(/create one for each/);
});

test.each([undefined, {}, { dirgraph: {} }])(
  'with the context %o, a field names both fixes',
  async (contextValue) => {
    const { errors } = await execute({
      schema: gateway.schema,
      document: parse('{ me { dn } }'),
      contextValue,
    });
    expect(errors?.[0]?.message).toMatch(/createContext.*yogaPlugin/);
  },
);

test('Yoga does not mask that message', async () => {
  const yoga = createYoga({ schema: gateway.schema, logging: false });
  const response = await yoga.fetch('http://localhost/graphql', post('{ me { dn } }'));
  expect(await response.text()).toMatch(/createContext.*yogaPlugin/);
});

describe("a host's own fields of the gateway's types", () => {
  const schema = mergeSchemas({
    schemas: [gateway.schema],
    typeDefs: 'extend type Query { ownPage: PageInfo, notAnEntry: Person }',
    resolvers: { Query: { ownPage: () => ({ hasNextPage: true }), notAnEntry: () => ({ dn: ADA }) } },
  });
  async function run(identity: Identity, query: string) {
    const yoga = createYoga({
      schema,
      logging: false,
      plugins: [gateway.yogaPlugin({ as: () => identity })],
    });
    return asSent(await (await yoga.fetch('http://localhost/graphql', post(query))).json());
  }

  test('PageInfo needs no identity', async () => {
    expect(await run({ username: 'nobody' }, '{ ownPage { hasNextPage } }')).toEqual({
      data: { ownPage: { hasNextPage: true } },
    });
  });

  test('the log names a field that returns something other than an entry', async () => {
    gateway.logs.length = 0;
    expect(codesOf(await run(as, '{ notAnEntry { dn } }'))).toEqual(['INTERNAL_SERVER_ERROR']);
    expect(gateway.logs.map(({ err }) => String(err))).toEqual([
      'TypeError: Query.notAnEntry has the type Person, so it must return an entry from context.dirgraph.directory.',
    ]);
  });
});

describe('createContext', () => {
  const run = async (query: string, contextValue: object) =>
    asSent(await execute({ schema: mergedSchema(gateway), document: parse(query), contextValue }));

  test("gives the host's resolvers the directory, and the warnings", async () => {
    const context = await gateway.createContext({ as });
    const { directory } = context.dirgraph;
    const boss = (await directory.person({ dn: ADA_MANAGER }))!;
    expect([directory.dn(boss), await directory.values(boss, 'title')]).toEqual([ADA_MANAGER, []]);
    await expect(directory.entry({ dn: 'ada' })).rejects.toBeInstanceOf(GraphQLError);
    await run(WARNED, Object.create(context));
    expect(context.dirgraph.warnings()).toMatchObject([{ code: 'INVALID_VALUE' }]);
  });

  test('serves several executions of one document, each with its own variables', async () => {
    const contextValue = await gateway.createContext({ as });
    const document = parse('query ($uid: String) { people(where: { uid: { eq: $uid } }) { nodes { uid } } }');
    for (const uid of ['ada.okafor', 'yuki.tanaka']) {
      expect(
        await execute({ schema: gateway.schema, document, variableValues: { uid }, contextValue }),
      ).toEqual({
        data: { people: { nodes: [{ uid }] } },
      });
    }
  });

  test('is aborted by its signal, and leaves no listener on it', async () => {
    const controller = new AbortController();
    const { signal } = controller;
    for (let count = 0; count < 20; count++)
      await run('{ me { dn } }', await gateway.createContext({ as, signal }));
    expect(getEventListeners(signal, 'abort').length).toBeLessThanOrEqual(1);

    const context = await gateway.createContext({ as, signal });
    onHang = () => controller.abort();
    expect((await run('{ hang }', context)).errors?.[0]?.message).toContain('aborted');
    expect((await run('{ me { dn } }', context)).errors?.[0]?.message).toContain('aborted');
  });
});

describe('yogaPlugin', () => {
  test('adds the warnings', async () => {
    expect((await YOGA.run(gateway, as, WARNED)).extensions).toEqual(
      (await EXECUTE.run(gateway, as, WARNED)).extensions,
    );
  });

  test('asks for the identity once, and only if the operation needs the directory', async () => {
    const session = vi.fn(() => as);
    const yoga = hostYoga(gateway, session);
    await yoga.fetch('http://localhost/graphql', post('{ hello }'));
    await yoga.fetch('http://localhost/graphql', post(getIntrospectionQuery()));
    expect(session).not.toHaveBeenCalled();
    const query = `{ me { dn } entry(dn: "${PEOPLE}") { dn } rows(usernames: ["yuki.tanaka"]) { owner { uid } } }`;
    const response = await yoga.fetch('http://localhost/graphql', post(query));
    expect(await response.json()).toMatchObject({ data: { rows: [{ owner: { uid: 'yuki.tanaka' } }] } });
    expect(session).toHaveBeenCalledOnce();
  });

  test.each([
    { who: 'an unknown person', identity: { username: 'nobody' }, code: 'UNAUTHENTICATED' },
    { who: 'no identity', identity: undefined as never, code: 'INTERNAL_SERVER_ERROR' },
  ])("fails only the directory's fields for $who", async ({ identity, code }) => {
    const result = await YOGA.run(
      gateway,
      identity,
      '{ hello me { dn } rows(usernames: ["a"]) { owner { dn } } }',
    );
    expect(result.data).toEqual({ hello: 'world', me: null, rows: [{ owner: null }] });
    expect(result.errors?.map(({ extensions }) => extensions.code)).toEqual([code, code]);
  });

  test('ends the context with its operation', async () => {
    let read = (): Promise<unknown> => Promise.resolve();
    const yoga = createYoga({
      schema: gateway.schema,
      plugins: [
        gateway.yogaPlugin({ as: () => as }),
        {
          onExecute({ args }: { args: { contextValue: Awaited<ReturnType<typeof gateway.createContext>> } }) {
            read = () => args.contextValue.dirgraph.directory.entry({ dn: ADA });
          },
        },
      ],
    });
    await yoga.fetch('http://localhost/graphql', post('{ me { dn } }'));
    await expect(read()).rejects.toThrow('aborted');
  });

  test('needs a function', () => {
    expect(() => gateway.yogaPlugin({ as: 'service' } as never)).toThrow('must be a function');
  });
});
