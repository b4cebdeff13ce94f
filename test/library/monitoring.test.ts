import { readFileSync } from 'node:fs';
import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { register } from 'prom-client';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import type { Settings } from '../../src/index.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { startRedis } from '../servers/redis.js';
import { startSlapd } from '../servers/slapd.js';
import { ADA, PASSWORD, YUKI } from '../support/sample.js';
import { as, embed, type Embedded, keyOf, RULED } from './support.js';

const PERSONAL = new RegExp(`okafor|tanaka|dc=example|${PASSWORD}|kkkk`, 'i');
let slapd: LdapServer;
let redis: Awaited<ReturnType<typeof startRedis>>;
let settings: Settings;
let app: Embedded;

beforeAll(async () => {
  [slapd, redis] = await Promise.all([startSlapd(), startRedis()]);
  settings = {
    ldap: slapd.ldapSettings,
    redis: { url: redis.url },
    auth: { anonymous: true, login: true },
    server: { metricsToken: keyOf('scraper') },
  };
  app = await embed(settings);
});
afterAll(() => app.close().finally(() => Promise.all([slapd.close(), redis.close()])));

const scrape = async (from = app) =>
  (await fetch(`${from.origin}/metrics`, { headers: as('scraper') })).text();

async function readMetric(series: string, from = app): Promise<number> {
  const line = (await scrape(from)).split('\n').find((each) => each.startsWith(`${series} `));
  return Number(line?.slice(series.length) ?? 0);
}

