/** The gateway's Prometheus metrics. A label's values come from the code or the settings, never from a request. */
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { TelemetrySources } from './sources.js';

export interface Metrics {
  readonly registry: Registry;
  readonly countRequest: (
    route: string,
    status: number,
    milliseconds: number,
    errors?: readonly string[],
  ) => void;
}

type Sample = readonly [labels: Record<string, string>, value: number];

const BUCKETS_SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30];
/** An extension may define any number of error codes, and each is a label value. */
const MAX_ERROR_CODES = 100;

function histogram(registry: Registry, name: string, help: string, labelNames: string[]): Histogram {
  return new Histogram({ name, help, labelNames, buckets: BUCKETS_SECONDS, registers: [registry] });
}

/** Registers a metric whose value another part keeps. `read` is called at each scrape. */
function registerCollected(
  registry: Registry,
  name: string,
  help: string,
  labelNames: string[],
  read: () => Sample[],
): void {
  const Kind = name.endsWith('_total') ? Counter : Gauge;
  const metric: Counter | Gauge = new Kind({
    name,
    help,
    labelNames,
    registers: [registry],
    collect() {
      metric.reset();
      for (const [labels, value] of read()) metric.inc(labels, value);
    },
  });
}

function registerLdapMetrics(registry: Registry, { source: { servers } }: TelemetrySources): void {
  if (!servers) return;
  const duration = histogram(
    registry,
    'dirgraph_ldap_operation_duration_seconds',
    'LDAP operations, from queueing to result.',
    ['operation', 'result'],
  );
  const received = new Counter({
    name: 'dirgraph_ldap_entries_total',
    help: 'Entries that searches returned.',
    registers: [registry],
  });
  servers.onOperation(({ operation, result, entries, milliseconds }) => {
    duration.observe({ operation, result }, milliseconds / 1000);
    received.inc(entries);
  });
  registerCollected(
    registry,
    'dirgraph_ldap_up',
    'Whether the last attempt to connect to a server, if any, succeeded.',
    ['server'],
    () => servers.status().map(({ url, isUp }) => [{ server: url }, Number(isUp)]),
  );
  registerCollected(
    registry,
    'dirgraph_ldap_pool_connections',
    'Pooled connections.',
    ['server', 'state'],
    () =>
      servers.status().flatMap(({ url, busy, idle }): Sample[] => [
        [{ server: url, state: 'busy' }, busy],
        [{ server: url, state: 'idle' }, idle],
      ]),
  );
  registerCollected(
    registry,
    'dirgraph_ldap_pool_waiting',
    'Operations that wait for a connection to be free.',
    ['server'],
    () => servers.status().map(({ url, waiting }) => [{ server: url }, waiting]),
  );
}

function registerFeedMetrics(registry: Registry, { source: { feed } }: TelemetrySources): void {
  if (!feed) return;
  registerCollected(registry, 'dirgraph_feed_up', 'Whether the change feed is live.', ['mode'], () => {
    const { mode, state } = feed.status();
    return [[{ mode }, Number(state === 'live')]];
  });
  registerCollected(
    registry,
    'dirgraph_feed_lag_seconds',
    'Time since the feed was last known to be up to date.',
    ['mode'],
    () => {
      const { mode, lag } = feed.status();
      return lag === undefined ? [] : [[{ mode }, lag / 1000]];
    },
  );
  registerCollected(registry, 'dirgraph_feed_changes_total', 'Changes that the feed reported.', [], () => [
    [{}, feed.status().changes],
  ]);
  registerCollected(registry, 'dirgraph_feed_resets_total', 'Gaps in the feed.', [], () => [
    [{}, feed.status().resets],
  ]);
}

function registerCacheMetrics(registry: Registry, { cache, redis }: TelemetrySources): void {
  registerCollected(
    registry,
    'dirgraph_cache_lookups_total',
    'Look-ups, by what answered them.',
    ['tier'],
    () => Object.entries(cache.status().lookupCounts).map(([tier, count]) => [{ tier }, count]),
  );
  registerCollected(
    registry,
    'dirgraph_cache_memory_bytes',
    'What the memory tier holds, of cache.maxMemory.',
    [],
    () => [[{}, cache.status().bytes]],
  );
  if (!redis) return;
  const duration = histogram(registry, 'dirgraph_redis_command_duration_seconds', 'Round trips to Redis.', [
    'command',
    'result',
  ]);
  redis.onCommand(({ command, result, milliseconds }) =>
    duration.observe({ command, result }, milliseconds / 1000),
  );
}

/** prom-client's default process metrics would start observers that `close` cannot stop. */
function registerProcessMetrics(registry: Registry): void {
  registerCollected(registry, 'process_resident_memory_bytes', 'Resident memory.', [], () => [
    [{}, process.memoryUsage.rss()],
  ]);
  registerCollected(registry, 'process_cpu_seconds_total', 'User and system CPU time.', [], () => {
    const { user, system } = process.cpuUsage();
    return [[{}, (user + system) / 1e6]];
  });
}

export function createMetrics(telemetry: TelemetrySources): Metrics {
  const registry = new Registry();
  const requests = histogram(
    registry,
    'dirgraph_request_duration_seconds',
    'HTTP requests, until the response or the start of a stream.',
    ['route', 'status'],
  );
  const failures = new Counter({
    name: 'dirgraph_request_errors_total',
    help: 'Responses that held an error with this code.',
    labelNames: ['code'],
    registers: [registry],
  });
  const codes = new Set<string>();
  registerLdapMetrics(registry, telemetry);
  registerFeedMetrics(registry, telemetry);
  registerCacheMetrics(registry, telemetry);
  registerProcessMetrics(registry);
  return {
    registry,
    countRequest(route, status, milliseconds, errors) {
      requests.observe({ route, status }, milliseconds / 1000);
      if (!errors) return;
      for (const code of new Set(errors)) {
        if (codes.size < MAX_ERROR_CODES && /^[A-Z_]{1,50}$/.test(code)) codes.add(code);
        failures.inc({ code: codes.has(code) ? code : 'OTHER' });
      }
    },
  };
}
