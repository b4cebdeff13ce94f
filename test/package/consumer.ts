// A user's program. It is compiled and run beside an installed copy of the package.
import { createGateway, type Gateway, type Settings } from 'dirgraph';

// @ts-expect-error -- were the types lost, this would compile
export const misspelt: Settings = { ldap: { ulr: 'ldap://localhost' } };

const gateway: Gateway = await createGateway({ auth: { anonymous: true }, log: { level: 'silent' } });
const response = await gateway.fetch(
  new Request('http://localhost/graphql', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ query: '{ person(uid: "ada.okafor") { cn } }' }),
  }),
);
console.log(await response.text());
await gateway.close();
