/** Sends the operations of one bind identity to a healthy server, and fails over to the next. */

import { DirgraphError, hasCode } from '../common/errors.js';
import type { Channel, Connection } from './connection.js';
import { unlessAborted } from '../common/on-abort.js';
import { Pool, type ConnectionUse } from './pool.js';
import { tryEachServer, Unreachable, type LdapServer, type ServerSet } from './server-set.js';
import type { Control } from './responses.js';

type Work<T> = (channel: Channel) => Promise<T>;

interface PoolsOptions {
  readonly connect: (server: LdapServer, signal: AbortSignal) => Promise<Connection>;
  readonly size: number;
  readonly idleTimeout: number;
}

/** The connections of one bind identity: a pool for each server. */
export class ServerPools {
  private readonly pools = new Map<LdapServer, Pool>();
  private drained = false;

  constructor(private readonly options: PoolsOptions) {}

  at(server: LdapServer): Pool {
    let pool = this.pools.get(server);
    if (!pool) {
      pool = new Pool({ ...this.options, connect: (signal) => this.options.connect(server, signal) });
      if (this.drained || server.isRemoved) pool.drain();
      this.pools.set(server, pool);
    }
    return pool;
  }

  /** Lets running work finish, and closes each connection as soon as it is idle. */
  drain(): void {
    this.drained = true;
    for (const pool of this.pools.values()) pool.drain();
  }

  /** Drains the pools of servers that DNS no longer names. One that is still busy is kept, so that `close` reaches it. */
  drainRemoved(): void {
    for (const [server, pool] of this.pools) {
      if (!server.isRemoved) continue;
      pool.drain();
      if (pool.usage().busy === 0) this.pools.delete(server);
    }
  }

  close(): void {
    for (const pool of this.pools.values()) pool.close();
  }
}

export class FailoverPool {
  constructor(
    private readonly pools: ServerPools,
    private readonly serverSet: ServerSet,
    /** A control to add to every operation, such as proxied authorization. */
    private readonly control?: Control,
  ) {}

  /** Runs work that is safe to repeat. If its server is unavailable or frozen, it is run again on the next. */
  read<T>(work: Work<T>, use: ConnectionUse = {}): Promise<T> {
    const order = this.serverSet.forRead();
    const attempt = async (server: LdapServer): Promise<T> => {
      try {
        return await this.pools.at(server).read((connection) => work(this.channel(connection)), use);
      } catch (error) {
        if (!hasCode(error, 'TIMEOUT') || use.signal?.aborted || server === order.at(-1)) throw error;
        // A server that still answers a bind is not frozen: the search is slow, and would be on the next server too.
        if (server.failure === undefined && (await unlessAborted(server.isResponsive(), use.signal)))
          throw error;
        throw new Unreachable();
      }
    };
    return tryEachServer(order, attempt, (error) => hasCode(error, 'DIRECTORY_UNAVAILABLE'));
  }

  /**
   * Runs work at most once, on the first healthy server. That server then serves reads until replication has caught
   * up. After `Unreachable` nothing was sent; after `ConnectionLost` the outcome is unknown.
   */
  write<T>(work: Work<T>, use: ConnectionUse = {}): Promise<T> {
    return tryEachServer(this.serverSet.healthyFirst(), (server) =>
      this.pools
        .at(server)
        .once(
          (connection) => work(this.channel(connection)).finally(() => this.serverSet.preferForReads(server)),
          use,
        ),
    );
  }

  /** Sends reads to the server that takes writes, for as long as they would go there after a write. */
  preferWriteServer(): void {
    const [first] = this.serverSet.healthyFirst();
    if (first) this.serverSet.preferForReads(first);
  }

  /** A pool for the same bind identity on other servers, such as those that a referral names. */
  withServers(serverSet: ServerSet): FailoverPool {
    return new FailoverPool(this.pools, serverSet, this.control);
  }

  private channel(connection: Connection): Channel {
    const { control } = this;
    if (!control) return connection;
    return {
      async send(request, sendOptions) {
        const { controls = [] } = request;
        if (controls.some(({ oid }) => oid === control.oid)) {
          throw new DirgraphError(
            'BAD_USER_INPUT',
            `The gateway sends the control ${control.oid} itself. Leave it out.`,
          );
        }
        return connection.send({ ...request, controls: [control, ...controls] }, sendOptions);
      },
    };
  }
}
