import { z } from 'zod';
import { hostAndPort, redisUrl } from '../addresses.js';
import { optional, secret, section, setting, toggleSection } from '../declare.js';
import {
  boolean,
  dn,
  duration,
  filePath,
  integer,
  type SettingType,
  listOf,
  oneOf,
  size,
  text,
  timeout,
} from '../setting-types.js';

export const redis = section({
  ...secret(
    'url',
    'A Redis server, as `redis://` or `rediss://`. With no Redis, the cache is in memory only.',
    {
      kind: redisUrl,
      flag: '--redis-url <url>',
    },
  ),
  cluster: setting(listOf(hostAndPort), [], 'The seed nodes of a Redis Cluster, as `host:port`.'),
  sentinel: section({
    name: optional(text, 'The name of the master that the sentinels monitor.'),
    nodes: setting(listOf(hostAndPort), [], 'The sentinels, as `host:port`.'),
    ...secret('password', 'The password of the sentinels themselves.'),
  }),
  username: optional(text, 'The Redis user.'),
  ...secret('password', 'The Redis password.'),
  tls: toggleSection('Connect with TLS. Set it to `true`, or give any of its settings.', {
    verify: setting(boolean, true, "Check the server's certificate and name."),
    caFile: optional(filePath, 'The certificate authorities to trust, as PEM.'),
    certFile: optional(filePath, 'A client certificate, as PEM.'),
    keyFile: optional(filePath, 'The key of the client certificate, as PEM.'),
    serverName: optional(text, 'The name to expect in the certificate, if it is not the host.'),
  }),
  prefix: setting(text, 'dirgraph', 'The prefix of every Redis key.'),
});

const DEFAULT_ENTRY_TTL = '5m';

type Duration = string | number;

const ttlByClass: SettingType<
  Record<string, number> & { default: number },
  Duration | Record<string, Duration>
> = {
  name: 'duration, or map of durations',
  shape: 'map',
  schema: z.preprocess(
    (value: Duration | Record<string, Duration>) => (typeof value === 'object' ? value : { default: value }),
    z
      .object(
        { default: duration.schema.prefault(DEFAULT_ENTRY_TTL) },
        'It takes a duration or a map of them.',
      )
      .catchall(duration.schema),
  ),
};

export const changes = section({
  retention: setting(timeout, '24h', 'How long the change log keeps a change.'),
  maxSize: setting(size, '32MB', "The size of the change log's records. Beyond it, the oldest are dropped."),
  maxEntries: setting(
    integer(0),
    250_000,
    'The size of the largest directory for which a change log is kept; 0 turns the log off.',
  ),
});

export const cache = section({
  enabled: setting(boolean, true, 'Cache results between requests.'),
  searchTtl: setting(duration, '1m', 'How long the result of a search is cached.'),
  entryTtl: setting(
    ttlByClass,
    DEFAULT_ENTRY_TTL,
    'How long an entry is cached. In a map such as `{ default: 4h, groupOfNames: 30s }`, the most specific class wins.',
  ),
  missTtl: setting(duration, '10s', 'How long the absence of an entry is cached.'),
  maxMemory: setting(size, '256MB', 'The size of the in-memory cache; 0 turns it off.'),
  bases: setting(listOf(dn), [], 'Cache only under these DNs. By default, everything is cached.'),
  staleIfError: setting(
    duration,
    '0s',
    'How long past its TTL an entry may be served while the directory is down.',
  ),
  watch: setting(
    oneOf('auto', 'poll', 'off'),
    'auto',
    "How the cache learns of changes; `auto` uses the server's change feed, or polls if it has none.",
  ),
  pollInterval: setting(timeout, '10s', 'The time between polls.'),
});
