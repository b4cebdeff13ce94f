import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createGateway } from 'dirgraph';
import { addTickets } from './tickets.js';

// With no `ldap`, it serves the bundled sample. For your own directory, add `ldap` and `auth`.
const gateway = await createGateway({ server: { basePath: '/api' } }, { extend: addTickets });

const server = createServer(gateway.listener).listen(Number(process.env.PORT ?? 4100), '127.0.0.1');
await once(server, 'listening');
console.log(`Open http://127.0.0.1:${(server.address() as AddressInfo).port}/api/graphql`);

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => void gateway.close().then(() => server.close()));
}
