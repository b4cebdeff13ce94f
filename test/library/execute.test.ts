// gateway.execute, and what else a program gets from createGateway without serving HTTP.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import fc from 'fast-check';
import { GraphQLError, parse, printSchema } from 'graphql';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { createGateway, escapeDnValue, escapeFilterValue, type Identity, parseDn } from '../../src/index.js';
import {
  ADA,
  ADA_MANAGER,
  DEVICES,
  DISABLED,
  ENGINEERING,
  PEOPLE,
  SAMPLE_FOLDER,
} from '../support/sample.js';
import { asSent, codesOf, openLogged, post } from './hosts.js';

let onSlow = (): void => undefined;

const gateway = await openLogged(
  {
    ldif: SAMPLE_FOLDER,
    hide: { under: [DEVICES] },
    auth: {
      roles: { engineer: { inGroup: ENGINEERING } },
      rules: [
        { to: 'authenticated', can: 'read', under: PEOPLE, except: ['title'] },
        { to: 'self', can: 'read' },
      ],
    },
  },
  {
    context: (request: Request) => ({ tenant: request.headers.get('x-tenant') ?? 'none' }),
    extend({ builder }) {
      const slow = (): Promise<string> => new Promise(() => onSlow());
      builder.queryField('slow', (t) => t.string({ resolve: slow }));
      builder.queryField('tenant', (t) => t.string({ resolve: (_root, _args, { tenant }) => tenant }));
      builder.mutationField('quick', (t) => t.string({ resolve: () => 'done' }));
      builder.mutationField('slow', (t) => t.string({ resolve: slow }));
    },
  },
);
afterAll(gateway.close);

const TITLES = `{ me { username roles } own: person(dn: "${ADA}") { title } boss: person(dn: "${ADA_MANAGER}") { title } }`;

describe('as', () => {
  test.each<Identity>([{ username: 'ada.okafor' }, { username: 'ADA.Okafor' }, { dn: ADA.toUpperCase() }])(
    '%o gets the roles and rules of that person',
    async (as) => {
      expect(await gateway.execute(TITLES, { as })).toStrictEqual({
        data: {
          me: { username: 'ada.okafor', roles: ['engineer'] },
          own: { title: expect.any(String) },
          boss: { title: null },
        },
      });
    },
  );

  test("'service' is subject to hide, but not to rules", async () => {
    const query = `{ boss: person(dn: "${ADA_MANAGER}") { title } entry(dn: "${DEVICES}") { dn } }`;
    expect(await gateway.execute(query, { as: 'service' })).toEqual({
      data: { boss: { title: expect.any(String) }, entry: null },
    });
  });

  test("'anonymous' gets only what rules give it", async () => {
    expect(await gateway.execute(TITLES, { as: 'anonymous' })).toEqual({
      data: { me: null, own: null, boss: null },
    });
  });

  test.each([
    { who: 'an unknown username', as: { username: 'nobody' } },
    { who: 'a wildcard', as: { username: 'ada*' } },
    { who: 'an empty username', as: { username: '' } },
    { who: 'a disabled username', as: { username: 'rip.winkle' } },
    { who: 'a disabled DN', as: { dn: DISABLED[0] } },
    { who: 'an unknown DN', as: { dn: `uid=nobody,${PEOPLE}` } },
    { who: "a group's DN", as: { dn: ENGINEERING } },
    { who: 'a malformed DN', as: { dn: 'ada' } },
    { who: 'the empty DN', as: { dn: '' } },
  ])('$who is UNAUTHENTICATED', async ({ as }) => {
    const message = 'This account cannot be used here. Ask an administrator.';
    const error = { message, extensions: { code: 'UNAUTHENTICATED' } };
    expect(asSent(await gateway.execute(TITLES, { as }))).toEqual({ errors: [error] });
    await expect(gateway.createContext({ as })).rejects.toMatchObject(error);
  });

  test.each([
    [undefined, 'missing'],
    [{}, 'missing'],
    [{ as: null }, 'null'],
    [{ as: 'ada.okafor' }, 'another string'],
    [{ as: true }, 'a boolean'],
    [{ as: { username: undefined } }, 'an object with no string as its username or dn'],
    [{ as: { username: 'ada.okafor', dn: ADA } }, 'an object with both username and dn'],
  ])('is required: %o', async (options, problem) => {
    const error = (method: string) =>
      new TypeError(
        `The option "as" of ${method} must be { username }, { dn }, 'anonymous' or 'service', but it is ${problem}.`,
      );
    await expect(gateway.execute(TITLES, options as never)).rejects.toEqual(error('execute'));
    await expect(gateway.subscribe(TITLES, options as never)).rejects.toEqual(error('subscribe'));
    await expect(gateway.createContext(options as never)).rejects.toEqual(error('createContext'));
  });
});

