/**
 * Loads the values that memory could not answer at once. It tries, in order: a record in memory that only awaits an
 * unread change, Redis, a patch of an outdated record, and a whole read from the directory.
 */

import type { Warning } from '../../common/errors.js';
import type { Directory } from '../../directory/directory.js';
import type { ReadContext, Source } from '../../directory/source.js';
import type { ChangeReader } from '../invalidation/change-reader.js';
import type { InvalidationLog } from '../invalidation/invalidation-log.js';
import type { JournalFollower } from '../invalidation/journal-follower.js';
import type { UnreadChanges } from '../invalidation/unread-changes.js';
import type { CachePolicy, CacheRecord, ReadVersion } from './cache-policy.js';
import { createRecord } from './cache-record.js';
import type { MemoryTier } from './memory-tier.js';
import type { PendingLoad } from './pending-load.js';
import type { RecordWriter } from './record-writer.js';
import type { RedisTier } from './redis-tier.js';
import type { SingleFlight } from './single-flight.js';

export interface MissLoaderOptions {
  readonly source: Source;
  readonly invalidationLog: InvalidationLog;
  readonly unreadChanges: UnreadChanges;
  readonly changeReader: ChangeReader;
  readonly journalFollower: JournalFollower | undefined;
  readonly memory: MemoryTier;
  readonly redis: RedisTier | undefined;
  readonly writer: RecordWriter;
}

/** The keys of one policy that one flight loads. */
export interface Batch<K, V> {
  readonly policy: CachePolicy<K, V>;
  readonly loads: readonly PendingLoad<K, V>[];
  readonly readContext: ReadContext;
  readonly flight: SingleFlight;
  /** This is a background refresh, so a record that is also due for refresh counts as a miss. */
  readonly isRefresh: boolean;
}

/** A cached record that may answer a load. */
interface Candidate<K, V> {
  readonly load: PendingLoad<K, V>;
  readonly record: CacheRecord<V>;
}

export class MissLoader {
  constructor(private readonly options: MissLoaderOptions) {}

  /** Resolves each load, or gives it its error. */
  async load<K, V>(batch: Batch<K, V>): Promise<void> {
    const { policy, loads, readContext, isRefresh } = batch;
    const { memory, redis } = this.options;
    try {
      if (!readContext.fresh) {
        const inMemory = isRefresh
          ? []
          : candidatesOf(loads, (load) => load.record ?? memory.find(policy, load.key));
        if (inMemory.length > 0) await this.resolveFrom('memory', inMemory, batch);
        const misses = loads.filter(isMiss);
        if (redis && misses.length > 0) {
          const stored = await redis.get(policy, misses);
          const inRedis = candidatesOf(
            misses,
            ({ cacheKey }, at) => stored[at] && createRecord(policy, cacheKey, stored[at]),
          );
          const reading = this.resolveFrom('redis', inRedis, batch);
          if (reading) await reading;
        }
      }
      if (loads.some(({ tier }) => !tier)) await this.readFromDirectory(batch);
    } catch (error) {
      for (const load of loads) if (!load.tier) load.error = error;
    }
  }

  /** Resolves the loads whose record is valid, and marks those whose record can be patched. */
  private resolveFrom<K, V>(
    tier: 'memory' | 'redis',
    candidates: readonly Candidate<K, V>[],
    batch: Batch<K, V>,
  ): Promise<void> | undefined {
    const { invalidationLog, unreadChanges, changeReader } = this.options;
    const { version } = invalidationLog;
    const awaitsChange = ({ load, record }: Candidate<K, V>): boolean =>
      record.version < version && unreadChanges.anySince(record.version, batch.policy.detailNeeded(load.key));
    const resolveAll = (): void => {
      for (const candidate of candidates) this.resolve(tier, candidate, version, batch);
    };
    if (candidates.some(awaitsChange)) return changeReader.readThrough(version).then(resolveAll);
    resolveAll();
    return undefined;
  }

