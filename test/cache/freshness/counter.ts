import { setTimeout as delay } from 'node:timers/promises';
import type { Client } from '../../support/gateway.js';
import { UPDATE } from '../../graph/writes/support.js';

/** Between one reader's requests, in milliseconds, so that readers leave the gateways time for other work. */
const READ_INTERVAL_MS = 10;

/**
 * A number in an entry's `title`, which one write at a time raises while every gateway is read. A gateway must
 * never answer with less than it has acknowledged, or than it has shown since that write was acknowledged.
 *
 * Other gateways learn of a write a moment later, so nothing is required of them until they have shown it.
 */
export class Counter {
  readonly violations: string[] = [];
  /** The codes of the requests that failed. */
  readonly errors: string[] = [];
  private sent = 0;
  private acknowledged = 0;
  /** For each gateway: the least that it may answer. */
  private readonly minimums: number[];

  constructor(
    private readonly dn: string,
    private readonly gateways: readonly Client[],
  ) {
    this.minimums = gateways.map(() => 0);
  }

  /** Writes through one gateway, and then reads all. With `fresh`, the others are read past their caches. */
  async increment(writer: number, fresh: boolean): Promise<void> {
    const value = ++this.sent;
    const { errors } = await this.gateways[writer]!.query(UPDATE, {
      dn: this.dn,
      input: { title: `${value}` },
    });
    if (errors) this.errors.push(errors[0]!.extensions.code);
    else this.minimums[writer] = this.acknowledged = value;
    await Promise.all(this.gateways.map((_, index) => this.read(index, fresh && index !== writer)));
  }

  /** Reads every gateway over and over, until the returned function is called. */
  keepReading(): () => Promise<unknown> {
    let isReading = true;
    const readers = this.gateways.map(async (_, index) => {
      for (; isReading; await delay(READ_INTERVAL_MS)) await this.read(index, false);
    });
    return () => ((isReading = false), Promise.all(readers));
  }

  private async read(index: number, fresh: boolean): Promise<void> {
    const { acknowledged } = this;
    const minimum = fresh ? acknowledged : this.minimums[index]!;
    const query = `{ person(dn: "${this.dn}") { title } }`;
    const { data, errors } = await this.gateways[index]!.query(
      query,
      {},
      { 'x-dirgraph-fresh': String(fresh) },
    );
    if (errors) return void this.errors.push(errors[0]!.extensions.code);
    const value = Number(data.person.title);
    if (!(value >= minimum && value <= this.sent)) {
      this.violations.push(`gateway ${index} answered ${value}, not ${minimum} to ${this.sent}`);
    }
    this.minimums[index] = Math.max(this.minimums[index]!, Math.min(value, acknowledged));
  }
}
