/**
 * Looks values up in memory, then in Redis, then in the directory, and stores what it finds in the tiers above. Every
 * record is validated against the invalidation log before it is used.
 */

import type { BindIdentity, ReadContext, Source } from '../../directory/source.js';
import { Dn } from '../../ldap/dn.js';
import { hasCode, type Warning } from '../../common/errors.js';
import { SingleFlight } from './single-flight.js';
import { sizeOfText } from '../size-estimate.js';
import type { InvalidationLog } from '../invalidation/invalidation-log.js';
import { PendingLoad } from './pending-load.js';
import type { ClockCache } from './clock-cache.js';
import type { RedisTier, StoredValue } from './redis-tier.js';
import type { JournalFollower } from '../invalidation/journal-follower.js';
import type { CacheRecord, ReadVersion, CachePolicy } from './cache-policy.js';

/** A value that is requested after this share of its TTL is refreshed in the background. */
const REFRESH_AFTER_TTL_SHARE = 0.8;

const STALE: Warning = {
  code: 'STALE',
  message:
    'The directory cannot be reached, so part of this answer comes from the cache and is past its TTL.',
};

interface TieredCacheOptions {
  readonly source: Source;
  readonly invalidationLog: InvalidationLog;
  readonly memory: ClockCache;
  readonly redis: RedisTier | undefined;
  readonly journalFollower: JournalFollower | undefined;
  readonly staleIfError: number;
  /**
   * Resolves once the change feed and the journal have started. A read before that could miss a change to its result.
   */
  readonly ready: Promise<unknown>;
}

interface LoadOptions {
  readonly readContext: ReadContext;
  readonly flight: SingleFlight;
  /** This is a background refresh, so a value in Redis that is also due for refresh counts as a miss. */
  readonly isRefresh: boolean;
}

export class TieredCache {
  /** How many lookups each tier has answered. `stale` counts expired values that were served during an outage. */
  readonly lookupCounts = { memory: 0, redis: 0, directory: 0, stale: 0 };
  /** How many fresh reads have completed. Each may have replaced values, without any invalidation. */
  freshReadCount = 0;
  private readonly options: TieredCacheOptions;
  /** The `PendingLoad`s in flight, by policy id and then by cache key. */
  private readonly inFlight = new Map<string, Map<string, object>>();
  private readonly dueForRefresh = new Map<string, Map<string, unknown>>();
  private readonly closing = new AbortController();
  private readonly isIdle = (): boolean => this.inFlight.size === 0;
  private isReady = false;

  constructor(options: TieredCacheOptions) {
    this.options = options;
    void options.ready.then(() => (this.isReady = true));
  }

  /**
   * The record in memory, if it is valid and has not expired. If it is due for refresh, that is scheduled, as
   * `bindIdentity`, the owner of the policy's partition.
   */
  peek<K, V>(
    policy: CachePolicy<K, V>,
    key: K,
    now: number,
    bindIdentity: BindIdentity | undefined,
  ): CacheRecord<V> | undefined {
    const record = this.getFromMemory(policy, key);
    if (record === undefined || now < record.refreshAt) return record;
    if (now >= record.expiresAt) return undefined;
    this.scheduleRefresh(policy, key, record, bindIdentity);
    return record;
  }

  /** Gives one record for each key, with at most one round trip to Redis and one batch to the directory. */
  async load<K, V>(
    policy: CachePolicy<K, V>,
    keys: readonly K[],
    readContext: ReadContext,
  ): Promise<CacheRecord<V>[]> {
    readContext.validity?.expireAt(0);
    if (!this.isReady) await this.options.ready;
    const { pendingLoads, done } = this.joinOrStartLoads(policy, keys, readContext, false);
    await done;
    let warnings: Set<Warning> | undefined;
    const records = pendingLoads.map(({ key, tier, record, error }) => {
      if (tier === undefined) {
        if (!record || !this.canServeStale(record, error, readContext)) throw error;
        if (policy.changedSince(record.version, key, record.value)) throw error;
        (warnings ??= new Set()).add(STALE);
      }
      this.lookupCounts[tier ?? 'stale']++;
      if (readContext.trace)
        readContext.trace.cache[tier === 'memory' || tier === 'redis' ? tier : 'misses']++;
      if (record?.warnings) for (const warning of record.warnings) (warnings ??= new Set()).add(warning);
      return record as CacheRecord<V>;
    });
    warnings?.forEach((warning) => readContext.warn?.(warning));
    return records;
  }

  /**
   * Stores values that were read from the directory, and returns their records. A value is not stored if a change
   * since `readVersion` may have affected it.
   */
  storeLoaded<K, V>(
    policy: CachePolicy<K, V>,
    keys: readonly K[],
    values: readonly V[],
    readVersion: ReadVersion,
  ): CacheRecord<V>[] {
    const { invalidationLog, redis } = this.options;
    const { version, position, readAt } = readVersion;
    const warnings = readVersion.warnings.length > 0 ? readVersion.warnings : undefined;
    const forRedis: CacheRecord<V>[] = [];
    const records = keys.map((key, index) => {
      const record = createRecord(policy, policy.cacheKeyOf(key), {
        value: values[index] as V,
        warnings,
        version,
        readAt,
      });
      if (!this.isValid(policy, key, record)) return record;
      // A value that was read in a quiet period may be about to change unreported. It stays out of Redis, and expires
      // with the period.
      const quietUntil = invalidationLog.quietUntil(policy.linkDependencies(key));
      if (readAt >= quietUntil) forRedis.push(record);
      else record.refreshAt = record.expiresAt = Math.min(record.expiresAt, quietUntil);
      return this.putInMemory(policy, key, record);
    });
    if (position && forRedis.length > 0) redis?.put(policy, forRedis, position);
    return records;
  }

