import { EventEmitter } from 'node:events';
import { buildSchema, type GraphQLObjectType, type GraphQLScalarType, type StringValueNode } from 'graphql';
import { parseDn } from '../../src/ldap/dn.js';
import { DirgraphError } from '../../src/ldap/errors.js';
import type { Stack } from '../../src/server/stack.js';

/**
 * A stack that does on demand what a real directory cannot be made to: throw a bug, hang, or tell
 * what it was asked. `wait` emits 'waiting' with its signal and the function that ends it.
 */
export function smallStack(overrides: Partial<Stack> = {}): Stack & { events: EventEmitter } {
  const events = new EventEmitter();
  const schema = buildSchema(`
    scalar DN
    input Where { not: Where, eq: String }
    type Query {
      self: Query, hello(where: Where, times: Int! = 1): String, dn(dn: DN!): String
      call: String, bug: String, down: String, wait: String
    }
    type Mutation { hello: String }
  `);
  Object.assign(schema.getType('DN') as GraphQLScalarType, {
    parseValue: (text: string) => parseDn(text),
    parseLiteral: (node: StringValueNode) => parseDn(node.value),
  });
  const resolvers: Record<string, (request: { signal: AbortSignal }) => unknown> = {
    self: () => ({}),
    hello: () => 'world',
    call: (request) => JSON.stringify({ ...request, signal: undefined }),
    bug: () => Promise.reject(new TypeError('an inner detail')),
    down: () =>
      Promise.reject(new DirgraphError('DIRECTORY_ERROR', 'Busy.', { ldap: { code: 51, name: 'busy' } })),
    wait: ({ signal }) => new Promise((resolve) => events.emit('waiting', signal, resolve)),
  };
  for (const field of Object.values((schema.getQueryType() as GraphQLObjectType).getFields())) {
    field.resolve = (_parent, _args, context) => resolvers[field.name]?.(context.dirgraph);
  }
  return {
    events,
    schema,
    examples: async () => [],
    begin: (request: object) => ({ context: { dirgraph: request }, finish: (result: object) => result }),
    photo: async () => null,
    check: async () => {},
    close: async () => {},
    ...overrides,
  } as unknown as Stack & { events: EventEmitter };
}
