/** Keeps the list of a domain's servers current. */

import type { Resolver } from 'node:dns/promises';
import type { Logger } from 'pino';
import { messageOf } from '../common/errors.js';
import type { Settings } from '../config/settings.js';
import { createResolver } from './dns.js';
import { backoffDelayMs, type ServerSet } from './server-set.js';
import { locateServers } from './srv-records.js';

/** Node does not report the TTL of an SRV record. Active Directory's is ten minutes. */
const REFRESH_INTERVAL_MS = 5 * 60_000;
/** The shortest time between two lookups, however often connections fail. */
const MIN_INTERVAL_MS = 2000;

export class ServerLocator {
  private readonly resolver: Resolver;
  private timer: NodeJS.Timeout | undefined;
  private lookedUpAt = 0;
  /** When the timer fires. It is `-Infinity` during a lookup and after `close`, so that none can be scheduled. */
  private dueAt = -Infinity;
  private failures = 0;
  private logged: readonly string[] = [];
  private isClosed = false;

  constructor(
    private readonly settings: Settings['ldap'] & { readonly domain: string },
    private readonly serverSet: ServerSet,
    private readonly log: Logger,
  ) {
    this.resolver = createResolver(settings);
  }

  /** Looks the servers up, and schedules the next lookup. If it rejects, the server set is as it was. */
  async refresh(): Promise<void> {
    this.dueAt = -Infinity;
    try {
      const { servers, warnings } = await locateServers(this.resolver, this.settings);
      this.failures = 0;
      this.warnOfNew(warnings);
      const urls = servers.map(({ url }) => url).join(', ');
      if (urls !== this.serverSet.all.map(({ address }) => address.url).join(', '))
        this.log.info(`The servers of ${this.settings.domain} are ${urls}.`);
      this.serverSet.replace(servers);
    } catch (error) {
      this.failures++;
      throw error;
    } finally {
      this.lookedUpAt = performance.now();
      this.schedule(
        this.failures === 0 ? REFRESH_INTERVAL_MS : Math.max(MIN_INTERVAL_MS, backoffDelayMs(this.failures)),
      );
    }
  }

  /** Brings the next lookup forward, as a server that has failed may have been replaced. */
  refreshSoon(): void {
    if (this.lookedUpAt + MIN_INTERVAL_MS < this.dueAt) this.schedule(MIN_INTERVAL_MS);
  }

  close(): void {
    this.isClosed = true;
    this.dueAt = -Infinity;
    clearTimeout(this.timer);
    this.resolver.cancel();
  }

  private schedule(afterLastLookupMs: number): void {
    if (this.isClosed) return;
    clearTimeout(this.timer);
    this.dueAt = this.lookedUpAt + afterLastLookupMs;
    const refresh = (): void =>
      void this.refresh().catch((error: unknown) => {
        const kept = this.serverSet.all.length > 0 ? ' The servers that were found before stay in use.' : '';
        if (!this.isClosed) this.warnOfNew([messageOf(error) + kept]);
      });
    this.timer = setTimeout(refresh, Math.max(0, this.dueAt - performance.now())).unref();
  }

  /** Logs the warnings that the previous lookup did not have. */
  private warnOfNew(warnings: readonly string[]): void {
    for (const warning of warnings) if (!this.logged.includes(warning)) this.log.warn(warning);
    this.logged = warnings;
  }
}
