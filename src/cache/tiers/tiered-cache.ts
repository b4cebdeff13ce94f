/**
 * Answers from memory where it can, and otherwise starts or joins a load. Concurrent requests for one value share a
 * load, and during an outage they may be given an expired value.
 */

import type { BindIdentity, ReadContext } from '../../directory/source.js';
import { hasCode, type Warning } from '../../common/errors.js';
import type { InvalidationLog } from '../invalidation/invalidation-log.js';
import type { CacheRecord, CachePolicy } from './cache-policy.js';
import type { MemoryTier } from './memory-tier.js';
import type { Batch, MissLoader } from './miss-loader.js';
import { PendingLoad } from './pending-load.js';
import type { RedisTier } from './redis-tier.js';
import { RefreshQueue } from './refresh-queue.js';
import { SingleFlight } from './single-flight.js';

const STALE: Warning = {
  code: 'STALE',
  message:
    'The directory cannot be reached, so part of this answer comes from the cache and is past its TTL.',
};

interface TieredCacheOptions {
  readonly invalidationLog: InvalidationLog;
  readonly memory: MemoryTier;
  readonly redis: RedisTier | undefined;
  readonly missLoader: MissLoader;
  readonly staleIfError: number;
  /**
   * Resolves once the change feed and the journal have started. A read before that could miss a change to its result.
   */
  readonly ready: Promise<unknown>;
}

interface LoadOptions<V> {
  readonly readContext: ReadContext;
  readonly isRefresh?: boolean;
  /** A record of the one key, which turned out to be outdated and may be patched. */
  readonly outdated?: CacheRecord<V> | undefined;
}

export class TieredCache {
  /** How many lookups each tier has answered. `stale` counts expired values that were served during an outage. */
  readonly lookupCounts = { memory: 0, redis: 0, directory: 0, stale: 0 };
  /** How many fresh reads have completed. Each may have replaced values, without any invalidation. */
  freshReadCount = 0;
  private readonly memory: MemoryTier;
  /** The `PendingLoad`s in flight, by policy id and then by cache key. */
  private readonly inFlight = new Map<string, Map<string, object>>();
  private readonly refreshFlights = new WeakSet<SingleFlight>();
  private readonly closing = new AbortController();
  private readonly isIdle = (): boolean => this.inFlight.size === 0;
  private isReady = false;

  private readonly refreshQueue = new RefreshQueue((policy, keys, bindIdentity) => {
    const { signal } = this.closing;
    if (signal.aborted) return;
    const readContext = { bindIdentity, signal };
    this.joinOrStartLoads(policy, keys, { readContext, isRefresh: true }).done?.catch(() => undefined);
  });

  constructor(private readonly options: TieredCacheOptions) {
    this.memory = options.memory;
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
    const record = this.memory.get(policy, key);
    if (record === undefined || now < record.refreshAt) return record;
    if (now >= record.expiresAt) return undefined;
    this.refreshQueue.add(policy, key, record, bindIdentity);
    return record;
  }

  /** Gives one record for each key, as a rule with at most one round trip to Redis and one batch to the directory. */
  async load<K, V>(
    policy: CachePolicy<K, V>,
    keys: readonly K[],
    readContext: ReadContext,
  ): Promise<CacheRecord<V>[]> {
    readContext.validity?.expireAt(0);
    if (!this.isReady) await this.options.ready;
    const loads = await this.finishLoads(policy, keys, readContext);
    let warnings: Set<Warning> | undefined;
    const now = Date.now();
    const records = loads.map((load) => {
      const { key, tier } = load;
      const record = tier ? (load.record as CacheRecord<V>) : this.staleRecord(policy, load, readContext);
      if (!tier) (warnings ??= new Set()).add(STALE);
      else if (tier === 'redis' && now >= record.refreshAt)
        this.refreshQueue.add(policy, key, this.memory.find(policy, key) ?? record, readContext.bindIdentity);
      this.lookupCounts[tier ?? 'stale']++;
      if (readContext.trace)
        readContext.trace.cache[tier === 'memory' || tier === 'redis' ? tier : 'misses']++;
      if (record.warnings) for (const warning of record.warnings) (warnings ??= new Set()).add(warning);
      return record;
    });
    warnings?.forEach((warning) => readContext.warn?.(warning));
    return records;
  }

  close(): void {
    this.closing.abort();
  }

  /** Gives one ended load for each key. Where it joins a load whose result is too old for this request, it loads again. */
  private async finishLoads<K, V>(
    policy: CachePolicy<K, V>,
    keys: readonly K[],
    readContext: ReadContext,
  ): Promise<PendingLoad<K, V>[]> {
    const { version } = this.options.invalidationLog;
    const startedAt = Date.now();
    const { loads, done } = this.joinOrStartLoads(policy, keys, { readContext });
    await done;
    for (const [index, load] of policy.isSlowToLoad ? loads.entries() : []) {
      if (load.flight.version < version)
        loads[index] = await this.catchUp(policy, load, version, readContext);
    }
    const tooEarly = loads.filter((load) => load.expiredWithQuietPeriod(startedAt));
    if (tooEarly.length === 0) return loads;
    const reloaded = await this.finishLoads(
      policy,
      tooEarly.map(({ key }) => key),
      readContext,
    );
    let next = 0;
    return loads.map((load) => (load === tooEarly[next] ? (reloaded[next++] as PendingLoad<K, V>) : load));
  }