  close(): void {
    this.closing.abort();
  }

  /** The record in memory, expired or not, unless a change has invalidated it. */
  getFromMemory<K, V>(policy: CachePolicy<K, V>, key: K): CacheRecord<V> | undefined {
    const { memory } = this.options;
    if (memory.isDisabled) return undefined;
    const record = (
      key instanceof Dn ? memory.getByDn(policy.id, key) : memory.get(policy.id, policy.cacheKeyOf(key))
    ) as CacheRecord<V> | undefined;
    if (record === undefined || this.isValid(policy, key, record)) return record;
    memory.delete(record);
    return undefined;
  }

  private isValid<K, V>(policy: CachePolicy<K, V>, key: K, record: CacheRecord<V>): boolean {
    const { version } = this.options.invalidationLog;
    if (record.version === version) return true;
    if (policy.changedSince(record.version, key, record.value)) return false;
    record.version = version;
    return true;
  }

  private putInMemory<K, V>(policy: CachePolicy<K, V>, key: K, record: CacheRecord<V>): CacheRecord<V> {
    const { memory, staleIfError } = this.options;
    if (memory.isDisabled) return record;
    const old = this.getFromMemory(policy, key);
    // A slow read must not replace the result of one that began later.
    if (old && old.readAt > record.readAt) return record;
    // The layers above memoize by entry object, so an unchanged entry keeps its object, and only gets new expiry
    // times.
    if (old && !old.warnings && !record.warnings && policy.equals?.(old.value, record.value)) {
      return Object.assign(old, {
        readAt: record.readAt,
        refreshAt: record.refreshAt,
        expiresAt: record.expiresAt,
        isRefreshing: false,
      });
    }
    if (record.expiresAt + staleIfError > record.readAt) {
      const cached = policy.forMemory ? { ...record, value: policy.forMemory(record.value) } : record;
      const warnings = record.warnings ? sizeOfText(JSON.stringify(record.warnings)) : 0;
      memory.set(cached, policy.size(cached.value) + warnings, policy.cacheKeyIn?.(cached.value));
    } else if (old) {
      memory.delete(old);
    }
    return record;
  }

  private canServeStale(record: CacheRecord, error: unknown, readContext: ReadContext): boolean {
    const isOutage = hasCode(error, 'DIRECTORY_UNAVAILABLE') || hasCode(error, 'TIMEOUT');
    return (
      isOutage &&
      !readContext.fresh &&
      !readContext.noStale &&
      Date.now() < record.expiresAt + this.options.staleIfError
    );
  }

  /**
   * Gives a `PendingLoad` for each key. It joins the loads in flight, and starts one flight for the remaining keys. A
   * load is not joined if it began before a change that may affect it, since it could return the old value.
   */
  private joinOrStartLoads<K, V>(
    policy: CachePolicy<K, V>,
    keys: readonly K[],
    readContext: ReadContext,
    isRefresh: boolean,
  ): { pendingLoads: PendingLoad<K, V>[]; done: Promise<unknown> | undefined } {
    readContext.signal?.throwIfAborted();
    const now = Date.now();
    const inFlight = (this.inFlight.get(policy.id) ?? new Map()) as Map<string, PendingLoad<K, V>>;
    const newLoads: PendingLoad<K, V>[] = [];
    const newFlight: SingleFlight = new SingleFlight(this.options.invalidationLog.version, () => {
      this.inFlight.set(policy.id, inFlight);
      return this.loadMisses(policy, newLoads, { readContext, flight: newFlight, isRefresh }, inFlight);
    });
    let joined: Set<SingleFlight> | undefined;
    const pendingLoads = keys.map((key) => {
      const record =
        readContext.fresh || isRefresh ? undefined : this.peek(policy, key, now, readContext.bindIdentity);
      if (record) return new PendingLoad<K, V>(key, record.cacheKey, newFlight).resolve('memory', record);
      const cacheKey = policy.cacheKeyOf(key);
      const existing = inFlight.get(cacheKey);
      if (existing?.flight === newFlight) return existing;
      if (
        existing &&
        !readContext.fresh &&
        !existing.flight.aborted &&
        !policy.changedSince(existing.flight.version, key)
      ) {
        (joined ??= new Set()).add(existing.flight);
        return existing;
      }
      const pending = new PendingLoad<K, V>(key, cacheKey, newFlight);
      inFlight.set(cacheKey, pending);
      newLoads.push(pending);
      return pending;
    });
    const done = newLoads.length > 0 ? newFlight.join(readContext.signal) : undefined;
    if (!joined) return { pendingLoads, done };
    return {
      pendingLoads,
      done: Promise.all([done, ...[...joined].map((flight) => flight.join(readContext.signal))]),
    };
  }

