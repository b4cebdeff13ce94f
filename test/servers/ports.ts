import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { createServer } from 'node:net';

/** Where a server can also listen on the UDP port of a `freePort`, which is taken on 127.0.0.1. Linux only. */
export const UDP_HOST = '127.0.0.2';

/**
 * A loopback port that nothing listens on. It lies below the range that systems use for outgoing
 * connections, so none of those can take it while a server is starting, or stopped for a moment.
 */
export async function freePort(): Promise<number> {
  for (let tries = 0; tries < 100; tries++) {
    const port = randomInt(12_000, 32_000);
    if ((await reserve(port)) && (await canListen('127.0.0.1', port))) return port;
  }
  throw new Error('Found no free port on 127.0.0.1.');
}

/**
 * Keeps every test process from being given this TCP port again while this one lives. The UDP port of the
 * same number serves as the lock: the system grants it to one process, and frees it when that process ends.
 */
function reserve(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const lock = createSocket('udp4').unref();
    lock.once('error', () => lock.close(() => resolve(false)));
    lock.bind(port, '127.0.0.1', () => resolve(true));
  });
}

export function canListen(host: string, port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer();
    server.once('error', () => resolve(false));
    server.listen(port, host, () => server.close(() => resolve(true)));
  });
}
