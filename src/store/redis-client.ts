/** Turns the `redis` settings into an ioredis client, for one server, Sentinel or Cluster. */

import { type Abortable, setMaxListeners } from 'node:events';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { type ConnectionOptions, createSecureContext } from 'node:tls';
import { Cluster, Redis, type RedisOptions, SentinelConnector } from 'ioredis';
import type { Settings } from '../config/settings.js';
import { messageOf, SetupError } from '../ldap/errors.js';
import { quietReadyCheck } from './quiet-ready-check.js';

export type RedisSettings = Settings['redis'];
export type Client = Redis | Cluster;

const CONNECT_TIMEOUT = 2000;
const DISCONNECT_TIMEOUT = 100;

const retryDelay = (attempt: number): number => Math.min(attempt * 50, 1000);

/**
 * ioredis gives its connections to sentinels no `disconnectTimeout`, so one that failed keeps the process
 * alive for two seconds more. The method that makes them is private: if it goes, only the wait comes back.
 */
class PromptSentinelConnector extends SentinelConnector {
  constructor(options: unknown) {
    super(options as ConstructorParameters<typeof SentinelConnector>[0]);
    const inner = this as unknown as { connectToSentinel?: (address: unknown, options?: object) => unknown };
    const connect = inner.connectToSentinel?.bind(this);
    inner.connectToSentinel = (address, own) =>
      connect?.(address, { ...own, disconnectTimeout: DISCONNECT_TIMEOUT });
  }
}

/** The client is not yet connected. Once it has been, it reconnects by itself for ever. */
export function createClient(settings: RedisSettings): Client {
  const client = clientFor(settings);
  quietReadyCheck(client);
  return client;
}

function clientFor(settings: RedisSettings): Client {
  const { cluster, sentinel } = settings;
  const addresses = [settings.url ?? [], cluster, sentinel.nodes].flat();
  const secure = settings.tls !== undefined || addresses.some((address) => address.startsWith('rediss:'));
  const common = {
    ...credentialsOf(settings),
    connectTimeout: CONNECT_TIMEOUT,
    // Ends a connection whose peer vanished without closing it.
    socketTimeout: 5000,
    disconnectTimeout: DISCONNECT_TIMEOUT,
    // With 0, a lost connection fails its commands. Nothing is sent late, or twice.
    maxRetriesPerRequest: 0,
    maintNotifications: 'disabled',
  } satisfies RedisOptions;

  if (cluster.length > 0) {
    const nodes = cluster.map((node) => addressOf(node, 6379));
    return new Cluster(nodes, {
      lazyConnect: true,
      enableOfflineQueue: false,
      clusterRetryStrategy: retryDelay,
      // By default ioredis connects to the address, and would look for that in the certificate.
      dnsLookup: (host, done) => done(null, host),
      redisOptions: { ...common, tls: secure ? tlsOptions(settings.tls) : undefined },
    });
  }

  const single = {
    ...common,
    lazyConnect: true,
    enableOfflineQueue: false,
    autoResubscribe: false,
    retryStrategy: retryDelay,
    // The master has become a replica: look for the new one.
    reconnectOnError: (error) => error.message.includes('READONLY'),
  } satisfies RedisOptions;

  if (sentinel.nodes.length > 0) {
    const tls = secure ? tlsOptions(settings.tls) : undefined;
    return new Redis({
      ...single,
      Connector: PromptSentinelConnector,
      name: sentinel.name,
      sentinels: sentinel.nodes.map((node) => addressOf(node, 26379)),
      sentinelPassword: sentinel.password,
      sentinelCommandTimeout: 1000,
      sentinelRetryStrategy: retryDelay,
      failoverDetector: true,
      tls,
      sentinelTLS: tls,
      enableTLSForSentinelMode: secure,
    });
  }

  const url = settings.url ?? '';
  const address = addressOf(url, 6379);
  return new Redis({
    ...single,
    ...address,
    db: Number(new URL(url).pathname.slice(1)),
    tls: secure ? tlsOptions(settings.tls, address.host) : undefined,
  });
}

export function credentialsOf({ url, username, password }: RedisSettings): {
  username: string | undefined;
  password: string | undefined;
} {
  const inUrl = url === undefined ? undefined : new URL(url);
  return {
    username: username ?? percentDecoded(inUrl?.username),
    password: password ?? percentDecoded(inUrl?.password),
  };
}

/** Where Redis is, with no password. */
export function describeAddress({ url, cluster, sentinel }: RedisSettings): string {
  return url === undefined ? [...cluster, ...sentinel.nodes].join(', ') : new URL(url).host;
}

function percentDecoded(text: string | undefined): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    throw new SetupError(
      'The user or password in redis.url has a "%" that begins no escape. Write it as %25, or use redis.password.',
    );
  }
}

function addressOf(node: string, usualPort: number): { host: string; port: number } {
  if (isIP(node) !== 0) return { host: node, port: usualPort };
  const { hostname, port } = new URL(node.includes('://') ? node : `redis://${node}`);
  return { host: hostname.replace(/^\[(.*)\]$/, '$1'), port: port === '' ? usualPort : Number(port) };
}

function tlsOptions(tls: RedisSettings['tls'], host?: string): ConnectionOptions & Abortable {
  // ioredis listens for only the first error of a socket, and a TLS socket can raise a second, which would end
  // the process. Node listens to a socket that has a signal for as long as it lives.
  const { signal } = new AbortController();
  setMaxListeners(0, signal);
  const read = (file: string | undefined): Buffer | undefined =>
    file === undefined ? undefined : readFileSync(file);
  try {
    return {
      signal,
      secureContext: createSecureContext({
        ca: read(tls?.caFile),
        cert: read(tls?.certFile),
        key: read(tls?.keyFile),
      }),
      rejectUnauthorized: tls?.verify ?? true,
      // RFC 6066, section 3: an address is never sent as the server's name.
      servername: tls?.serverName ?? (host !== undefined && isIP(host) === 0 ? host : undefined),
    };
  } catch (error) {
    throw new SetupError(
      `The files of redis.tls cannot be used (${messageOf(error)}). Check that each is PEM, and that the key belongs to the certificate.`,
    );
  }
}
