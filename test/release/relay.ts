import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';

interface RelayOptions {
  /** A fixed port. If another test run holds it, the relay waits its turn. */
  port?: number;
  /** Decides what becomes of each chunk that the gateway sends. */
  onRequest?(chunk: Buffer): 'forward' | 'discard' | 'disconnect';
  /** Rewrites each chunk that the server sends. */
  onResponse?(chunk: Buffer): Buffer;
}

const PORT_WAIT_MS = 100_000;

/** A TCP relay on loopback, in front of an LDAP server. */
export async function startRelay(target: { host: string; port: number }, options: RelayOptions) {
  const { port = 0, onRequest = () => 'forward', onResponse = (chunk) => chunk } = options;
  const clients = new Set<Socket>();
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: target.host, port: target.port, noDelay: true });
    clients.add(client);
    client.on('data', (chunk) => {
      const action = onRequest(chunk);
      if (action === 'forward') upstream.write(chunk);
      if (action === 'disconnect') client.destroy();
    });
    upstream.on('data', (chunk) => client.write(onResponse(chunk)));
    client.on('error', () => {}).on('close', () => upstream.destroy());
    upstream.on('error', () => {}).on('close', () => client.destroy());
  });

  const deadline = Date.now() + PORT_WAIT_MS;
  while (!server.listening) {
    await once(server.listen(port, '127.0.0.1'), 'listening').catch((error) => {
      if (error.code !== 'EADDRINUSE' || Date.now() > deadline) throw error;
      return delay(200);
    });
  }
  return {
    url: `ldap://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close() {
      server.close();
      for (const client of clients) client.destroy();
    },
  };
}
