/**
 * ioredis asks INFO whether the server is ready. Denied that, it goes on, but warns on the console at every
 * connect. The check stays on, as it waits out a server that is loading: only the denial is kept from it.
 */
import { Cluster, type Redis } from 'ioredis';

export function quietReadyCheck(client: Redis | Cluster): void {
  if (client instanceof Cluster) quietCluster(client);
  else quietConnection(client);
}

/** The check is the only caller of `info` that passes a callback. */
function quietConnection(redis: Redis): void {
  type Done = (error: Error | null | undefined, reply?: object) => void;
  const inner = redis as unknown as { info: (...args: unknown[]) => Promise<unknown> };
  const info = inner.info.bind(redis);
  inner.info = (...args) => {
    if (typeof args[0] !== 'function') return info(...args);
    const done = args[0] as Done;
    const excuse: Done = (error, reply) =>
      error?.message.includes('NOPERM') ? done(null, {}) : done(error, reply);
    return info(excuse);
  };
}

/** The connection that subscribes is announced by no event. If its private maker goes, only the warning comes back. */
function quietCluster(cluster: Cluster): void {
  const { subscriber } = cluster as unknown as {
    subscriber?: { selectSubscriber?: () => void; getInstance: () => Redis | null };
  };
  const select = subscriber?.selectSubscriber?.bind(subscriber);
  if (subscriber && select) {
    subscriber.selectSubscriber = () => {
      select();
      const redis = subscriber.getInstance();
      if (redis) quietConnection(redis);
    };
  }
  cluster.on('+node', quietConnection);
}
