/** How the operations of one identity reach a server that is well. */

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

/** The connections that are bound as one identity: a pool for each server. */
export class ServerPools {
  private readonly pools = new Map<LdapServer, Pool>();
  private drained = false;

  constructor(private readonly options: PoolsOptions) {}

  at(server: LdapServer): Pool {
    let pool = this.pools.get(server);
    if (!pool) {
      pool = new Pool({ ...this.options, connect: (signal) => this.options.connect(server, signal) });
      if (this.drained) pool.drain();
      this.pools.set(server, pool);
    }
    return pool;
  }

  /** Lets work finish, but keeps no connection that is idle. */
  drain(): void {
    this.drained = true;
    for (const pool of this.pools.values()) pool.drain();
  }

  close(): void {
    for (const pool of this.pools.values()) pool.close();
  }
}

export class FailoverPool {
  constructor(
    private readonly pools: ServerPools,
    private readonly serverSet: ServerSet,
    /** Goes with every operation. */
    private readonly control?: Control,
  ) {}

  /** Runs work that is safe to repeat. If its server is lost or frozen, it runs on the next. */
  read<T>(work: Work<T>, use: ConnectionUse = {}): Promise<T> {
    const order = this.serverSet.forRead();
    const attempt = async (server: LdapServer): Promise<T> => {
      try {
        return await this.pools.at(server).read((connection) => work(this.channel(connection)), use);
      } catch (error) {
        if (!hasCode(error, 'TIMEOUT') || use.signal?.aborted || server === order.at(-1)) throw error;
        // A search that is itself slow would only keep the next server busy too.
        if (server.failure === undefined && (await unlessAborted(server.isResponsive(), use.signal)))
          throw error;
        throw new Unreachable(`${server.address.url} has stopped answering.`);
      }
    };
    return tryEachServer(order, attempt, (error) => hasCode(error, 'DIRECTORY_UNAVAILABLE'));
  }

  /**
   * Runs work at most once, on the first server that is well, which then serves reads until the others
   * have caught up. After `Unreachable` nothing was sent; after `ConnectionLost` the outcome is unknown.
   */
  write<T>(work: Work<T>, use: ConnectionUse = {}): Promise<T> {
    return tryEachServer(this.serverSet.inOrder(), (server) =>
      this.pools
        .at(server)
        .once(
          (connection) => work(this.channel(connection)).finally(() => this.serverSet.favour(server)),
          use,
        ),
    );
  }

  /** Sends reads to the server that would take a write, for as long as after one. */
  readFromWriter(): void {
    const [first] = this.serverSet.inOrder();
    if (first) this.serverSet.favour(first);
  }

  /** The same identity on other servers. */
  to(serverSet: ServerSet): FailoverPool {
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
