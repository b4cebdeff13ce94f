import { DirgraphError } from '../common/errors.js';
import { ConnectionLost, type Connection } from './connection.js';
import { unlessAborted } from '../common/on-abort.js';

/** After a failure to connect, how long the pool waits before it tries to grow again. */
const GROWTH_PAUSE_MS = 1000;
/** The part of its Kerberos ticket's lifetime for which a connection takes work, and the bounds of that time. */
const TICKET_USE = { share: 0.8, minMs: 1000, maxMs: 86_400_000 };

interface PoolOptions {
  readonly connect: (signal: AbortSignal) => Promise<Connection>;
  readonly size: number;
  readonly idleTimeout: number;
}

export interface ConnectionUse {
  readonly signal?: AbortSignal | undefined;
  /**
   * The work keeps state on its connection, as a bind does, or a paged search on slapd. Two stateful users never
   * share a connection. A stateless operation can, but does so only when the pool has no other.
   */
  readonly stateful?: boolean;
}

interface PooledConnection {
  readonly connection: Connection;
  users: number;
  stateful: boolean;
  /** The connection takes no more work, and closes when its users have finished. */
  retired: boolean;
  idleTimer?: NodeJS.Timeout;
}

export function shuttingDownError(): DirgraphError {
  return new DirgraphError('DIRECTORY_UNAVAILABLE', 'The gateway is shutting down.');
}

/** Connections to one server as one identity, opened as they are needed and closed when idle. */
export class Pool {
  private readonly connections = new Set<PooledConnection>();
  private readonly closing = new AbortController();
  private opening: Promise<PooledConnection> | undefined;
  private failedAt: number | undefined;
  /** How many connections have ended, for any reason. `connect` compares it before and after an attempt. */
  private endedCount = 0;
  /** How many times a connection was lost while in use. */
  private lossCount = 0;
  private readonly waiters: (() => void)[] = [];

  private idleTimeout: number;

  constructor(private readonly options: PoolOptions) {
    this.idleTimeout = options.idleTimeout;
  }

  /** Runs work that is safe to repeat: if its connection dies, it runs once more on another. */
  async read<T>(work: (connection: Connection) => Promise<T>, use: ConnectionUse = {}): Promise<T> {
    try {
      return await this.once(work, use);
    } catch (error) {
      if (!(error instanceof ConnectionLost)) throw error;
      return this.once(work, use);
    }
  }

  usage(): { busy: number; idle: number; waiting: number } {
    const busy = [...this.connections].filter(({ users }) => users > 0).length;
    return { busy, idle: this.connections.size - busy, waiting: this.waiters.length };
  }

  /** From now on a connection closes as soon as it is idle. */
  drain(): void {
    this.idleTimeout = 0;
    for (const pooled of this.connections) if (pooled.users === 0) this.retire(pooled);
  }

  close(): void {
    this.closing.abort(shuttingDownError());
    for (const { connection } of this.connections) connection.close();
  }

  /** Runs work without a retry. */
  async once<T>(work: (connection: Connection) => Promise<T>, use: ConnectionUse): Promise<T> {
    const pooled = this.tryAcquire(use) ?? (await this.acquire(use));
    try {
      const outcome = await work(pooled.connection);
      if (use.stateful) pooled.stateful = false;
      return outcome;
    } catch (error) {
      // Whatever broke this connection has probably broken the others too, although they may still look open.
      if (!pooled.connection.isOpen && !pooled.retired) {
        this.lossCount++;
        for (const other of this.connections) this.retire(other);
      }
      // Closing the connection is the only sure way to make the server release a paged search that failed midway.
      if (use.stateful || !pooled.connection.isOpen) this.retire(pooled);
      throw error;
    } finally {
      pooled.users--;
      if (pooled.users === 0) this.onIdle(pooled);
      if (use.stateful) this.wakeWaiters();
    }
  }

