import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

export interface Proxy {
  /** The target's URL with the proxy's address in it. */
  readonly url: string;
  /** Milliseconds added to each round trip. */
  latency: number;
  /** Drops every connection. New ones are still accepted. */
  cut(): void;
  /** Holds back all traffic, on old connections and new, without closing any. */
  freeze(): void;
  /** Delivers what was held back, and carries on. */
  thaw(): void;
  /** All that clients have sent, in order of arrival. */
  sent(): Buffer;
  close(): Promise<void>;
}

/** A TCP proxy on loopback that stands for a slow or faulty network. */
export async function startProxy(targetUrl: string, options: { latency?: number } = {}): Promise<Proxy> {
  const url = new URL(targetUrl);
  const target = { host: url.hostname, port: Number(url.port), noDelay: true, allowHalfOpen: true };
  const sockets = new Set<Socket>();
  const sent: Buffer[] = [];
  let thawed = Promise.resolve();
  let thaw: (() => void) | undefined;

  function relay(from: Socket, to: Socket, latency: () => number): void {
    // One chain for each direction keeps the bytes in order when the latency changes.
    let queue = Promise.resolve();
    const later = (deliver: () => void): void => {
      const due = latency() > 0 && new Promise((resolve) => setTimeout(resolve, latency()));
      queue = queue.then(async () => {
        await due;
        await thawed;
        if (to.writable) deliver();
      });
    };
    sockets.add(from);
    from.on('data', (chunk) => later(() => to.write(chunk)));
    from.on('end', () => later(() => to.end()));
    from.on('error', () => later(() => to.destroySoon()));
    from.on('close', () => sockets.delete(from));
  }

  const server = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    const upstream = connect(target);
    client.on('data', (chunk) => sent.push(chunk));
    relay(client, upstream, () => 0);
    relay(upstream, client, () => proxy.latency);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  url.host = `127.0.0.1:${(server.address() as AddressInfo).port}`;

  const proxy: Proxy = {
    url: url.href,
    latency: options.latency ?? 0,
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    freeze() {
      if (!thaw) thawed = new Promise((resolve) => (thaw = resolve));
    },
    thaw() {
      thaw?.();
      thaw = undefined;
    },
    sent: () => Buffer.concat(sent),
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      proxy.cut();
      await closed;
    },
  };
  return proxy;
}
