/** Decides when the name index is built, rebuilt or given up, and tells each request how far it can be relied on. */

import type { Logger } from 'pino';
import { hasCode, messageOf, type Warning } from '../../common/errors.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Settings } from '../../config/settings.js';
import type { Change } from '../../directory/source.js';
import { IndexUpdater, type IndexUpdaterOptions, MAX_AWAITED_ENTRIES } from './index-updater.js';
import type { NameIndex } from './name-index.js';

/** The name index as one request finds it. */
export interface NameIndexState {
  /** Undefined until it is built, and where it cannot be. */
  readonly index?: NameIndex;
  /** Whether it has every entry that the request's searches could find, so that the server need not be asked too. */
  readonly isComplete: boolean;
  /** As `IndexUpdater.hasNotices`. */
  readonly hasNotices?: boolean;
  readonly warning?: Warning;
}

export type OpenNameIndex = () => MaybePromise<NameIndexState>;

interface NameIndexerOptions extends Pick<IndexUpdaterOptions, 'model' | 'source' | 'isDnVisible'> {
  readonly settings: Settings;
  readonly log: Logger;
  /** As `Cache.watch` and `Cache.reserve`. */
  readonly watch: (listener: (change: Change, origin: string) => void) => () => void;
  readonly reserve: (bytes: number) => boolean;
}

function limitedSearch(cause: string): Warning {
  const effect = 'only names, usernames and addresses that begin with it, with the same accents and no typo';
  return { code: 'INCOMPLETE', message: `${cause}, so text may find ${effect}.` };
}

const NOT_READY = limitedSearch('The name index is not ready yet');
export const NO_NAME_INDEX: NameIndexState = {
  isComplete: false,
  warning: limitedSearch('The name index is not available for this search'),
};

const HOUR_MS = 3_600_000;
/** Even with a change feed, the index is rebuilt at this age. That removes the entries whose old DN no change gave. */
const MAX_AGE_MS = HOUR_MS;
const MIN_TTL_MS = 10_000;
/** With no change feed, the index is rebuilt at this share of its TTL, so that one in use never expires. */
const REFRESH_AT = 0.8;
/** After a long build, the next waits this many times as long as it took. Frequent resets then cost 5% of a core. */
const PAUSE_FACTOR = 20;
/** After a failure the pause is in proportion too, within these bounds. */
const [MIN_RETRY_MS, MAX_RETRY_MS] = [1000, 60_000];
const RETRY_AFTER_LIMIT_MS = HOUR_MS;

const TOO_LARGE = new Error('It needs more than three eighths of cache.maxMemory. Raise that setting.');

export class NameIndexer {
  private readonly isEnabled: boolean;
  private readonly ttlMs: number;
  private updater: IndexUpdater | undefined;
  private unwatch: (() => void) | undefined;
  /** When the last build that succeeded began, by `performance.now()`. */
  private builtAt: number | undefined;
  /** When the build that is under way began. */
  private buildingSince: number | undefined;
  private nextBuildAt = 0;
  /** How often changes may have been missed: in all, and before the last build that succeeded began. */
  private gaps = 0;
  private gapsBeforeBuild = 0;
  private lastFailure: string | undefined;

  constructor(private readonly options: NameIndexerOptions) {
    const { settings, model } = options;
    const { enabled, maxMemory, bases, entryTtl } = settings.cache;
    const cached = bases.map((text) => model.subschema.dn(text));
    const cachesAll =
      cached.length === 0 || model.baseDns.every((dn) => cached.some((base) => dn.isWithin(base)));
    this.isEnabled = enabled && maxMemory > 0 && cachesAll;
    this.ttlMs = Math.max(MIN_TTL_MS, entryTtl.default);
  }

  /** Starts a build if one is due, and waits briefly for the reads that are under way. */
  readonly open: OpenNameIndex = () => {
    if (!this.isEnabled) return NO_NAME_INDEX;
    if (this.isBuildDue()) this.build();
    const hasCaughtUp = this.updater?.catchUp() ?? false;
    return andThen(hasCaughtUp, this.stateOf);
  };

  /** For a request that may see more than the service account last did: a fresh read, or one with the caller's bind. */
  readonly openAsIncomplete: OpenNameIndex = () =>
    andThen(this.open(), (state) => ({ ...state, isComplete: false }));

