/** Tells how the servers are used, in terms that hold nothing of an entry or a caller. */

import { hasCode } from '../../ldap/errors.js';
import type { EndedOperation, Servers, ServerStatus } from '../source.js';
import type { Tap } from './connection.js';
import type { Replica } from './replicas.js';
import { nameOf } from './result-codes.js';
import type { Pools } from './route.js';

function resultOf({ outcome, exchange }: Parameters<Tap>[1]): string {
  if (!(outcome instanceof Error)) return nameOf(outcome.code);
  if (exchange.signal?.aborted) return 'abandoned';
  return hasCode(outcome, 'TIMEOUT') ? 'timeout' : 'failed';
}

export class Monitor implements Servers {
  private readonly listeners: ((operation: EndedOperation) => void)[] = [];

  constructor(
    private readonly replicas: () => readonly Replica[],
    private readonly pools: () => readonly Pools[],
  ) {}

  status(): ServerStatus[] {
    return this.replicas().map((replica) => {
      const usages = this.pools().map((pools) => pools.at(replica).usage());
      const sum = (key: 'busy' | 'idle' | 'waiting'): number =>
        usages.reduce((all, each) => all + each[key], 0);
      const isUp = replica.failure === undefined;
      return {
        url: replica.address.url,
        isUp,
        busy: sum('busy'),
        idle: sum('idle'),
        waiting: sum('waiting'),
      };
    });
  }

  onOperation(listener: (operation: EndedOperation) => void): void {
    this.listeners.push(listener);
  }

  report(url: string, ...[{ summary }, end]: Parameters<Tap>): void {
    // The feed's search lasts for hours, and says nothing of how fast the server is.
    if (end.exchange.standing) return;
    const { entries, milliseconds } = end;
    const operation = summary?.operation ?? 'other';
    const ended = { operation, url, scope: summary?.scope, result: resultOf(end), entries, milliseconds };
    for (const listener of this.listeners) listener(ended);
  }
}