describe('execute', () => {
  const as = 'service';

  test('takes a DocumentNode, variables and the name of an operation', async () => {
    const document = parse('query A { __typename } query B($uid: String) { person(uid: $uid) { dn } }');
    const options = { as, variables: { uid: 'ada.okafor' }, operationName: 'B' } as const;
    expect(await gateway.execute(document, options)).toStrictEqual({ data: { person: { dn: ADA } } });
  });

  test('warns of an unknown option, once', async () => {
    gateway.logs.length = 0;
    const options = { as, variableValues: {}, signal: null } as never;
    for (let count = 0; count < 2; count++)
      expect(await gateway.execute('{ __typename }', options)).toEqual({ data: { __typename: 'Query' } });
    expect(gateway.logs.map(({ message }) => message)).toEqual([
      'execute has no option "variableValues", so it is ignored. Did you mean "variables"?',
    ]);
  });

  test('gives GraphQLErrors, with their places and codes', async () => {
    const { errors } = await gateway.execute('{\n  search(filter: "(cn=") { totalCount } }', { as });
    expect(errors?.[0]).toBeInstanceOf(GraphQLError);
    expect(asSent(errors)).toMatchObject([
      { locations: [{ line: 2, column: 3 }], path: ['search'], extensions: { code: 'BAD_USER_INPUT' } },
    ]);
  });

  test.each([
    { misuse: 'a document of another type', args: [7, { as }], says: 'must be a string or a DocumentNode' },
    { misuse: 'variables as JSON', args: [TITLES, { as, variables: '{}' }], says: '"variables" of execute' },
    { misuse: 'a controller', args: [TITLES, { as, signal: new AbortController() }], says: 'an AbortSignal' },
    { misuse: "node:http's request", args: [TITLES, { as, request: { headers: {} } }], says: 'Fetch API' },
  ])('rejects $misuse', async ({ args, says }) => {
    await expect(gateway.execute(...(args as [never, never]))).rejects.toThrow(says);
  });

  test('and subscribe each name the other for its operations', async () => {
    const { errors } = await gateway.execute('subscription { entryChanged { kind } }', { as });
    expect(errors?.[0]?.message).toContain('Use subscribe');
    const results = await gateway.subscribe('mutation { quick }', { as });
    expect((await results.next()).value.errors[0].message).toContain('Use execute');
    expect((await results.next()).done).toBe(true);
  });

  test("rejects with the signal's reason", async () => {
    const reason = new Error('Enough.');
    await expect(gateway.execute(TITLES, { as, signal: AbortSignal.abort(reason) })).rejects.toBe(reason);
    const controller = new AbortController();
    onSlow = () => controller.abort(reason);
    await expect(gateway.execute('{ slow }', { as, signal: controller.signal })).rejects.toBe(reason);
  });

  test('keeps the finished fields of an aborted mutation', async () => {
    const controller = new AbortController();
    onSlow = () => controller.abort();
    const result = await gateway.execute('mutation { quick slow last: quick }', {
      as,
      signal: controller.signal,
    });
    expect(result.data).toEqual({ quick: 'done', slow: null, last: null });
    expect(result.errors?.at(-1)?.message).toContain('not started');
  });

  test('gives its request to the context option, or one with no headers', async () => {
    const request = new Request('http://localhost/', { headers: { 'x-tenant': 'north' } });
    expect(await gateway.execute('{ tenant }', { as, request })).toEqual({ data: { tenant: 'north' } });
    expect(await gateway.execute('{ tenant }', { as })).toEqual({ data: { tenant: 'none' } });
  });
});

test('sdl is the printed schema', () => {
  expect(gateway.sdl).toBe(printSchema(gateway.schema));
  expect(gateway.sdl).toContain('tenant: String');
});

