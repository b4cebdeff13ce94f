import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { backoffDelayMs, type ServerSet, Unreachable } from '../../ldap-client/server-set.js';

/**
 * The longest wait while no server accepts connections. Cached reads do not notice that a server is back, so they are
 * out of date until the feed does. An attempt costs a server that is down nothing.
 */
const MAX_UNREACHABLE_DELAY_MS = 1000;

/** Waits before the feed's next attempt, but only until a read finds that a server has recovered. Never rejects. */
export async function waitToReconnect(
  { all }: ServerSet,
  { failures, error, signal: closing }: { failures: number; error: unknown; signal: AbortSignal },
): Promise<void> {
  const isOutage = error instanceof Unreachable && !all.some(({ isMisconfigured }) => isMisconfigured);
  const delayMs = Math.min(backoffDelayMs(failures), isOutage ? MAX_UNREACHABLE_DELAY_MS : Infinity);
  const waited = new AbortController();
  const { signal } = waited;
  closing.addEventListener('abort', () => waited.abort(), { signal });
  const recoveries = all.map(({ events }) => once(events, 'recovered', { signal }));
  await Promise.race([delay(delayMs, undefined, { signal }), ...recoveries]).catch(() => undefined);
  waited.abort();
}