  private async loadMisses<K, V>(
    policy: CachePolicy<K, V>,
    newLoads: readonly PendingLoad<K, V>[],
    loadOptions: LoadOptions,
    inFlight: Map<string, PendingLoad<K, V>>,
  ): Promise<void> {
    const { redis } = this.options;
    try {
      const stored = redis && !loadOptions.readContext.fresh ? await redis.get(policy, newLoads) : [];
      const missing = this.resolveFromRedis(policy, newLoads, stored, loadOptions);
      if (missing.length > 0) await this.fetchFromDirectory(policy, missing, loadOptions);
    } finally {
      for (const pending of newLoads)
        if (inFlight.get(pending.cacheKey) === pending) inFlight.delete(pending.cacheKey);
      if (inFlight.size === 0 && this.inFlight.get(policy.id) === inFlight) this.inFlight.delete(policy.id);
      redis?.writeBehind.flushIfIdle(this.isIdle);
    }
  }

  /** Resolves the loads for which Redis has a valid, unexpired value. Returns the others. */
  private resolveFromRedis<K, V>(
    policy: CachePolicy<K, V>,
    newLoads: readonly PendingLoad<K, V>[],
    stored: readonly (StoredValue<V> | undefined)[],
    { readContext, isRefresh }: LoadOptions,
  ): PendingLoad<K, V>[] {
    const now = Date.now();
    return newLoads.filter((pending, index) => {
      const { key, cacheKey } = pending;
      const record = stored[index] && createRecord(policy, cacheKey, stored[index]);
      if (!record || !this.isValid(policy, key, record)) return true;
      pending.record = record;
      if (now >= (isRefresh ? record.refreshAt : record.expiresAt)) return true;
      const cached = this.putInMemory(policy, key, record);
      if (now >= cached.refreshAt) this.scheduleRefresh(policy, key, cached, readContext.bindIdentity);
      pending.resolve('redis', cached);
      return false;
    });
  }

  private async fetchFromDirectory<K, V>(
    policy: CachePolicy<K, V>,
    missing: readonly PendingLoad<K, V>[],
    { readContext, flight }: LoadOptions,
  ): Promise<void> {
    const { source, invalidationLog, journalFollower } = this.options;
    const warnings: Warning[] = [];
    const readVersion: ReadVersion = {
      version: invalidationLog.version,
      position: journalFollower?.position,
      readAt: Date.now(),
      warnings,
    };
    try {
      const { signal } = flight;
      const directory = source.open({ ...readContext, signal, warn: (warning) => warnings.push(warning) });
      const keys = missing.map(({ key }) => key);
      const records = this.storeLoaded(
        policy,
        keys,
        await policy.fetch(directory, keys, readVersion),
        readVersion,
      );
      missing.forEach((pending, index) => pending.resolve('directory', records[index]));
      if (readContext.fresh) this.freshReadCount++;
    } catch (error) {
      for (const pending of missing) {
        // Keep the newer of the expired records from memory and Redis, in case `load` may serve it stale.
        const inMemory = this.getFromMemory(policy, pending.key);
        if (inMemory && inMemory.readAt >= (pending.record?.readAt ?? 0)) pending.record = inMemory;
        pending.error = error;
      }
    }
  }

  /**
   * Schedules a background refresh. All keys of one turn of the event loop share a batch. After a failure, a record
   * expires.
   */
  private scheduleRefresh<K, V>(
    policy: CachePolicy<K, V>,
    key: K,
    record: CacheRecord<V>,
    bindIdentity: BindIdentity | undefined,
  ): void {
    if (record.isRefreshing) return;
    record.isRefreshing = true;
    const scheduled = this.dueForRefresh.get(policy.id);
    const due = (scheduled ?? new Map()).set(record.cacheKey, key) as Map<string, K>;
    if (scheduled) return;
    this.dueForRefresh.set(policy.id, due);
    setImmediate(() => {
      this.dueForRefresh.delete(policy.id);
      const { signal } = this.closing;
      if (signal.aborted) return;
      this.joinOrStartLoads(policy, [...due.values()], { bindIdentity, signal }, true).done?.catch(
        () => undefined,
      );
    });
  }
}

function createRecord<K, V>(
  policy: CachePolicy<K, V>,
  cacheKey: string,
  { value, warnings, version, readAt }: StoredValue<V>,
): CacheRecord<V> {
  const ttl = policy.ttl(value);
  // PERF: the fields that a hit reads come first, so that they are adjacent in memory.
  return {
    generation: 0,
    policyId: policy.id,
    isReferenced: false,
    version,
    refreshAt: readAt + ttl * REFRESH_AFTER_TTL_SHARE,
    warnings,
    value,
    cacheKey,
    readAt,
    expiresAt: readAt + ttl,
    isRefreshing: false,
    size: 0,
    ringIndex: 0,
    view: undefined,
    dependentLists: undefined,
  };
}
