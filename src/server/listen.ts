import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Settings } from '../config/settings.js';
import { messageOf, SetupError } from '../ldap/errors.js';
import type { Gateway } from './gateway.js';
import { originOf } from './http/hosts.js';

export interface Listening {
  /** `http://127.0.0.1:4000` */
  readonly origin: string;
  /** Closes the gateway, then the port. */
  close(): Promise<void>;
}

/** How long the last replies have to reach their clients. */
const FLUSH_TIME = 1000;

function cannotListen(error: unknown, { host, port }: Settings['server']): SetupError {
  const { code } = error as NodeJS.ErrnoException;
  if (code === 'EADDRINUSE')
    return new SetupError(`Port ${port} is in use on ${host}; choose another with --port.`);
  if (code === 'EACCES')
    return new SetupError(`This user may not listen on port ${port}; choose another with --port.`);
  return new SetupError(
    `Cannot listen on ${host} (${code ?? messageOf(error)}); choose another address with --host.`,
  );
}

async function closeServer(server: Server): Promise<void> {
  const timer = setTimeout(() => server.closeAllConnections(), FLUSH_TIME);
  await new Promise((resolve) => server.close(resolve));
  clearTimeout(timer);
}

/** Puts the gateway on its port. If that fails, the gateway is closed. */
export async function listen(gateway: Gateway, { server: address, limits }: Settings): Promise<Listening> {
  // Node's requestTimeout bounds the arrival of a request; the runner bounds its answer.
  const server = createServer({ requestTimeout: Math.max(limits.requestTimeout, 10_000) }, gateway.listener);
  try {
    await once(server.listen(address.port, address.host), 'listening');
  } catch (error) {
    await gateway.close();
    throw cannotListen(error, address);
  }
  return {
    origin: originOf(address.host, (server.address() as AddressInfo).port),
    // The port stays open while requests finish, so that a balancer is told 503 by /readyz.
    close: () => gateway.close().finally(() => closeServer(server)),
  };
}