describe('metrics', () => {
  test('a read is counted at the tier that answered it', async () => {
    const other = await embed(settings);
    onTestFinished(other.close);
    const read = async (from: Embedded) => {
      const tiers = () =>
        Promise.all(
          ['memory', 'redis', 'directory'].map((tier) =>
            readMetric(`dirgraph_cache_lookups_total{tier="${tier}"}`, from),
          ),
        );
      const before = await tiers();
      await from.data(`{ entry(dn: "${ADA}") { dn } }`);
      return (await tiers()).map((count, index) => count - before[index]!);
    };
    expect([await read(app), await read(app)]).toEqual([
      [0, 0, 1],
      [1, 0, 0],
    ]);
    await expect
      .poll(() => readMetric('dirgraph_redis_command_duration_seconds_count{command="SET",result="success"}'))
      .toBeGreaterThan(0);
    expect(await read(other)).toEqual([0, 1, 0]);
    expect(
      await readMetric('dirgraph_request_duration_seconds_count{route="/graphql",status="200"}', other),
    ).toBe(1);
    expect(await readMetric('dirgraph_cache_memory_bytes')).toBeGreaterThan(0);
    expect(
      await readMetric('dirgraph_ldap_operation_duration_seconds_count{operation="search",result="success"}'),
    ).toBeGreaterThan(0);
    expect(
      await readMetric(`dirgraph_ldap_pool_connections{server="${slapd.url}",state="idle"}`),
    ).toBeGreaterThan(0);
  });

  test('no label comes from a request', async () => {
    await fetch(`${app.origin}/ada.okafor`);
    await fetch(`${app.origin}/photo/ada.okafor`);
    await app.query('query Okafor { person(dn: "okafor") { cn } }');
    await app.query(`mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token } }`);
    expect(await scrape()).not.toMatch(PERSONAL);
    expect(await readMetric('dirgraph_request_duration_seconds_count{route="other",status="404"}')).toBe(1);
    expect(await readMetric('dirgraph_request_errors_total{code="BAD_USER_INPUT"}')).toBe(1);
  });

  test("the manual lists them all, and none is in prom-client's own registry", async () => {
    const names = (text: string, pattern: RegExp) =>
      [...text.matchAll(pattern)].map(([, name]) => name).sort();
    const manual = readFileSync(new URL('../../docs/reference/monitoring.md', import.meta.url), 'utf8');
    expect(names(await scrape(), /^# TYPE (\w+)/gm)).toEqual(
      names(manual, /^\| `((?:dirgraph|process)_\w+)`/gm),
    );
    expect(register.getMetricsAsArray()).toEqual([]);
  });

  const server = { metricsToken: keyOf('scraper') };
  test.each([
    { who: 'anyone, with no auth', settings: {}, headers: {}, status: 200 },
    { who: 'a caller, with no token set', settings: { auth: RULED }, headers: as('hr'), status: 403 },
    { who: 'a caller, with a token set', settings: { auth: RULED, server }, headers: as('hr'), status: 401 },
    { who: 'anyone, with only a token set', settings: { server }, headers: {}, status: 401 },
    {
      who: 'the holder of the token',
      settings: { auth: RULED, server },
      headers: as('scraper'),
      status: 200,
    },
  ])('$who gets $status', async ({ settings, headers, status }) => {
    const own = await embed(settings);
    onTestFinished(own.close);
    expect((await fetch(`${own.origin}/metrics`, { headers })).status).toBe(status);
  });
});

describe('spans', () => {
  const exporter = new InMemorySpanExporter();
  beforeAll(() => new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register());
  afterAll(() => [trace, context, propagation].forEach((api) => api.disable()));

  async function spansOf(traceId: string, query: string) {
    await app.query(query, {}, { traceparent: `00-${traceId}-${'b'.repeat(16)}-01` });
    return exporter.getFinishedSpans().filter((span) => span.spanContext().traceId === traceId);
  }

  test("a request continues its caller's trace, with LDAP and Redis beneath it", async () => {
    const spans = await spansOf('a'.repeat(32), `query Who { entry(dn: "${YUKI}") { dn } }`);
    const request = spans.find(({ name }) => name === 'POST /graphql')!;
    expect(request).toMatchObject({
      kind: SpanKind.SERVER,
      parentSpanContext: { spanId: 'b'.repeat(16) },
      attributes: { 'graphql.operation.name': 'Who', 'http.response.status_code': 200 },
    });
    const beneath = spans.filter((span) => span.parentSpanContext?.spanId === request.spanContext().spanId);
    expect(beneath.map(({ name }) => name)).toEqual(expect.arrayContaining(['Redis MGET', 'LDAP search']));
  });

  test("a failure is marked, and no span holds anyone's name or password", async () => {
    const spans = await spansOf(
      'c'.repeat(32),
      `mutation { login(username: "yuki.tanaka", password: "${PASSWORD}!") { token } }`,
    );
    const failed = spans.filter(({ status }) => status.code === SpanStatusCode.ERROR);
    expect(failed.map(({ name, attributes }) => [name, attributes['error.type']])).toEqual([
      ['LDAP bind', 'invalidCredentials'],
      ['POST /graphql', 'UNAUTHENTICATED'],
    ]);
    const exported = exporter
      .getFinishedSpans()
      .map(({ name, attributes, status, events }) => [name, attributes, status, events]);
    expect(JSON.stringify(exported)).not.toMatch(PERSONAL);
  });

  test("a request lies beneath the application's own span", async () => {
    await trace.getTracer('app').startActiveSpan('outer', async (outer) => {
      await app.gateway.fetch(new Request('http://localhost/healthz'));
      expect(exporter.getFinishedSpans().at(-1)).toMatchObject({
        name: 'GET /healthz',
        kind: SpanKind.INTERNAL,
        parentSpanContext: { spanId: outer.spanContext().spanId },
      });
    });
  });
});

test('an outage shows in the metrics, which are still served', async () => {
  const up = async () =>
    [...(await scrape()).matchAll(/^dirgraph_(?:ldap|feed)_up.* (\d)$/gm)].map(([, value]) => value);
  expect(await up()).toEqual(['1', '1']);
  expect(await scrape()).toMatch(/^dirgraph_feed_lag_seconds\{.*\} \d/m);
  await slapd.stop();
  await expect.poll(up).toEqual(['0', '0']);
});
