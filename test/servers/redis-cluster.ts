import { vi } from 'vitest';
import { freePort } from './ports.js';
import { type RedisServer, startRedis } from './redis.js';
import { type RedisCertificate, startTlsRedis } from './redis-tls.js';

const SLOTS = 16384;
const MASTERS = 3;
const WAIT = { timeout: 30_000, interval: 20 };

/** Three masters with TLS and a password. */
export async function startCluster(certificate: RedisCertificate) {
  const password = 'cluster-password';
  const nodes = await Promise.all(
    Array.from({ length: MASTERS }, async (_, index) => {
      const busPort = await freePort();
      const node = await startTlsRedis(certificate, {
        args: ['--requirepass', password],
        config: `cluster-enabled yes\ncluster-port ${busPort}\ntls-cluster yes`,
      });
      const edge = (at: number): number => Math.floor((at * SLOTS) / MASTERS);
      await node.client.call('CLUSTER', 'ADDSLOTSRANGE', edge(index), edge(index + 1) - 1);
      return Object.assign(node, { busPort });
    }),
  );
  for (const [index, node] of nodes.entries()) {
    const next = nodes[(index + 1) % MASTERS]!;
    await node.client.call('CLUSTER', 'MEET', '127.0.0.1', next.securePort, next.busPort);
  }
  for (const { client } of nodes) {
    await vi.waitUntil(async () => (await client.cluster('INFO')).includes('cluster_state:ok'), WAIT);
  }

  return {
    settings: { cluster: [`127.0.0.1:${nodes[0]!.securePort}`], password, tls: certificate.files },
    nodes,
    close: () => Promise.all(nodes.map((node) => node.close())),
  };
}

/** One master that holds every slot, with no TLS or password. */
export async function startOneNodeCluster(): Promise<RedisServer> {
  const node = await startRedis({ config: `cluster-enabled yes\ncluster-port ${await freePort()}` });
  await node.client.call('CLUSTER', 'ADDSLOTSRANGE', 0, SLOTS - 1);
  await vi.waitUntil(async () => (await node.client.cluster('INFO')).includes('cluster_state:ok'), WAIT);
  return node;
}
