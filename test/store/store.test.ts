import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { parseSettings, type SettingsInput } from '../../src/config/settings.js';
import { SetupError } from '../../src/common/errors.js';
import { openStore } from '../../src/store/store.js';
import { freePort } from '../servers/ports.js';
import { startRedis } from '../servers/redis.js';
import { startCluster } from '../servers/redis-cluster.js';
import { makeRedisCertificate, type RedisCertificate, startTlsRedis } from '../servers/redis-tls.js';
import { recordingLog } from '../support/log.js';

const PASSWORD = 'p@ss/word%';
const ITEM = { key: 'key', value: Buffer.from([0, 255, 10]), ttl: 60_000 };

let certificate: RedisCertificate;
let redis: Awaited<ReturnType<typeof startTlsRedis>>;
beforeAll(async () => {
  certificate = await makeRedisCertificate();
  redis = await startTlsRedis(certificate, {
    args: ['--requirepass', PASSWORD],
    config: [
      'user gateway on >gateway-password ~dirgraph:* &dirgraph:* +@all -@dangerous +info',
      'user incurious on >incurious-password ~* &* +@all -info',
      'user deaf on >deaf-password ~* resetchannels +@all',
    ].join('\n'),
  });
});
afterAll(async () => {
  await redis.close();
  certificate.remove();
});

type Case = { redis: () => SettingsInput['redis'] };
const secure = (tls: object) => ({ url: `rediss://127.0.0.1:${redis.securePort}`, password: PASSWORD, tls });

async function open(input: SettingsInput['redis']) {
  const log = recordingLog();
  const store = await openStore(parseSettings({ redis: input }), log);
  onTestFinished(() => store.close());
  return { shared: store.shared!, lines: log.lines };
}

test('with no Redis nothing is shared', async () => {
  expect((await open({})).shared).toBeUndefined();
});

test.each<Case & { how: string }>([
  { how: 'a password', redis: () => ({ url: redis.url, password: PASSWORD }) },
  {
    how: 'a password in the URL',
    redis: () => ({ url: `redis://:${encodeURIComponent(PASSWORD)}@127.0.0.1:${redis.port}/3` }),
  },
  {
    how: 'a user with few rights',
    redis: () => ({ url: redis.url, username: 'gateway', password: 'gateway-password' }),
  },
  { how: 'TLS', redis: () => secure(certificate.files) },
  {
    how: 'TLS and a server name',
    redis: () => secure({ ...certificate.files, serverName: 'redis.example' }),
  },
  { how: 'unverified TLS', redis: () => secure({ ...certificate.files, caFile: undefined, verify: false }) },
])('connects with $how', async ({ redis: input }) => {
  const { shared, lines } = await open(input());
  await shared.put([ITEM]);
  expect(await shared.get(['key', 'other'])).toEqual([ITEM.value, null]);
  expect((await shared.journal.exchange({ position: undefined, append: ['news'] })).messages).toContain(
    'news',
  );
  expect(lines).toEqual([]);
});

test.each<Case & { fault: string; hint: string }>([
  {
    fault: 'a wrong password',
    redis: () => ({ url: redis.url, password: 'wrong-secret' }),
    hint: 'redis.password',
  },
  { fault: 'no password', redis: () => ({ url: redis.url }), hint: 'redis.password' },
  {
    fault: 'a stray % in the URL',
    redis: () => ({ url: `redis://:secret%@127.0.0.1:${redis.port}` }),
    hint: '%25',
  },
  {
    fault: 'a database that is not there',
    redis: () => ({ url: `${redis.url}/99`, password: PASSWORD }),
    hint: 'number at the end',
  },
  {
    fault: 'a user with no channels',
    redis: () => ({ url: redis.url, username: 'deaf', password: 'deaf-password' }),
    hint: 'keys and channels',
  },
  {
    fault: 'an unknown authority',
    redis: () => secure({ ...certificate.files, caFile: undefined }),
    hint: 'redis.tls.caFile',
  },
  {
    fault: 'a wrong name',
    redis: () => secure({ ...certificate.files, serverName: 'other.example' }),
    hint: 'redis.tls.serverName',
  },
  {
    fault: 'a key that is no key',
    redis: () => secure({ ...certificate.files, keyFile: certificate.files.certFile }),
    hint: 'PEM',
  },
  {
    fault: 'a server that is no cluster',
    redis: () => ({ cluster: `127.0.0.1:${redis.port}`, password: PASSWORD }),
    hint: 'use redis.url',
  },
])('$fault stops start-up with a hint', async ({ redis: input, hint }) => {
  const error = await open(input()).then(
    ({ lines }) => lines,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(SetupError);
  expect(error.message).toContain(hint);
  expect(error.message).not.toMatch(/secret|p@ss/);
});

test.each<{ topology: string; at: (node: string) => SettingsInput['redis'] }>([
  { topology: 'a server', at: (node) => ({ url: `redis://:secret@${node}` }) },
  { topology: 'a cluster', at: (node) => ({ cluster: node, password: 'secret' }) },
  { topology: 'a sentinel', at: (node) => ({ sentinel: { name: 'main', nodes: node, password: 'secret' } }) },
])('$topology that is down at start is one warning, and refuses commands', async ({ at }) => {
  const node = `127.0.0.1:${await freePort()}`;
  const { shared, lines } = await open(at(node));
  await expect(shared.get(['key'])).rejects.toThrow(`Redis at ${node} cannot be reached.`);
  expect(lines).toMatchObject([
    { level: 40, msg: expect.stringContaining(`Redis at ${node} cannot be reached`) },
  ]);
  expect(JSON.stringify(lines)).not.toContain('secret');
});

test.each<{ topology: string; start: () => Promise<SettingsInput['redis']> }>([
  {
    topology: 'a server',
    start: async () => ({ url: redis.url, username: 'incurious', password: 'incurious-password' }),
  },
  {
    topology: 'a cluster',
    start: async () => {
      const cluster = await startCluster(certificate);
      onTestFinished(async () => void (await cluster.close()));
      for (const { client } of cluster.nodes) await client.acl('SETUSER', 'default', '-info');
      return cluster.settings;
    },
  },
])('$topology that denies INFO is used, with nothing on the console', async ({ start }) => {
  const warn = vi.spyOn(console, 'warn');
  onTestFinished(() => warn.mockRestore());
  const { shared } = await open(await start());
  await shared.put([ITEM]);
  expect(await shared.get([ITEM.key])).toEqual([ITEM.value]);
  expect(warn).not.toHaveBeenCalled();
});

test('a server that is loading its data counts as unreachable until it is done', async () => {
  // Each key takes 20 ms to load, and the server answers clients between keys.
  const config = 'key-load-delay 20000\nloading-process-events-interval-bytes 1024\nrdbcompression no';
  const slow = await startRedis({ config });
  onTestFinished(() => slow.close());
  await slow.client.mset(Array.from({ length: 5000 }, (_, key) => [key, 'x'.repeat(1024)]).flat());
  await slow.client.save();
  await slow.stop();
  await slow.start();
  const { shared, lines } = await open({ url: slow.url });
  await expect(shared.put([ITEM])).rejects.toThrow();
  await expect(shared.put([ITEM])).rejects.toThrow('cannot be reached');

  const impatient = slow.client.duplicate({ enableReadyCheck: false });
  await impatient.config('SET', 'key-load-delay', '0');
  impatient.disconnect();
  await expect.poll(() => shared.put([ITEM]).then(() => true)).toBe(true);
  expect(lines.map(({ level }) => level)).toEqual([40, 30]);
});