  /** Brings the result of a load that began before `version` up to that version. */
  private async catchUp<K, V>(
    policy: CachePolicy<K, V>,
    joined: PendingLoad<K, V>,
    version: number,
    readContext: ReadContext,
  ): Promise<PendingLoad<K, V>> {
    const { key, tier, record, flight } = joined;
    if (!tier || !record || flight.version >= version) return joined;
    if (this.memory.validate(policy, key, record, version) === 'valid') return joined;
    const outdated = this.memory.find(policy, key) ? undefined : record;
    const { loads, done } = this.joinOrStartLoads(policy, [key], { readContext, outdated });
    await done;
    return this.catchUp(policy, loads[0] as PendingLoad<K, V>, version, readContext);
  }

  /** The expired record to answer a failed load with. Throws the load's error if there is none that may be served. */
  private staleRecord<K, V>(
    policy: CachePolicy<K, V>,
    { key, record, error }: PendingLoad<K, V>,
    { fresh, noStale }: ReadContext,
  ): CacheRecord<V> {
    const { invalidationLog, staleIfError } = this.options;
    const isOutage = hasCode(error, 'DIRECTORY_UNAVAILABLE') || hasCode(error, 'TIMEOUT');
    if (!record || !isOutage || fresh || noStale || Date.now() >= record.expiresAt + staleIfError)
      throw error;
    if (this.memory.validate(policy, key, record, invalidationLog.version) !== 'valid') throw error;
    return record;
  }

  /** Gives a `PendingLoad` for each key. It joins the loads in flight, and starts one flight for the remaining keys. */
  private joinOrStartLoads<K, V>(
    policy: CachePolicy<K, V>,
    keys: readonly K[],
    { readContext, isRefresh = false, outdated }: LoadOptions<V>,
  ): { loads: PendingLoad<K, V>[]; done: Promise<unknown> | undefined } {
    readContext.signal?.throwIfAborted();
    const now = Date.now();
    const inFlight = (this.inFlight.get(policy.id) ?? new Map()) as Map<string, PendingLoad<K, V>>;
    const newLoads: PendingLoad<K, V>[] = [];
    const flight: SingleFlight = new SingleFlight(this.options.invalidationLog.version, () => {
      this.inFlight.set(policy.id, inFlight);
      return this.loadBatch({ policy, loads: newLoads, readContext, flight, isRefresh }, inFlight);
    });
    if (isRefresh) this.refreshFlights.add(flight);
    let joined: Set<SingleFlight> | undefined;
    const loads = keys.map((key) => {
      const record =
        readContext.fresh || isRefresh ? undefined : this.peek(policy, key, now, readContext.bindIdentity);
      if (record) return new PendingLoad<K, V>(key, record.cacheKey, flight).resolve('memory', record);
      const cacheKey = policy.cacheKeyOf(key);
      const existing = inFlight.get(cacheKey);
      if (existing?.flight === flight) return existing;
      // A refresh must not join a patch, which does not renew the TTL.
      if (
        existing &&
        !readContext.fresh &&
        !(isRefresh && existing.needsPatch) &&
        this.canJoin(policy, existing)
      ) {
        (joined ??= new Set()).add(existing.flight);
        return existing;
      }
      const load = new PendingLoad<K, V>(key, cacheKey, flight);
      load.record = outdated;
      inFlight.set(cacheKey, load);
      newLoads.push(load);
      return load;
    });
    const done = newLoads.length > 0 ? flight.join(readContext.signal) : undefined;
    if (!joined) return { loads, done };
    return { loads, done: Promise.all([done, ...[...joined].map((each) => each.join(readContext.signal))]) };
  }

  /**
   * A load that began before a change could return the old value, so it is not joined if the change may affect it. A
   * slow one is joined all the same, and `catchUp` then checks its result. Otherwise, on a busy directory, every request
   * would start its own. A background refresh is not worth that wait, as the record in memory can be patched.
   */
  private canJoin<K, V>(policy: CachePolicy<K, V>, { key, flight }: PendingLoad<K, V>): boolean {
    if (flight.aborted) return false;
    const isPatchable = flight.version >= this.options.invalidationLog.oldestEventVersion;
    if (isPatchable && policy.isSlowToLoad?.(key) && !this.refreshFlights.has(flight)) return true;
    return !policy.changedSince(flight.version, key);
  }

  private async loadBatch<K, V>(batch: Batch<K, V>, inFlight: Map<string, PendingLoad<K, V>>): Promise<void> {
    const { policy, loads, readContext } = batch;
    await this.options.missLoader.load(batch);
    if (readContext.fresh) this.freshReadCount++;
    for (const load of loads) if (inFlight.get(load.cacheKey) === load) inFlight.delete(load.cacheKey);
    if (inFlight.size === 0 && this.inFlight.get(policy.id) === inFlight) this.inFlight.delete(policy.id);
    this.options.redis?.writeBehind.flushIfIdle(this.isIdle);
  }
}
