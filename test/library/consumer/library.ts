// Compiled against the published declarations, and never run. Each @ts-expect-error shows that a type is not `any`.
import { createServer } from 'node:http';
import { createGateway, type Entry, type Gateway, type Person, type Settings } from 'dirgraph';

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
