import { vi } from 'vitest';
import { type RedisCertificate, startTlsRedis } from './redis-tls.js';

const WAIT = { timeout: 30_000, interval: 20 };

/** A master, its replica and one sentinel, all with TLS and passwords. */
export async function startSentinel(certificate: RedisCertificate) {
  const [name, password, sentinelPassword] = ['main', 'data-password', 'sentinel-password'];
  const args = ['--requirepass', password, '--masterauth', password, '--repl-diskless-sync-delay', '0'];
  const master = await startTlsRedis(certificate, { args });
  const replica = await startTlsRedis(certificate, {
    args,
    config: `replicaof 127.0.0.1 ${master.securePort}`,
  });
  await vi.waitUntil(async () => (await master.client.info('replication')).includes('state=online'), WAIT);
  const sentinel = await startTlsRedis(certificate, {
    args: ['--sentinel', '--requirepass', sentinelPassword],
    config: [
      `sentinel monitor ${name} 127.0.0.1 ${master.securePort} 1`,
      `sentinel auth-pass ${name} ${password}`,
      `sentinel down-after-milliseconds ${name} 1000`,
      `sentinel failover-timeout ${name} 2000`,
    ].join('\n'),
  });
  const replicas = async () => JSON.stringify(await sentinel.client.call('SENTINEL', 'replicas', name));
  await vi.waitUntil(async () => (await replicas()).includes('"master-link-status","ok"'), WAIT);

  return {
    settings: {
      sentinel: { name, nodes: [`127.0.0.1:${sentinel.securePort}`], password: sentinelPassword },
      password,
      tls: certificate.files,
    },
    /** Stops the master, so that the sentinel promotes the replica. */
    failOver: () => master.stop(),
    close: () => Promise.all([master, replica, sentinel].map((server) => server.close())),
  };
}
