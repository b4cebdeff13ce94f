/** The routes by which a program can run the gateway's operations, behind one interface. */
import { mergeSchemas } from '@graphql-tools/schema';
import { execute, type GraphQLSchema, parse, subscribe } from 'graphql';
import { createYoga } from 'graphql-yoga';
import {
  createGateway,
  type Gateway,
  type GatewayOptions,
  type HostContext,
  type Identity,
  type Settings,
} from '../../src/index.js';
import type { GraphqlResponse } from '../support/gateway.js';
import { recordingHostLogger } from '../support/log.js';

export type LoggedGateway = Gateway & { logs: Record<string, unknown>[] };

export async function openLogged<Extra extends object = object>(
  settings: Settings,
  options: GatewayOptions<Extra> = {},
): Promise<LoggedGateway> {
  const { logs, logger } = recordingHostLogger();
  return Object.assign(await createGateway(settings, { ...options, logger }), { logs });
}

/** A result as a client would receive it. */
export const asSent = (result: unknown): GraphqlResponse => JSON.parse(JSON.stringify(result));

export const codesOf = ({ errors }: GraphqlResponse): string[] => [
  ...new Set(errors?.map(({ extensions }) => extensions?.code)),
];

export const post = (query: string, variables?: object, headers?: Record<string, string>): RequestInit => ({
  method: 'POST',
  headers: { 'content-type': 'application/json', ...headers },
  body: JSON.stringify({ query, variables }),
});

const hostSchemas = new WeakMap<Gateway, GraphQLSchema>();

/** A host's own schema merged with the gateway's. Its rows link to people through the context. */
export function mergedSchema(gateway: Gateway): GraphQLSchema {
  const schema =
    hostSchemas.get(gateway) ??
    mergeSchemas({
      schemas: [gateway.schema],
      typeDefs: `
        type Row { owner: Person }
        extend type Query { hello: String, rows(usernames: [String!]!): [Row!]! }
        extend type Subscription { rowAdded: Row }`,
      resolvers: {
        Query: { hello: () => 'world', rows: (_root, { usernames }) => usernames },
        Row: {
          owner: (username: string, _args, { dirgraph }: HostContext) =>
            dirgraph.directory.person({ username }),
        },
        Subscription: {
          rowAdded: {
            subscribe: (_root, _args, { rows }: { rows: AsyncIterable<string> }) => rows,
            resolve: (username: string) => username,
          },
        },
      },
    });
  hostSchemas.set(gateway, schema);
  return schema;
}

/** Its identity comes from its own `context`, as an application's session would. */
export function hostYoga(gateway: Gateway, as: Identity | (() => Identity), context: object = {}) {
  return createYoga({
    schema: mergedSchema(gateway),
    logging: false,
    // With Yoga's own streams, cancelling a response waits for its next keep-alive, 12 s later.
    fetchAPI: { ReadableStream, Response },
    context: { session: typeof as === 'function' ? as : () => as, ...context },
    plugins: [gateway.yogaPlugin({ as: ({ session }: { session: () => Identity }) => session() })],
  });
}

/** The results in a response of server-sent events. */
export function eventsOf(response: Response): AsyncIterableIterator<GraphqlResponse> {
  const reader = response.body!.getReader();
  let text = '';
  return {
    async next() {
      for (;;) {
        const [frame, name, data] = /event: (\w+)\ndata:(.*)\n\n/.exec(text) ?? [];
        if (name === 'complete') return { done: true, value: undefined };
        if (frame) {
          text = text.slice(text.indexOf(frame) + frame.length);
          return { value: JSON.parse(data!) };
        }
        const { done, value } = await reader.read();
        if (done) return { done, value: undefined };
        text += Buffer.from(value).toString();
      }
    },
    async return() {
      await reader.cancel();
      return { done: true, value: undefined };
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

export interface Route {
  route: string;
  run(
    gateway: Gateway,
    as: Identity,
    query: string,
    variables?: Record<string, unknown>,
  ): Promise<GraphqlResponse>;
  subscribe(gateway: Gateway, as: Identity, query: string): Promise<AsyncIterator<unknown>>;
}

export const EXECUTE: Route = {
  route: 'gateway.execute',
  run: async (gateway, as, query, variables) => asSent(await gateway.execute(query, { as, variables })),
  subscribe: (gateway, as, query) => gateway.subscribe(query, { as }),
};

export const GRAPHQL_JS: Route = {
  route: 'graphql-js',
  async run(gateway, as, query, variableValues) {
    const contextValue = { own: true, ...(await gateway.createContext({ as })) };
    return asSent(
      await execute({ schema: gateway.schema, document: parse(query), variableValues, contextValue }),
    );
  },
  async subscribe(gateway, as, query) {
    const contextValue = { ...(await gateway.createContext({ as })) };
    const result = await subscribe({ schema: gateway.schema, document: parse(query), contextValue });
    return Symbol.asyncIterator in result ? result : { next: async () => ({ value: result }) };
  },
};

export const YOGA: Route = {
  route: 'a merged schema in Yoga',
  async run(gateway, as, query, variables) {
    const response = await hostYoga(gateway, as).fetch('http://localhost/graphql', post(query, variables));
    return (await response.json()) as GraphqlResponse;
  },
  async subscribe(gateway, as, query) {
    const init = post(query, {}, { accept: 'text/event-stream' });
    return eventsOf(await hostYoga(gateway, as).fetch('http://localhost/graphql', init));
  },
};

export const ROUTES = [EXECUTE, GRAPHQL_JS, YOGA];
