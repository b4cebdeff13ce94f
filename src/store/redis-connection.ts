/**
 * A connection to Redis with a circuit breaker. A command times out quickly. After a failure, commands are rejected
 * at once, until a background PING succeeds.
 */

import { EventEmitter } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { Cluster, ReplyError } from 'ioredis';
import type { Logger } from 'pino';
import { corkForTick } from '../common/cork.js';
import { messageOf, SetupError } from '../common/errors.js';
import {
  type RedisClient,
  type RedisSettings,
  createClient,
  createClusterBehindUrl,
  createSubscriber,
  credentialsOf,
  describeAddress,
} from './redis-client.js';

/** One round trip to Redis, for metrics and traces. It holds no key or value. */
export interface EndedCommand {
  readonly command: string;
  /** `refused`: Redis replied with an error. `skipped`: Redis was known to be unavailable, so nothing was sent. */
  readonly result: 'success' | 'refused' | 'failed' | 'skipped';
  readonly milliseconds: number;
}

const COMMAND_TIMEOUT_MS = 300;
const START_TIMEOUT_MS = 2000;
const PROBE_INTERVAL_MS = 100;
const REFUSAL_LOG_INTERVAL_MS = 60_000;
const KEEP_ALIVE_INTERVAL_MS = 5000;
const TICK_MS = 50;

/** Start-up errors that a wrong setting causes, and that a retry cannot fix, each with a hint. */
const HINTS: readonly (readonly [RegExp, string])[] = [
  [/sentinel.*(WRONGPASS|NOAUTH)/is, 'Check redis.sentinel.password.'],
  [/WRONGPASS|NOAUTH|invalid password/, 'Check redis.username and redis.password.'],
  [/NOPERM/, 'Let redis.username use the keys and channels that begin with redis.prefix.'],
  [/certificate required|unknown ca/i, 'Check redis.tls.certFile and redis.tls.keyFile.'],
  [/certificate/i, 'Check redis.tls.caFile and redis.tls.serverName.'],
  [/DB index|SELECT is not allowed/, 'Check the number at the end of redis.url.'],
  [/cluster support disabled/, 'It is not a cluster: use redis.url.'],
  [/No such master/, 'Check redis.sentinel.name.'],
];

