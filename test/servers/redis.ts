import { Redis } from 'ioredis';
import { Daemon } from './daemon.js';
import { freePort } from './ports.js';

export interface RedisServer {
  readonly url: string;
  readonly port: number;
  /** Connects on first use, and again after a restart. */
  readonly client: Redis;
  stop(): Promise<void>;
  /** Starts again on the same port, empty. */
  start(): Promise<void>;
  close(): Promise<void>;
}

export interface RedisOptions {
  args?: string[];
  /** The text of a configuration file, which `--sentinel` cannot do without. */
  config?: string;
}

export async function startRedis({ args = [], config = '' }: RedisOptions = {}): Promise<RedisServer> {
  const daemon = new Daemon('redis');
  return daemon.setUp(async () => {
    const host = '127.0.0.1';
    const port = await freePort();
    const file = daemon.write('redis.conf', `bind ${host}\nport ${port}\nsave ""\n${config}\n`);
    const start = (): Promise<void> =>
      daemon.start({ program: 'redis-server', args: [file, ...args], host, port });
    await start();

    const password = args.includes('--requirepass') ? args[args.indexOf('--requirepass') + 1] : undefined;
    const client = new Redis({ host, port, password, lazyConnect: true, retryStrategy: () => 50 });
    // Tests stop the server on purpose. A command that fails still rejects.
    client.on('error', () => {});
    return {
      url: `redis://${host}:${port}`,
      port,
      client,
      start,
      stop: () => daemon.stop(),
      close: () => {
        client.disconnect();
        return daemon.close();
      },
    };
  });
}