  async close(): Promise<void> {
    this.nextBuildAt = Infinity;
    await this.discard();
  }

  private readonly stateOf = (hasCaughtUp: boolean): NameIndexState => {
    const { updater, builtAt } = this;
    if (!updater) return NO_NAME_INDEX;
    if (builtAt === undefined) return { isComplete: false, warning: NOT_READY };
    const { index, hasNotices } = updater;
    const seesEveryChange = this.seesEveryChange();
    const isExpired = !seesEveryChange && performance.now() - builtAt > this.ttlMs;
    if (isExpired || this.gaps > this.gapsBeforeBuild)
      return { index, isComplete: false, warning: NOT_READY };
    return { index, isComplete: hasCaughtUp && seesEveryChange, hasNotices };
  };

  private isFeedLive(): boolean {
    return this.options.source.feed?.status().state === 'live';
  }

  /** LDIF changes only through this gateway. No feed follows the servers that referrals lead to. */
  private seesEveryChange(): boolean {
    const { source, settings } = this.options;
    return !source.servers || (this.isFeedLive() && settings.ldap.followReferrals.length === 0);
  }

  private isBuildDue(): boolean {
    const now = performance.now();
    if (this.buildingSince !== undefined || now < this.nextBuildAt) return false;
    if (this.builtAt === undefined || this.gaps > this.gapsBeforeBuild) return true;
    if (!this.options.source.servers) return false;
    return now - this.builtAt > (this.seesEveryChange() ? MAX_AGE_MS : this.ttlMs * REFRESH_AT);
  }

  private build(): void {
    const { model, source, isDnVisible, watch, reserve, log } = this.options;
    // Changes are followed from before the first read, so none falls between the two.
    this.unwatch ??= watch((change, origin) => this.onChange(change, origin));
    const updater = (this.updater ??= new IndexUpdater({
      model,
      source,
      isDnVisible,
      onResize(bytes) {
        if (!reserve(bytes)) throw TOO_LARGE;
      },
      onError: (error) => this.onError(error),
    }));
    const { gaps } = this;
    const began = (this.buildingSince = performance.now());
    updater.build(() => {
      const { size, bytes } = updater.index;
      const now = performance.now();
      const level = this.builtAt === undefined ? 'info' : 'debug';
      log[level]({ entries: size, bytes, milliseconds: Math.round(now - began) }, 'The name index is built.');
      this.builtAt = began;
      this.gapsBeforeBuild = gaps;
      this.buildingSince = this.lastFailure = undefined;
      if (size > MAX_AWAITED_ENTRIES) this.nextBuildAt = now + (now - began) * PAUSE_FACTOR;
    });
  }

  private onChange(change: Change, origin: string): void {
    if (change.kind === 'reset') this.gaps++;
    else if (origin !== 'otherFeed' || !this.isFeedLive()) this.updater?.apply(change, origin === 'feed');
  }

  /** An index that was built is kept through a failure that may pass, as most of it is still right. */
  private onError(error: unknown): void {
    const isLimit =
      error === TOO_LARGE || hasCode(error, 'SIZE_LIMIT_EXCEEDED') || hasCode(error, 'LIMIT_EXCEEDED');
    const now = performance.now();
    const spentMs = now - (this.buildingSince ?? now);
    const pauseMs = isLimit
      ? RETRY_AFTER_LIMIT_MS
      : Math.min(MIN_RETRY_MS + spentMs * PAUSE_FACTOR, MAX_RETRY_MS);
    this.nextBuildAt = Math.max(this.nextBuildAt, now + pauseMs);
    this.buildingSince = undefined;
    this.gaps++;
    if (isLimit || this.builtAt === undefined) void this.discard();
    const failure = messageOf(error);
    if (failure !== this.lastFailure)
      this.options.log.warn(
        `The name index cannot be built, so text may miss accented and inner words. ${failure}`,
      );
    this.lastFailure = failure;
  }

  private async discard(): Promise<void> {
    const { updater } = this;
    this.unwatch?.();
    this.updater = this.unwatch = this.builtAt = undefined;
    this.options.reserve(0);
    await updater?.close();
  }
}
