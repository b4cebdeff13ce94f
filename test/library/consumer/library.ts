// Compiled against the published declarations, and never run. Each @ts-expect-error shows that a type is not `any`.
import { createServer } from 'node:http';
import type { TypedDocumentNode } from '@graphql-typed-document-node/core';
import {
  createGateway,
  type Entry,
  escapeDnValue,
  escapeFilterValue,
  type Gateway,
  type HostContext,
  type Identity,
  parseDn,
  type Person,
  type Settings,
} from 'dirgraph';
import { parse } from 'graphql';

const settings: Settings = {
  ldap: { url: 'ldaps://ldap.example.com', baseDn: ['dc=example,dc=com'] },
  auth: { login: true, rules: [{ to: 'authenticated', can: 'read' }] },
  limits: { body: '1MB', requestTimeout: '10s' },
};
// @ts-expect-error -- a misspelt setting
await createGateway({ limits: { dept: 5 } });

export const widen = (person: Person): Entry => person;
// @ts-expect-error -- only the gateway makes entries
export const forged: Entry = {};

const gateway: Gateway = await createGateway(settings, {
  logger: console,
  extend({ builder, types }) {
    builder.interfaceFields(types.Person, (t) => ({
      boss: t.field({
        type: types.Person,
        args: { dn: t.arg({ type: 'DN', required: true }) },
        resolve: (_person, { dn }, { directory }) => directory.person({ dn: dn.text }),
      }),
      // @ts-expect-error -- a group is no person
      team: t.field({ type: types.Person, resolve: (_, __, { directory }) => directory.group({ cn: 'hr' }) }),
      // @ts-expect-error -- the caller may be anonymous
      viewer: t.string({ resolve: (_person, _args, { caller }) => caller.username }),
      // @ts-expect-error -- the gateway's own state is out of reach
      state: t.string({ resolve: (_person, _args, context) => context.dirgraph }),
      labels: t.connection({ type: 'String', resolve: () => null }),
    }));
  },
});

createServer(gateway.listener);
export const response: Response = await gateway.fetch(new Request('http://localhost/healthz'));

declare const NAME: TypedDocumentNode<{ person: { cn: string } | null }, { uid: string }>;
declare const COUNT: TypedDocumentNode<{ count: number }, Record<string, never>>;
declare const CHANGES: TypedDocumentNode<{ kind: string }, { base?: string }>;
const as: Identity = { username: 'ada' };

const named = await gateway.execute(NAME, { as, variables: { uid: 'ada' } });
export const cn: string | undefined = named.data?.person?.cn;
// @ts-expect-error -- the document does not select it
export const sn = named.data?.person?.sn;
// @ts-expect-error -- a variable of the wrong type
await gateway.execute(NAME, { as, variables: { uid: 7 } });
// @ts-expect-error -- the document has a required variable
await gateway.execute(NAME, { as });
// @ts-expect-error -- `as` is required
await gateway.execute(COUNT, {});
// @ts-expect-error -- a username goes in an object
await gateway.execute(COUNT, { as: 'ada' });
export const count: number | undefined = (await gateway.execute(COUNT, { as: 'service' })).data?.count;
export const untyped: Record<string, unknown> | null | undefined = (
  await gateway.execute(parse('{ me { dn } }'), { as, variables: { any: 1 } })
).data;
await gateway.execute('{ me { dn } }', { as, signal: AbortSignal.timeout(1) });

for await (const { data } of await gateway.subscribe(CHANGES, { as })) {
  // @ts-expect-error -- it is a string
  data?.kind satisfies number | undefined;
}

const { dirgraph }: HostContext = await gateway.createContext({ as });
export const owner: Person | null = await dirgraph.directory.person({ username: 'ada' });

await createGateway(settings, { plugins: [{ onExecute: ({ args }) => console.log(args) }] });

await createGateway(settings, {
  authenticate: async (request) => (request.headers.has('cookie') ? as : undefined),
  context: async (request) => ({ tenant: request.url, caller: 7 }),
  extend({ builder }) {
    builder.queryFields((t) => ({
      tenant: t.string({ resolve: (_root, _args, { tenant }) => tenant }),
      // `context` cannot replace the gateway's own keys.
      username: t.string({ resolve: (_root, _args, { caller }) => caller?.username }),
      // @ts-expect-error -- it is a string
      size: t.int({ resolve: (_root, _args, { tenant }) => tenant }),
    }));
  },
});
// @ts-expect-error -- a username goes in an object
await createGateway(settings, { authenticate: () => 'ada' });

export const value: string | undefined = parseDn(`cn=${escapeDnValue('Lee, Ann')}`).rdns[0]?.[0]?.value;
export const filter: string = escapeFilterValue(new Uint8Array(1));
// @ts-expect-error -- the gateway's own class is out of reach
export const key = parseDn('cn=a').key;