  /** Takes the open connection with the fewest users, preferring one with no stateful user. */
  private tryAcquire({ signal, stateful = false }: ConnectionUse): PooledConnection | undefined {
    this.closing.signal.throwIfAborted();
    signal?.throwIfAborted();
    let best: PooledConnection | undefined;
    for (const pooled of this.connections) {
      if (!pooled.connection.isOpen) this.connections.delete(pooled);
      else if (stateful && pooled.stateful) continue;
      else if (!best || (pooled.stateful === best.stateful ? pooled.users < best.users : best.stateful))
        best = pooled;
    }
    if (!best) return undefined;
    // Grow in the background: a busy connection answers sooner than a new one can bind.
    if (best.users > 0 && this.canGrow()) this.open().catch(() => undefined);
    clearTimeout(best.idleTimer);
    best.users++;
    best.stateful ||= stateful;
    return best;
  }

  private async acquire(use: ConnectionUse): Promise<PooledConnection> {
    for (;;) {
      if (this.connections.size === 0) {
        const { connection } = await unlessAborted(this.open(), use.signal);
        if (!connection.isOpen)
          throw new ConnectionLost(new Error('the server closed the connection after the bind'));
      } else {
        if (this.canGrow()) this.open().catch(() => undefined);
        await unlessAborted(new Promise<void>((resolve) => this.waiters.push(resolve)), use.signal);
      }
      const pooled = this.tryAcquire(use);
      if (pooled) return pooled;
    }
  }

  private canGrow(): boolean {
    const paused = this.failedAt !== undefined && performance.now() - this.failedAt < GROWTH_PAUSE_MS;
    return !this.opening && !paused && this.connections.size < this.options.size;
  }

  /** One connection is opened at a time, so an outage costs one attempt however many callers wait. */
  private open(): Promise<PooledConnection> {
    this.opening ??= this.connect().then(
      (connection) => {
        this.opening = undefined;
        this.failedAt = undefined;
        return this.add(connection);
      },
      (error: unknown) => {
        this.opening = undefined;
        this.closing.signal.throwIfAborted();
        this.failedAt = performance.now();
        throw error;
      },
    );
    return this.opening;
  }

  private async connect(): Promise<Connection> {
    const { endedCount, lossCount } = this;
    try {
      const connection = await this.options.connect(this.closing.signal);
      if (this.lossCount === lossCount) return connection;
      // Another connection was lost while this one was opening, so this one may be broken too. Open a new one.
      connection.close();
    } catch (error) {
      // If other connections ended during the attempt, the same event may have failed it, so try once more.
      if (this.endedCount === endedCount) throw error;
    }
    return this.options.connect(this.closing.signal);
  }

  private add(connection: Connection): PooledConnection {
    const pooled: PooledConnection = { connection, users: 0, stateful: false, retired: false };
    this.connections.add(pooled);
    const expiryTimer = this.retireBeforeExpiry(pooled);
    void connection.ended.then(() => {
      clearTimeout(expiryTimer);
      this.endedCount++;
      clearTimeout(pooled.idleTimer);
      this.connections.delete(pooled);
      this.wakeWaiters();
    });
    this.onIdle(pooled);
    this.wakeWaiters();
    return pooled;
  }

  /** A write must not be in flight when the server drops a connection whose ticket has expired. */
  private retireBeforeExpiry(pooled: PooledConnection): NodeJS.Timeout | undefined {
    const { lifetimeMs } = pooled.connection;
    if (lifetimeMs === undefined) return undefined;
    const { share, minMs, maxMs } = TICKET_USE;
    const retire = (): void => {
      this.retire(pooled);
      this.wakeWaiters();
    };
    return setTimeout(retire, Math.min(Math.max(lifetimeMs * share, minMs), maxMs)).unref();
  }

  private onIdle(pooled: PooledConnection): void {
    if (this.closing.signal.aborted || pooled.retired) pooled.connection.close();
    else pooled.idleTimer = setTimeout(() => pooled.connection.close(), this.idleTimeout).unref();
  }

  private retire(pooled: PooledConnection): void {
    pooled.retired = true;
    this.connections.delete(pooled);
    if (pooled.users === 0) pooled.connection.close();
  }

  private wakeWaiters(): void {
    for (const resolve of this.waiters.splice(0)) resolve();
  }
}