describe('with no auth', async () => {
  const closed = await openLogged({ ldif: SAMPLE_FOLDER, server: { host: '0.0.0.0' } }, {
    authenticat: () => 'service',
    limits: {},
  } as never);
  afterAll(closed.close);

  test.each(['/graphql', '/photo/abc', '/metrics'])('%s is refused, with the fix', async (path) => {
    const init = path === '/graphql' ? post('{ __typename }') : {};
    const response = await closed.fetch(new Request(`http://localhost${path}`, init));
    expect(response.status).toBe(403);
    expect(await response.json()).toMatchObject({
      errors: [
        { message: expect.stringContaining('auth.anonymous: true'), extensions: { code: 'FORBIDDEN' } },
      ],
    });
  });

  test('a WebSocket is refused', async () => {
    const server = createServer().on('upgrade', closed.upgrade).listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    const url = `ws://127.0.0.1:${(server.address() as AddressInfo).port}/graphql`;
    await expect(once(new WebSocket(url, 'graphql-transport-ws'), 'open')).rejects.toThrow('403');
  });

  test('a person can read, only the service is an admin, and anonymous is refused', async () => {
    const codes = async (as: Identity, query: string) => codesOf(asSent(await closed.execute(query, { as })));
    expect(await codes({ dn: ADA }, TITLES)).toEqual([]);
    expect(await codes({ dn: ADA }, 'mutation { flushCache }')).toEqual(['FORBIDDEN']);
    expect(await codes('service', 'mutation { flushCache }')).toEqual([]);
    expect(await codes('anonymous', TITLES)).toEqual(['UNAUTHENTICATED']);
    await expect(closed.createContext({ as: 'anonymous' })).rejects.toThrow('auth.anonymous: true');
  });

  test('an unknown option is reported, with a near match', () => {
    expect(closed.logs.filter(({ level }) => level === 'warn').map(({ message }) => message)).toEqual([
      'createGateway has no option "authenticat", so it is ignored. Did you mean "authenticate"?',
      'createGateway has no option "limits", so it is ignored. It is a setting: move it to the first argument.',
    ]);
  });

  test('the sample still answers requests', async () => {
    const sample = await openLogged({});
    onTestFinished(sample.close);
    const response = await sample.fetch(new Request('http://localhost/graphql', post('{ __typename }')));
    expect(await response.json()).toEqual({ data: { __typename: 'Query' } });
    expect(await sample.execute('{ me { dn } }', { as: 'anonymous' })).toEqual({ data: { me: null } });
  });
});

test('an authenticate that is not a function stops start-up', async () => {
  await expect(createGateway({}, { authenticate: true } as never)).rejects.toMatchObject({
    name: 'SetupError',
    message: 'The option "authenticate" of createGateway must be a function.',
  });
});

test('an option among the settings stops start-up, and is sent to its place', async () => {
  await expect(createGateway({ authenticate: () => 'service' } as never)).rejects.toMatchObject({
    name: 'SetupError',
    message: '"authenticate" is not a setting. Move it to the second argument of createGateway.',
  });
});

describe('the functions for LDAP text', () => {
  test('parseDn gives plain values', () => {
    expect(parseDn('cn=Lee\\, Ann+uid=ann, ou=people')).toStrictEqual({
      text: 'cn=Lee\\, Ann+uid=ann, ou=people',
      rdns: [
        [
          { attribute: 'cn', value: 'Lee, Ann' },
          { attribute: 'uid', value: 'ann' },
        ],
        [{ attribute: 'ou', value: 'people' }],
      ],
      rdn: 'cn=Lee\\, Ann+uid=ann',
      parent: 'ou=people',
    });
    expect(parseDn('dc=com').parent).toBeNull();
    expect(() => parseDn('cn=a,,')).toThrow(expect.objectContaining({ code: 'BAD_USER_INPUT' }));
  });

  test('any text that escapeDnValue escapes is parsed back', () => {
    const text = fc.string({ unit: fc.constantFrom(...' #"+,;<=>\\\0\naé'), minLength: 1 });
    fc.assert(
      fc.property(text, (value) => {
        expect(parseDn(`cn=${escapeDnValue(value)},dc=com`).rdns[0]).toEqual([{ attribute: 'cn', value }]);
      }),
      { seed: 1 },
    );
  });

  test('escapeFilterValue escapes text and bytes', () => {
    expect(escapeFilterValue('*)(é\\\0')).toBe('\\2a\\29\\28é\\5c\\00');
    expect(escapeFilterValue(new Uint8Array([0xff, 0x2a, 0x41]))).toBe('\\ff\\2aA');
  });

  test.each([parseDn, escapeDnValue, escapeFilterValue])('%o refuses undefined', (take) => {
    expect(() => take(undefined as never)).toThrow(`${take.name} takes a string, not undefined.`);
  });
});