export class RedisConnection extends EventEmitter<{
  disconnected: [];
  reconnected: [];
  message: [text: string];
  changeLogWritten: [name: string];
  command: [EndedCommand];
}> {
  readonly #settings: RedisSettings;
  readonly #log: Logger;
  readonly #subscriber: RedisClient;
  readonly #running = new Set<Promise<unknown>>();
  #client: RedisClient;
  #isSharded: boolean;
  #switchedToCluster: Promise<void> | undefined;
  #state: 'starting' | 'up' | 'unavailable' | 'closed' = 'starting';
  #refusalLoggedAt = -Infinity;
  #keepAlive: NodeJS.Timeout | undefined;

  constructor(settings: RedisSettings, log: Logger) {
    super();
    this.setMaxListeners(0);
    this.#settings = settings;
    this.#log = log;
    this.#client = createClient(settings);
    this.#subscriber = createSubscriber(settings, this.#client);
    this.#isSharded = this.#client instanceof Cluster;
  }

  /** Whether Redis is known to accept only keys of one hash slot in a command. */
  get isSharded(): boolean {
    return this.#isSharded;
  }

  /**
   * Connects, and subscribes to the channels. Rejects only for a wrong setting: an unavailable Redis is retried in the
   * background.
   */
  async open(channels: { journal: string; changeLog: string }): Promise<void> {
    const subscribe = (): Promise<unknown> =>
      this.#subscriber.subscribe(channels.journal, channels.changeLog);
    const refused = new Promise<never>((_, reject) => {
      for (const client of [this.#client, this.#subscriber]) {
        client.on('error', reject).on('node error', reject);
        client.on('sentinelError', (error) => {
          // An unreachable sentinel is not a failure, because ioredis tries the next one.
          if (hintFor(error) !== undefined) reject(new Error(messageOf(error)));
        });
      }
    });
    const connected = Promise.all([connect(this.#client), this.#subscriber.connect().then(subscribe)]);
    this.#subscriber.on('message', (channel: string, text: string) =>
      this.emit(channel === channels.journal ? 'message' : 'changeLogWritten', text),
    );
    this.#reportClose(this.#client);

    try {
      // The rejection of connect() says only that the connection closed; the event before it says why.
      await withTimeout(START_TIMEOUT_MS, Promise.race([refused, connected]));
      this.#state = 'up';
    } catch (error) {
      const hint = hintFor(error);
      if (hint !== undefined) {
        await this.close();
        throw new SetupError(`${this.#name} cannot be used (${this.#reasonOf(error)}). ${hint}`);
      }
      this.#markUnavailable(error);
    }
    // Subscribing again is harmless, and serves as a keep-alive: if no reply comes, the socket times out and
    // reconnects.
    const resubscribe = (): void => void subscribe().catch(() => undefined);
    this.#subscriber.on('ready', resubscribe);
    this.#keepAlive = setInterval(resubscribe, KEEP_ALIVE_INTERVAL_MS).unref();
  }

  /**
   * Runs `commands`, which metrics report under the name `command`. They run again if one went to the wrong cluster
   * node or slot.
   */
  async run<T>(command: string, commands: (client: RedisClient) => Promise<T>): Promise<T> {
    if (this.#state !== 'up') {
      this.emit('command', { command, result: 'skipped', milliseconds: 0 });
      throw new Error(`${this.#name} cannot be reached.`);
    }
    if (!(this.#client instanceof Cluster)) corkForTick(this.#client.stream);
    const startedAt = performance.now();
    let result: EndedCommand['result'] = 'success';
    const running = this.#send(commands);
    this.#running.add(running);
    try {
      return await running;
    } catch (error) {
      result = error instanceof ReplyError ? 'refused' : 'failed';
      // A server that is loading its data refuses PING too, so it counts as unreachable until it is done.
      if (result === 'refused' && !isReply(error, /^LOADING /)) this.#logRefusal(error);
      else this.#markUnavailable(error);
      // eslint-disable-next-line preserve-caught-error -- ioredis's errors hold the command's arguments.
      throw new Error(`${this.#name} failed: ${this.#reasonOf(error)}`);
    } finally {
      this.#running.delete(running);
      this.emit('command', { command, result, milliseconds: performance.now() - startedAt });
    }
  }

  async close(): Promise<void> {
    this.#state = 'closed';
    clearInterval(this.#keepAlive);
    await Promise.allSettled(this.#running);
    this.#client.disconnect();
    this.#subscriber.disconnect();
  }

  get #name(): string {
    return `Redis at ${describeAddress(this.#settings)}`;
  }

  /**
   * `redis.url` may name a cluster. Only the replies show that for certain: a proxy in front of one can call
   * itself a single server, and still answer CROSSSLOT. One that never redirects needs no cluster client.
   */
  async #send<T>(commands: (client: RedisClient) => Promise<T>): Promise<T> {
    for (;;) {
      const [client, wasSharded] = [this.#client, this.#isSharded];
      try {
        return await withTimeout(COMMAND_TIMEOUT_MS, commands(client));
      } catch (error) {
        const canSwitch = this.#settings.url !== undefined && !(client instanceof Cluster);
        if (canSwitch && isReply(error, /^(MOVED|ASK) /)) {
          await (this.#switchedToCluster ??= this.#switchToCluster());
        } else if (wasSharded || !isReply(error, /CROSSSLOT/)) {
          throw error;
        }
        this.#isSharded = true;
      }
    }
  }

  /** The subscriber stays as it is: every node of a cluster gets every message. */
  async #switchToCluster(): Promise<void> {
    const [single, cluster] = [this.#client, createClusterBehindUrl(this.#settings)];
    // Errors show in the commands that fail.
    cluster.on('error', () => undefined);
    try {
      await withTimeout(START_TIMEOUT_MS, connect(cluster));
    } finally {
      this.#client = cluster;
      this.#reportClose(cluster);
      // QUIT lets the replies that are on their way arrive.
      single.quit().catch(() => single.disconnect());
    }
  }

  #reportClose(client: RedisClient): void {
    client.on('close', () => {
      if (this.#state === 'up' && client === this.#client) this.#markUnavailable('the connection closed');
    });
  }

  #markUnavailable(error: unknown): void {
    if (this.#state === 'unavailable' || this.#state === 'closed') return;
    this.#state = 'unavailable';
    this.#log.warn(`${this.#name} cannot be reached (${this.#reasonOf(error)}). Going on without it.`);
    this.emit('disconnected');
    void this.#probeUntilAvailable();
  }

  async #probeUntilAvailable(): Promise<void> {
    let isResponding = false;
    while (this.#state === 'unavailable') {
      if (isResponding) {
        this.#state = 'up';
        this.#log.info(`${this.#name} answers again.`);
        this.emit('reconnected');
        return;
      }
      await delay(PROBE_INTERVAL_MS, undefined, { ref: false });
      isResponding = await this.#respondsToPing();
    }
  }

  async #respondsToPing(): Promise<boolean> {
    const client = this.#client;
    if (client.status !== 'ready') return false;
    const servers = client instanceof Cluster ? client.nodes('master') : [client];
    try {
      await withTimeout(COMMAND_TIMEOUT_MS, Promise.all(servers.map((server) => server.ping())));
      return true;
    } catch {
      // A Redis replica may have taken the place of the master that does not answer.
      if (client instanceof Cluster) client.refreshSlotsCache();
      return false;
    }
  }

  #logRefusal(error: unknown): void {
    if (performance.now() - this.#refusalLoggedAt < REFUSAL_LOG_INTERVAL_MS) return;
    this.#refusalLoggedAt = performance.now();
    this.#log.warn(`${this.#name} refused a command (${this.#reasonOf(error)}).`);
  }

  /** A server that does not know a command repeats its arguments, and those of HELLO hold the password. */
  #reasonOf(error: unknown): string {
    const { password } = credentialsOf(this.#settings);
    let reason = causeOf(error).trim().replace(/\.$/, '');
    for (const secret of [password, this.#settings.sentinel.password]) {
      if (secret) reason = reason.replaceAll(secret, '…');
    }
    return reason;
  }
}

/** ioredis connects to a cluster's node on first use, which could take a command past its timeout. */
async function connect(client: RedisClient): Promise<void> {
  await client.connect();
  if (client instanceof Cluster) await Promise.all(client.nodes('master').map((master) => master.ping()));
}

function isReply(error: unknown, pattern: RegExp): boolean {
  return error instanceof ReplyError && pattern.test(messageOf(error));
}

function causeOf(error: unknown): string {
  if (error instanceof AggregateError) return causeOf(error.errors[0]);
  const last = error instanceof Error && 'lastNodeError' in error ? error.lastNodeError : undefined;
  return messageOf(last ?? error);
}

function hintFor(error: unknown): string | undefined {
  const cause = causeOf(error);
  return HINTS.find(([pattern]) => pattern.test(cause))?.[1];
}

/**
 * Rejects if `work` takes too long. It counts timer ticks, so that a long stall of this process is not blamed on
 * Redis.
 */
function withTimeout<T>(milliseconds: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    let waited = 0;
    const timer = setInterval(() => {
      waited += TICK_MS;
      if (waited < milliseconds) return;
      clearInterval(timer);
      reject(new Error(`no answer in ${milliseconds} ms`));
    }, TICK_MS);
    void work.then(resolve, reject).then(() => clearInterval(timer));
  });
}
