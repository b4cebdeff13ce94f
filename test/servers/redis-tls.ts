import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from './ports.js';
import { run } from './programs.js';
import { type RedisOptions, type RedisServer, startRedis } from './redis.js';

export interface RedisCertificate {
  /** Self-signed for 127.0.0.1 and redis.example, so it is its own authority. Clients show it too. */
  readonly files: { caFile: string; certFile: string; keyFile: string };
  remove(): void;
}

export async function makeRedisCertificate(): Promise<RedisCertificate> {
  const folder = mkdtempSync(join(tmpdir(), 'dirgraph-redis-tls-'));
  const [certFile, keyFile] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  await run('openssl', [
    ...['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '2', '-subj', '/CN=redis.example'],
    ...['-addext', 'subjectAltName=IP:127.0.0.1,DNS:redis.example', '-out', certFile, '-keyout', keyFile],
  ]);
  return {
    files: { caFile: certFile, certFile, keyFile },
    remove: () => rmSync(folder, { recursive: true }),
  };
}

/** A server that the gateway reaches on `securePort`, with a client certificate. `client` stays in the clear. */
export async function startTlsRedis(
  { files }: RedisCertificate,
  { args, config = '' }: RedisOptions = {},
): Promise<RedisServer & { securePort: number }> {
  const securePort = await freePort();
  const tls = [
    `tls-port ${securePort}`,
    `tls-cert-file ${files.certFile}`,
    `tls-key-file ${files.keyFile}`,
    `tls-ca-cert-file ${files.caFile}`,
    'tls-replication yes',
  ];
  return Object.assign(await startRedis({ args, config: [...tls, config].join('\n') }), { securePort });
}
