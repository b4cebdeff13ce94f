/** The requests that the callers send to both gateways while the directory changes. */
import { groupDn } from '../../support/sample/names.js';
import { encode, sendAll, type Target } from '../load.js';
import { workload, type Workload, workloadsFor } from '../workloads.js';
import type { Deployment } from './deployment.js';

export interface Mix {
  /** The workloads of consecutive requests. The pattern repeats. */
  readonly pattern: readonly Workload[];
  /** For each gateway. */
  readonly clients: number;
}

const REQUESTS = 10_000;

export const SORTED_PAGE = workload(
  'Sorted page',
  '{ people(first: 50, orderBy: { field: sn }) { totalCount nodes { dn sn title } } }',
  1,
  () => ({}),
);

export const MEMBER_COUNT = workload(
  'Count of a group',
  'query ($dn: DN!) { group(dn: $dn) { members { totalCount } } }',
  1,
  () => ({ dn: groupDn('everyone') }),
);

/** 65% cards; 10% each of group pages, nested `inGroup` and type-ahead; 5% a sorted page with its count. */
export function usualMix({ people, linked }: Deployment): Mix {
  const { group, inGroup, typeAhead } = workloadsFor(people);
  const card = workload(
    'Card by uid',
    'query ($uid: String) { person(uid: $uid) { dn cn mail title homePhone employeeNumber manager { cn } } }',
    REQUESTS * 0.65,
    (n) => ({ uid: `u${(n * 7919 + 1) % linked}` }),
  );
  const nine = [card, card, group, card, card, inGroup, card, card, typeAhead];
  return { pattern: [...nine, card, ...nine, SORTED_PAGE], clients: 8 };
}

export class Traffic {
  /** How many requests have failed. They do not count as answered. */
  failed = 0;
  readonly #deployment: Deployment;
  readonly #clients: number;
  /** For each gateway. A turn goes on from where the last one stopped, so that every request gets sent. */
  readonly #queues: { requests: Buffer[]; sent: number }[];
  /** The indexes of the requests that are enough to fill a cache. */
  readonly #distinct: number[] = [];

  constructor(deployment: Deployment, { pattern, clients }: Mix) {
    const { gateways, callers } = deployment;
    const counts = new Map<Workload, number>();
    const requests = Array.from({ length: REQUESTS }, (_none, index) => {
      const each = pattern[index % pattern.length]!;
      const n = counts.get(each) ?? 0;
      counts.set(each, n + 1);
      if (n < Math.max(each.bodies.length, callers.length)) this.#distinct.push(index);
      return { body: each.bodies[n % each.bodies.length]!, headers: callers[n % callers.length]! };
    });
    this.#deployment = deployment;
    this.#clients = clients;
    this.#queues = gateways.map(({ url }) => ({
      requests: requests.map(({ body, headers }) => encode({ url, headers }, body)),
      sent: 0,
    }));
  }

  /** Has each gateway read all that the mix asks for. */
  async warm(): Promise<void> {
    await Promise.all(
      this.#deployment.gateways.map(async (gateway, at) => {
        const left = this.#distinct.map((index) => this.#queues[at]!.requests[index]!).reverse();
        await this.#send(gateway, () => left.pop());
      }),
    );
  }

  /** Sends requests until `work` ends. Resolves to the requests a second that both gateways answered together. */
  async during(work: Promise<unknown>): Promise<number> {
    let isOver = false;
    const sending = this.#deployment.gateways.map((gateway, at) => {
      const queue = this.#queues[at]!;
      const next = () => (isOver ? undefined : queue.requests[queue.sent++ % REQUESTS]);
      return this.#send(gateway, next);
    });
    const [rates] = await Promise.all([Promise.all(sending), work.finally(() => (isOver = true))]);
    return rates.reduce((a, b) => a + b);
  }

  async #send(gateway: Target, next: () => Buffer | undefined): Promise<number> {
    const { answered, failed, firstFailure, seconds } = await sendAll(gateway, this.#clients, next);
    if (failed > 0) console.error(`${gateway.url} failed ${failed} requests: ${firstFailure}`);
    this.failed += failed;
    return (answered - failed) / seconds;
  }
}
