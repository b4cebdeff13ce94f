import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createGateway, type Extension, type Gateway, type Settings } from '../../src/index.js';
import { type Client, clientOf, PLUGINS } from '../support/gateway.js';
import { recordingHostLogger } from '../support/log.js';

export const keyOf = (name: string): string => `${name}-`.padEnd(40, 'k');
export const as = (name: string): Record<string, string> => ({ authorization: `Bearer ${keyOf(name)}` });

/** `hr` reads everything, and `intern` only ou=people, less the titles. */
export const RULED: Settings['auth'] = {
  apiKeys: ['hr', 'intern'].map((name) => ({ name, key: keyOf(name), roles: [name] })),
  rules: [
    { to: 'hr', can: 'read' },
    { to: 'intern', can: 'read', under: 'ou=people,dc=example,dc=com', except: ['title'] },
  ],
};

export async function serve(listener: RequestListener): Promise<{ origin: string; close(): Promise<void> }> {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    async close() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}

export interface Embedded extends Client {
  gateway: Gateway;
  logs: Record<string, unknown>[];
  close(): Promise<void>;
}

/** The library on a node:http server of its own. */
export async function embed(settings: Settings = {}, extend?: Extension): Promise<Embedded> {
  const { logs, logger } = recordingHostLogger();
  const gateway = await createGateway(settings, { plugins: PLUGINS, extend, logger });
  const server = await serve(gateway.listener);
  return { ...clientOf(server.origin), gateway, logs, close: () => gateway.close().then(server.close) };
}

/** The LDAP searches in a log, with `log.ldap`. */
export function searchesIn(logs: Embedded['logs']): unknown[] {
  return logs.filter(({ message }) => message === 'LDAP search');
}
