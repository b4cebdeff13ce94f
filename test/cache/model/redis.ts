/** The model of Redis: values, and a journal that does what the script in src/store/journal.ts does. */
import type { ExchangeReply, Journal, JournalPage, Lease } from '../../../src/store/journal.js';
import type { SharedStore } from '../../../src/store/shared-store.js';
import type { Clock } from './clock.js';

const LEASE_MS = 3000;

interface Options {
  readonly clock: Clock;
  readonly latency: () => number;
  readonly losesMessage: () => boolean;
}

const newJournal = (epoch: number) => ({
  epoch: String(epoch),
  lines: [] as string[],
  holders: new Map<RedisClient, number>(),
  handovers: new Map<number, string>(),
  lease: { leaseReleases: 0, requests: 0, confirmed: 0, checkpoint: '' },
});

export class ModelRedis {
  readonly values = new Map<string, Buffer>();
  readonly clients = new Set<RedisClient>();
  journal = newJournal(1);

  constructor(readonly options: Options) {}

  /** Loses the journal and keeps the values, as an eviction does. */
  loseJournal(): void {
    this.journal = newJournal(Number(this.journal.epoch) + 1);
  }

  exchange(
    client: RedisClient,
    { position, append, lease }: Parameters<Journal['exchange']>[0],
  ): ExchangeReply {
    const { epoch, lines, holders, handovers } = this.journal;
    if (append.length > 0) this.publish({ from: { epoch, number: lines.length }, messages: append });
    lines.push(...append);
    if (lease) this.updateLease(client, lease, position?.epoch === epoch);
    const number = position?.epoch === epoch ? position.number : 0;
    const otherHolders = holders.size - Number(holders.has(client));
    return {
      from: { epoch, number },
      messages: lines.slice(number),
      last: lines.length,
      ...this.journal.lease,
      leased: otherHolders > 0,
      otherHolders,
      handovers: new Map(handovers),
    };
  }

  private updateLease(client: RedisClient, sent: Lease, isSameEpoch: boolean): void {
    const { epoch, holders, handovers, lease } = this.journal;
    const { now } = this.options.clock;
    if (sent.hold) holders.set(client, now + LEASE_MS);
    for (const [holder, expiry] of holders) {
      if (holder === client ? sent.hold : expiry >= now) continue;
      holders.delete(holder);
      lease.leaseReleases++;
      if (holder === client && sent.handover) handovers.set(lease.leaseReleases, sent.handover);
    }
    if (sent.checkpoint && isSameEpoch) lease.checkpoint = sent.checkpoint;
    if (sent.confirm?.epoch === epoch) lease.confirmed = Math.max(lease.confirmed, sent.confirm.number);
    if (!sent.request) return;
    lease.requests = Math.max(lease.requests, lease.confirmed) + 1;
    if (holders.size > 0) this.publish({ from: { epoch: '', number: 0 }, messages: [] });
  }

  private publish(page: JournalPage): void {
    const { clock, latency, losesMessage } = this.options;
    for (const client of this.clients)
      if (!losesMessage()) clock.after(latency(), () => client.receive(page));
  }
}

interface Observer {
  /** Called with each line that the replica tries to append, perhaps more than once. */
  sending(line: string): void;
  /** Called with each page that reaches the replica with no gap before it. */
  received(page: JournalPage): void;
}

/** One replica's connection. */
export class RedisClient {
  private isConnected = true;
  private isClosed = false;
  private listener: Parameters<Journal['listen']>[0] | undefined;
  private received = { epoch: '', number: -1 };

  constructor(
    private readonly redis: ModelRedis,
    private readonly observer: Observer,
  ) {
    redis.clients.add(this);
  }

  readonly store = {
    get: (keys) => this.command(() => keys.map((key) => this.redis.values.get(key) ?? null)),
    put: (items) => this.command(() => items.forEach(({ key, value }) => this.redis.values.set(key, value))),
    journal: {
      head: () =>
        this.command(() => ({ epoch: this.redis.journal.epoch, number: this.redis.journal.lines.length })),
      exchange: async (request) => {
        for (const line of request.append) this.observer.sending(line);
        const reply = await this.command(() => this.redis.exchange(this, request));
        this.observe(reply);
        return reply;
      },
      listen: (listener) => ((this.listener = listener), () => (this.listener = undefined)),
    },
  } as SharedStore;

  setConnected(isConnected: boolean): void {
    if (this.isClosed || isConnected === this.isConnected) return;
    this.isConnected = isConnected;
    if (isConnected) this.listener?.reconnected();
    else this.listener?.disconnected();
  }

  close(): void {
    this.setConnected(false);
    this.isClosed = true;
    this.redis.clients.delete(this);
  }

  receive(page: JournalPage): void {
    if (!this.isConnected || !this.listener) return;
    if (page.from.epoch === this.received.epoch && page.from.number <= this.received.number)
      this.observe(page);
    this.listener.page(page);
  }

  private observe(page: JournalPage): void {
    const { epoch, number } = page.from;
    const before = epoch === this.received.epoch ? this.received.number : 0;
    this.received = { epoch, number: Math.max(before, number + page.messages.length) };
    this.observer.received(page);
  }

  /** A command may take effect although its reply is lost. */
  private async command<T>(run: () => T): Promise<T> {
    const { clock, latency } = this.redis.options;
    if (this.isConnected) {
      const result = run();
      await clock.sleep(latency());
      if (this.isConnected) return result;
    }
    throw new Error('Redis is unavailable.');
  }
}
