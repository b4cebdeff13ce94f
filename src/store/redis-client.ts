/** Turns the `redis` settings into an ioredis client, for one server, Sentinel or Cluster. */

import { type Abortable, setMaxListeners } from 'node:events';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { type ConnectionOptions, createSecureContext } from 'node:tls';
import { Cluster, Redis, type RedisOptions } from 'ioredis';
import type { Settings } from '../config/settings.js';
import { messageOf, SetupError } from '../common/errors.js';
import { type RedisAddress, rotatingConnector } from './rotating-connector.js';

export type RedisSettings = Settings['redis'];
export type RedisClient = Redis | Cluster;

const CONNECT_TIMEOUT_MS = 2000;
const DISCONNECT_TIMEOUT_MS = 100;

const retryDelay = (attempt: number): number => Math.min(attempt * 50, 1000);

/** The client is not yet connected. Once it has been, it reconnects by itself for ever. */
export function createClient(settings: RedisSettings): RedisClient {
  if (settings.cluster.length > 0)
    return clusterClient(settings, seedsOf(settings), loadTlsIfEnabled(settings));
  if (settings.sentinel.nodes.length > 0) return sentinelClient(settings);
  const url = settings.url ?? '';
  const address = addressOf(url, 6379);
  return new Redis({
    ...singleOptions(settings),
    ...address,
    db: Number(new URL(url).pathname.slice(1)),
    tls: loadTlsIfEnabled(settings, address.host),
  });
}

/**
 * For a `redis.url` that has turned out to name one node of a cluster. Managed services announce their nodes by
 * address, and give them all the certificate of the endpoint, so each is checked against the name in the URL.
 */
export function createClusterBehindUrl(settings: RedisSettings): Cluster {
  const address = addressOf(settings.url ?? '', 6379);
  return clusterClient(settings, [address], loadTlsIfEnabled(settings, address.host));
}

/**
 * A second connection, for SUBSCRIBE. A cluster sends each message to all of its nodes, so a plain connection
 * to any will do. The subscriber in ioredis's `Cluster` would ignore `enableReadyCheck`.
 */
export function createSubscriber(settings: RedisSettings, client: RedisClient): RedisClient {
  if (!(client instanceof Cluster)) return createClient(settings);
  const addresses = (): RedisAddress[] => [
    ...seedsOf(settings),
    ...client.nodes().flatMap(({ options: { host, port } }) => (host && port ? [{ host, port }] : [])),
  ];
  const tls = loadTlsIfEnabled(settings);
  const Connector = rotatingConnector({ addresses, tls, disconnectTimeout: DISCONNECT_TIMEOUT_MS });
  return new Redis({ ...singleOptions(settings), tls, Connector });
}

function clusterClient(
  settings: RedisSettings,
  seeds: RedisAddress[],
  tls: ConnectionOptions | undefined,
): Cluster {
  return new Cluster(seeds, {
    lazyConnect: true,
    enableOfflineQueue: false,
    clusterRetryStrategy: retryDelay,
    // By default ioredis connects to the address, and would look for that in the certificate.
    dnsLookup: (host, done) => done(null, host),
    redisOptions: { ...commonOptions(settings), tls },
  });
}

function sentinelClient(settings: RedisSettings): Redis {
  const { sentinel } = settings;
  const tls = loadTlsIfEnabled(settings);
  return new Redis({
    ...singleOptions(settings),
    // The ready check also rejects a server that a sentinel names as the master, but that has become a Redis replica.
    enableReadyCheck: true,
    name: sentinel.name,
    sentinels: sentinel.nodes.map((node) => addressOf(node, 26379)),
    sentinelPassword: sentinel.password,
    sentinelCommandTimeout: 1000,
    sentinelRetryStrategy: retryDelay,
    failoverDetector: true,
    tls,
    sentinelTLS: tls,
    enableTLSForSentinelMode: tls !== undefined,
  });
}

/** `replyMapping` is left out of the type, as ioredis infers the types of replies from it. */
type ClientOptions = Omit<RedisOptions, 'replyMapping'>;

function commonOptions(settings: RedisSettings): ClientOptions {
  return {
    ...credentialsOf(settings),
    connectTimeout: CONNECT_TIMEOUT_MS,
    // Ends a connection whose peer vanished without closing it.
    socketTimeout: 5000,
    disconnectTimeout: DISCONNECT_TIMEOUT_MS,
    // With 0, a lost connection fails its commands. Nothing is sent late, or twice.
    maxRetriesPerRequest: 0,
    maintNotifications: 'disabled',
    // The check warns on the console if INFO is denied. `RedisConnection` waits out a server that is loading.
    enableReadyCheck: false,
  };
}

/** For a client that has one connection. */
function singleOptions(settings: RedisSettings): ClientOptions {
  return {
    ...commonOptions(settings),
    lazyConnect: true,
    enableOfflineQueue: false,
    autoResubscribe: false,
    retryStrategy: retryDelay,
    // The master has become a Redis replica: look for the new one.
    reconnectOnError: (error) => error.message.includes('READONLY'),
  };
}

function seedsOf({ cluster }: RedisSettings): RedisAddress[] {
  return cluster.map((node) => addressOf(node, 6379));
}

function loadTlsIfEnabled(
  { url, cluster, sentinel, tls }: RedisSettings,
  host?: string,
): ConnectionOptions | undefined {
  const addresses = [url ?? [], cluster, sentinel.nodes].flat();
  const secure = tls !== undefined || addresses.some((address) => address.startsWith('rediss:'));
  return secure ? loadTlsOptions(tls, host) : undefined;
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

function addressOf(node: string, defaultPort: number): RedisAddress {
  if (isIP(node) !== 0) return { host: node, port: defaultPort };
  const { hostname, port } = new URL(node.includes('://') ? node : `redis://${node}`);
  return { host: hostname.replace(/^\[(.*)\]$/, '$1'), port: port === '' ? defaultPort : Number(port) };
}

function loadTlsOptions(tls: RedisSettings['tls'], host?: string): ConnectionOptions & Abortable {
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
