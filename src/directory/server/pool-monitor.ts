/** Reports pool usage and finished operations, for metrics. It reveals nothing about entries or callers. */

import { hasCode } from '../../common/errors.js';
import type { EndedOperation, ServerMonitor, ServerStatus } from '../source.js';
import type { OperationListener } from '../../ldap-client/connection.js';
import type { LdapServer } from '../../ldap-client/server-set.js';
import { resultCodeName } from '../../ldap-client/result-codes.js';
import type { ServerPools } from '../../ldap-client/failover-pool.js';

function resultOf({ outcome, sendOptions }: Parameters<OperationListener>[1]): string {
  if (!(outcome instanceof Error)) return resultCodeName(outcome.code);
  if (sendOptions.signal?.aborted) return 'abandoned';
  return hasCode(outcome, 'TIMEOUT') ? 'timeout' : 'failed';
}

export class PoolMonitor implements ServerMonitor {
  private readonly listeners: ((operation: EndedOperation) => void)[] = [];

  constructor(
    private readonly servers: () => readonly LdapServer[],
    private readonly pools: () => readonly ServerPools[],
  ) {}

  status(): ServerStatus[] {
    return this.servers().map((server) => {
      const usages = this.pools().map((pools) => pools.at(server).usage());
      const sum = (key: 'busy' | 'idle' | 'waiting'): number =>
        usages.reduce((all, each) => all + each[key], 0);
      const isUp = server.failure === undefined;
      return {
        url: server.address.url,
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

  report(url: string, ...[{ summary }, end]: Parameters<OperationListener>): void {
    // The change feed's search lasts for hours, and would distort the latency figures.
    if (end.sendOptions.persistent) return;
    const { entries, milliseconds } = end;
    const operation = summary?.operation ?? 'other';
    const ended = { operation, url, scope: summary?.scope, result: resultOf(end), entries, milliseconds };
    for (const listener of this.listeners) listener(ended);
  }
}
