/** One directory, one Redis and the replicas between them, on one clock. */
import { hasCode } from '../../../src/common/errors.js';
import type { ReadContext } from '../../../src/directory/source.js';
import { Clock } from './clock.js';
import { ModelDirectory } from './directory.js';
import { QUERIES, type QueryName } from './queries.js';
import { ModelRedis } from './redis.js';
import { Replica, type ReplicaOptions } from './replica.js';

/** How the servers and the network behave. Times are in milliseconds. */
export interface Conditions {
  readonly nestsMemberOf: boolean;
  /** Less than the quiet period. Undefined if links are rewritten together with the change. */
  readonly rewriteDelay: (() => number) | undefined;
  readonly readLatency: () => number;
  readonly redisLatency: () => number;
  readonly feedLag: () => number;
  readonly losesMessage: () => boolean;
  readonly canResume: () => boolean;
}

/** Longer than any chain of slow reads. A request that takes longer hangs. */
const MAX_REQUEST_MS = 60_000;

export class World {
  readonly clock = Clock.start();
  readonly directory: ModelDirectory;
  readonly redis: ModelRedis;
  readonly replicas: Replica[];
  /** The index of the change that each line of the journal announces. */
  readonly changeByLine = new Map<string, number>();
  isDirectoryDown = false;
  /** Requests may fail as unavailable. A failed load is shared, so that is not limited to the outage itself. */
  mayBeUnavailable = false;
  private readonly startedAt = this.clock.now;
  private readonly trace: string[] = [];
  private failure: Error | undefined;
  private openRequests = 0;

  constructor(
    readonly conditions: Conditions,
    replicas: readonly ReplicaOptions[],
  ) {
    const { clock } = this;
    this.directory = new ModelDirectory({ clock, ...conditions });
    this.redis = new ModelRedis({
      clock,
      latency: conditions.redisLatency,
      losesMessage: conditions.losesMessage,
    });
    this.replicas = replicas.map((options) => new Replica(this, options));
  }

  /** Adds a line to the account of the schedule that a failure comes with. */
  note(event: string): void {
    this.trace.push(`${String(this.clock.now - this.startedAt).padStart(6)} ${event}`);
  }

  /** Makes one change. With `writer`, that replica has made it, and announces it after `delay`. */
  change(make: (directory: ModelDirectory) => void, writer?: number, delay = 0): void {
    const index = this.directory.changes.length;
    make(this.directory);
    const change = this.directory.changes[index];
    if (!change) return;
    const from = change.previousDn ? ` from ${change.previousDn.text}` : '';
    this.note(`${change.kind} ${change.dn.text}${from}${writer === undefined ? '' : `, by ${writer}`}`);
    for (const { feed } of this.replicas) feed?.onChange();
    if (writer !== undefined) this.clock.after(delay, () => this.replicas[writer]!.announceWrite(index));
  }

  /** Starts a request. If its answer is wrong, the next `advance` or `finishRequests` throws. */
  request(replica: number, name: QueryName, readContext?: ReadContext): void {
    const label = `${name} on ${replica}, begun at ${this.clock.now - this.startedAt}`;
    this.note(`${name} on ${replica}`);
    this.openRequests++;
    void this.replicas[replica]!.request(QUERIES[name], readContext)
      .catch((error: Error) => {
        if (this.failure || (this.mayBeUnavailable && hasCode(error, 'DIRECTORY_UNAVAILABLE'))) return;
        error.message = `${error.message} (${label})\n${this.trace.join('\n')}`;
        this.failure = error;
      })
      .finally(() => this.openRequests--);
  }

  /** Replaces a replica, which either shuts down in good order or is killed. */
  restart(index: number, isKilled: boolean): void {
    const old = this.replicas[index]!;
    if (isKilled) old.redis.close();
    void old.cache.close().then(() => old.redis.close());
    this.replicas[index] = new Replica(this, old.options);
  }

  async advance(ms: number): Promise<void> {
    await this.clock.advance(ms);
    if (this.failure) throw this.failure;
  }

  async finishRequests(): Promise<void> {
    for (let waited = 0; this.openRequests > 0; waited += 50) {
      if (waited > MAX_REQUEST_MS) throw new Error(`A request hangs.\n${this.trace.join('\n')}`);
      await this.advance(50);
    }
  }

  /** Makes each request on each replica, and waits for the answers. */
  async requestAll(names: readonly QueryName[]): Promise<void> {
    for (const index of this.replicas.keys()) for (const name of names) this.request(index, name);
    await this.finishRequests();
  }

  /** Closes the caches, which would otherwise stay subscribed to the subschema that all schedules share. */
  async close(): Promise<void> {
    for (const { redis, cache } of this.replicas) {
      redis.close();
      void cache.close();
    }
    await this.clock.advance(0);
  }
}
