import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import type { LdapServer } from '../../servers/ldap-server.js';

/** Passes all traffic on, but for the answer to the first request that holds `marker`. It closes with the test. */
export async function startHoldingRelay({ host, port }: LdapServer, marker: string) {
  const sockets = new Set<Socket>();
  let timesSent = 0;
  let release = (): void => undefined;
  let onHold: () => void;
  const holding = new Promise<void>((resolve) => (onHold = resolve));

  const relay = createServer((client) => {
    const upstream = connect(port, host);
    for (const socket of [client, upstream]) sockets.add(socket.on('error', () => undefined));
    client.pipe(upstream).pipe(client);
    client.on('data', (chunk: Buffer) => {
      if (!chunk.includes(marker) || ++timesSent > 1) return;
      upstream.unpipe(client);
      upstream.once('readable', onHold);
      release = () => void upstream.pipe(client);
    });
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  const cut = (): void => sockets.forEach((socket) => socket.destroy());
  onTestFinished(() => {
    relay.close();
    cut();
  });
  return {
    url: `ldap://127.0.0.1:${(relay.address() as AddressInfo).port}`,
    /** Resolves when the server has answered. */
    holding,
    release: () => release(),
    cut,
    timesSent: () => timesSent,
  };
}