  private resolve<K, V>(
    tier: 'memory' | 'redis',
    { load, record }: Candidate<K, V>,
    version: number,
    { policy, isRefresh }: Batch<K, V>,
  ): void {
    const { memory } = this.options;
    const now = Date.now();
    const isValid = memory.validate(policy, load.key, record, version) === 'valid';
    if (isValid && now < (isRefresh ? record.refreshAt : record.expiresAt)) {
      load.resolve(tier, tier === 'redis' ? memory.put(policy, load.key, record) : record);
      return;
    }
    // A record that expired with a quiet period is still within its TTL.
    load.needsPatch =
      !isRefresh &&
      !record.warnings &&
      policy.isPatchable?.(record.value) === true &&
      now < record.readAt + policy.ttl(record.value);
    load.patchesRedisValue = tier === 'redis';
    if (load.needsPatch || (isValid && record.readAt >= (load.record?.readAt ?? 0))) load.record = record;
  }

  private async readFromDirectory<K, V>(batch: Batch<K, V>): Promise<void> {
    const { policy, loads } = batch;
    const toPatch = loads.filter(({ needsPatch }) => needsPatch);
    if (toPatch.length > 0) await Promise.all(toPatch.map((load) => this.patch(load, batch)));
    const missing = loads.filter(({ tier }) => !tier);
    if (missing.length === 0) return;
    const { directory, readVersion } = this.beginRead(batch);
    const keys = missing.map(({ key }) => key);
    const values = await policy.fetch(directory, keys, readVersion);
    const records = this.options.writer.store(policy, keys, values, readVersion);
    missing.forEach((load, index) => load.resolve('directory', records[index]));
  }

  private async patch<K, V>(load: PendingLoad<K, V>, batch: Batch<K, V>): Promise<void> {
    const { unreadChanges, writer, memory } = this.options;
    const { policy } = batch;
    const { key } = load;
    const old = load.record as CacheRecord<V>;
    const { directory, readVersion } = this.beginRead(batch);
    const version = unreadChanges.knownVersion(old.version, policy.detailNeeded(key));
    const outdated = { key, value: old.value, version: old.patchVersion ?? old.version };
    const value = await policy.patch?.(directory, outdated, readVersion);
    if (value === undefined) return;
    // Encoding a long list for Redis after each change would cost more than the patch saves. Other replicas patch their
    // own copy.
    const position =
      load.patchesRedisValue && version === readVersion.version ? readVersion.position : undefined;
    const [record] = writer.store(policy, [key], [value], {
      ...readVersion,
      version,
      position,
      readAt: old.readAt,
    });
    const stored = memory.find(policy, key);
    if (stored?.readAt === old.readAt) stored.isRefreshing = old.isRefreshing;
    load.resolve('directory', record);
  }

  private beginRead<K, V>({
    readContext,
    flight,
  }: Batch<K, V>): { directory: Directory; readVersion: ReadVersion } {
    const { source, invalidationLog, journalFollower } = this.options;
    const warnings: Warning[] = [];
    const readVersion: ReadVersion = {
      version: invalidationLog.version,
      position: journalFollower?.position,
      readAt: Date.now(),
      recentChanges: invalidationLog.quietPeriod.recentChanges(),
      warnings,
    };
    const warn = (warning: Warning): void => void warnings.push(warning);
    return { directory: source.open({ ...readContext, signal: flight.signal, warn }), readVersion };
  }
}

function isMiss<K, V>({ tier, needsPatch }: PendingLoad<K, V>): boolean {
  return !tier && !needsPatch;
}

function candidatesOf<K, V>(
  loads: readonly PendingLoad<K, V>[],
  find: (load: PendingLoad<K, V>, index: number) => CacheRecord<V> | undefined,
): Candidate<K, V>[] {
  const candidates: Candidate<K, V>[] = [];
  loads.forEach((load, index) => {
    const record = find(load, index);
    if (record) candidates.push({ load, record });
  });
  return candidates;
}
