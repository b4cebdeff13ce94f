/** Decides what follows a failed session of the change feed: another at once or after a wait, polling, or nothing. */

import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { hasCode, messageOf } from '../../common/errors.js';
import { ConnectionLost } from '../../ldap-client/connection.js';
import { RESULT } from '../../ldap-client/result-codes.js';
import { backoffDelayMs, type ServerSet, Unreachable } from '../../ldap-client/server-set.js';
import { CannotResume, FeedRefused } from './feed-session.js';
import type { FeedState } from './feed-state.js';
import type { FeedMethod, FeedMethods } from './methods.js';
import { SessionReplaced, type SessionRunner, STABLE_AFTER_MS } from './session-runner.js';

/** A method that fails to start this many times in a row, on a server that otherwise answers, counts as refused. */
const MAX_FAILED_STARTS = 3;
/**
 * Result codes that load or a quota may cause. Polling is tried `MAX_REFUSALS` times if it is refused with one of
 * these, and only once otherwise.
 */
const MAYBE_TEMPORARY = new Set<number | undefined>([
  RESULT.timeLimitExceeded,
  RESULT.adminLimitExceeded,
  RESULT.other,
]);
const MAX_REFUSALS = 6;
/**
 * The longest wait while no server accepts connections. Cached reads do not notice that a server is back, so they are
 * out of date until the feed does. An attempt costs a server that is down nothing.
 */
const MAX_UNREACHABLE_DELAY_MS = 1000;

interface SupervisedFeed {
  readonly runner: SessionRunner;
  readonly state: FeedState;
  readonly methods: FeedMethods;
  readonly serverSet: ServerSet;
  readonly log: Logger;
  readonly closing: AbortSignal;
}

/** Restarts the feed whenever it fails, until it is closed or the server refuses even polling. */
export async function superviseFeed(feed: SupervisedFeed): Promise<void> {
  const { state, methods, log, closing } = feed;
  for (let failures = 0; ;) {
    const startedAt = performance.now();
    const error = await followOrPoll(feed).catch((error: unknown) => error);
    if (closing.aborted) return;
    if (error instanceof SessionReplaced) continue;
    // A refusal is final only if the feed has never been live: one that has worked here is retried forever. So is
    // one whose base entry is missing, as it is while a database is being restored.
    const refused =
      error instanceof FeedRefused && error.code !== RESULT.noSuchObject && state.upToDateAt === undefined;
    if (refused && state.refusals++ === 0) {
      state.method = methods.fallback;
      log.warn(
        `The directory cannot be polled for changes (${error.message}), so only the TTLs apply. Shorten cache.entryTtl and cache.searchTtl if need be, and set cache.watch: off to stop this warning.`,
      );
    } else if (state.phase !== 'down') {
      log.warn(
        `The change feed is down, as ${reasonOf(error)}. Until it is back, changes show at their TTL.`,
      );
    }
    const wasLive = state.isLive();
    state.goDown();
    if (refused && (!MAYBE_TEMPORARY.has(error.code) || state.refusals >= MAX_REFUSALS)) return;
    failures = wasLive && performance.now() - startedAt > STABLE_AFTER_MS ? 0 : failures + 1;
    if (failures > 0) await waitToReconnect(feed, failures, error);
  }
}

/**
 * Follows changes until something fails. Each call tries the preferred method first, even if it was refused before,
 * because this time it may reach another server.
 */
async function followOrPoll(feed: SupervisedFeed): Promise<never> {
  const { runner, state, closing } = feed;
  const { preferred, fallback } = feed.methods;
  const startedAt = performance.now();
  try {
    return await resumeOrStart(feed, preferred);
  } catch (error) {
    if (preferred === fallback || closing.aborted || error instanceof SessionReplaced) throw error;
    // If the server ended the feed only after a long while, as at a time limit, it will grant it again.
    const wasStable = state.isLive() && performance.now() - startedAt > STABLE_AFTER_MS;
    if (wasStable || (!(error instanceof FeedRefused) && runner.failedStarts < MAX_FAILED_STARTS))
      throw error;
    runner.failedStarts = 0;
    state.warnOnce(
      `The directory refuses this account ${preferred.name} (${reasonOf(error)}), so the gateway polls.`,
    );
    // A refusal can arrive after the search seemed to have started, when the feed is already live.
    if (state.isLive()) state.goDown();
    return resumeOrStart(feed, fallback);
  }
}

async function resumeOrStart({ runner, state, log }: SupervisedFeed, method: FeedMethod): Promise<never> {
  try {
    return await runner.run(method);
  } catch (error) {
    if (!(error instanceof CannotResume)) throw error;
    log.info(`The change feed cannot resume, as ${error.message}. The cache is reset.`);
    state.resumePoint = undefined;
    return runner.run(method);
  }
}

/** Waits before the feed's next attempt, but only until a read finds that a server has recovered. Never rejects. */
async function waitToReconnect(
  { serverSet: { all }, closing }: SupervisedFeed,
  failures: number,
  error: unknown,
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

function reasonOf(error: unknown): string {
  if (error instanceof Unreachable) return 'no server accepts its connection';
  if (error instanceof ConnectionLost) return `its connection was lost (${error.cause.message})`;
  return hasCode(error, 'TIMEOUT') ? 'the server did not answer in time' : messageOf(error);
}
