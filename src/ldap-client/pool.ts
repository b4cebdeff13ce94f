import { DirgraphError } from '../common/errors.js';
import { ConnectionLost, type Connection } from './connection.js';
import { unlessAborted } from '../common/on-abort.js';

/** After a failed connect, how long the pool makes do with the connections that it has. */
const GROWTH_PAUSE = 1000;

interface PoolOptions {
  readonly connect: (signal: AbortSignal) => Promise<Connection>;
  readonly size: number;
  readonly idleTimeout: number;
}

export interface ConnectionUse {
  readonly signal?: AbortSignal | undefined;
  /**
   * The work keeps state on its connection, as a bind or a paged search on slapd does, so no two such
   * share one. Other operations leave a paged search alone, and join it when the pool has nothing else.
   */
  readonly stateful?: boolean;
}

interface Slot {
  readonly connection: Connection;
  users: number;
  stateful: boolean;
  /** It takes no more work, and closes when its users are done. */
  retired: boolean;
  idleTimer?: NodeJS.Timeout;
}

export function shuttingDown(): DirgraphError {
  return new DirgraphError('DIRECTORY_UNAVAILABLE', 'The gateway is shutting down.');
}

/** Connections to one server as one identity, opened as they are needed and closed when idle. */
export class Pool {
  private readonly slots = new Set<Slot>();
  private readonly closing = new AbortController();
  private opening: Promise<Slot> | undefined;
  private failedAt: number | undefined;
  private ended = 0;
  private losses = 0;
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
    const busy = [...this.slots].filter(({ users }) => users > 0).length;
    return { busy, idle: this.slots.size - busy, waiting: this.waiters.length };
  }

  /** From now on a connection closes as soon as it is idle. */
  drain(): void {
    this.idleTimeout = 0;
    for (const slot of this.slots) if (slot.users === 0) this.retire(slot);
  }

  close(): void {
    this.closing.abort(shuttingDown());
    for (const { connection } of this.slots) connection.close();
  }

  /** Runs work with no second try. */
  async once<T>(work: (connection: Connection) => Promise<T>, use: ConnectionUse): Promise<T> {
    const slot = this.take(use) ?? (await this.wait(use));
    try {
      const outcome = await work(slot.connection);
      if (use.stateful) slot.stateful = false;
      return outcome;
    } catch (error) {
      // What killed this connection has most likely killed the others too, though it may not show yet.
      if (!slot.connection.isOpen && !slot.retired) {
        this.losses++;
        for (const other of this.slots) this.retire(other);
      }
      // Only closing the connection is sure to release a paged search that broke off.
      if (use.stateful || !slot.connection.isOpen) this.retire(slot);
      throw error;
    } finally {
      slot.users--;
      if (slot.users === 0) this.rest(slot);
      if (use.stateful) this.wake();
    }
  }

  private take({ signal, stateful = false }: ConnectionUse): Slot | undefined {
    this.closing.signal.throwIfAborted();
    signal?.throwIfAborted();
    let best: Slot | undefined;
    for (const slot of this.slots) {
      if (!slot.connection.isOpen) this.slots.delete(slot);
      else if (stateful && slot.stateful) continue;
      else if (!best || (slot.stateful === best.stateful ? slot.users < best.users : best.stateful))
        best = slot;
    }
    if (!best) return undefined;
    // Nobody waits for the extra connection: a busy one answers sooner than a new one binds.
    if (best.users > 0 && this.mayGrow()) this.open().catch(() => undefined);
    clearTimeout(best.idleTimer);
    best.users++;
    best.stateful ||= stateful;
    return best;
  }

  private async wait(use: ConnectionUse): Promise<Slot> {
    for (;;) {
      if (this.slots.size === 0) {
        const { connection } = await unlessAborted(this.open(), use.signal);
        if (!connection.isOpen) throw new ConnectionLost(new Error('the server hung up after the bind'));
      } else {
        if (this.mayGrow()) this.open().catch(() => undefined);
        await unlessAborted(new Promise<void>((resolve) => this.waiters.push(resolve)), use.signal);
      }
      const slot = this.take(use);
      if (slot) return slot;
    }
  }

  private mayGrow(): boolean {
    const paused = this.failedAt !== undefined && performance.now() - this.failedAt < GROWTH_PAUSE;
    return !this.opening && !paused && this.slots.size < this.options.size;
  }

  /** One connection is opened at a time, so an outage costs one attempt however many callers wait. */
  private open(): Promise<Slot> {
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
    const { ended, losses } = this;
    try {
      const connection = await this.options.connect(this.closing.signal);
      if (this.losses === losses) return connection;
      // It is older than the loss, and may have been cut just after its bind was answered.
      connection.close();
    } catch (error) {
      // An attempt that was cut off along with other connections says nothing of the next.
      if (this.ended === ended) throw error;
    }
    return this.options.connect(this.closing.signal);
  }

  private add(connection: Connection): Slot {
    const slot: Slot = { connection, users: 0, stateful: false, retired: false };
    this.slots.add(slot);
    void connection.ended.then(() => {
      this.ended++;
      clearTimeout(slot.idleTimer);
      this.slots.delete(slot);
      this.wake();
    });
    this.rest(slot);
    this.wake();
    return slot;
  }

  private rest(slot: Slot): void {
    if (this.closing.signal.aborted || slot.retired) slot.connection.close();
    else slot.idleTimer = setTimeout(() => slot.connection.close(), this.idleTimeout).unref();
  }

  private retire(slot: Slot): void {
    slot.retired = true;
    this.slots.delete(slot);
    if (slot.users === 0) slot.connection.close();
  }

  private wake(): void {
    for (const resolve of this.waiters.splice(0)) resolve();
  }
}
