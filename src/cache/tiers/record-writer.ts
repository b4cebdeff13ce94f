/** Turns the values that were read from the directory into records, and stores them in both tiers. */

import type { InvalidationLog } from '../invalidation/invalidation-log.js';
import type { RecentChanges } from '../invalidation/quiet-period.js';
import type { UnreadChanges } from '../invalidation/unread-changes.js';
import type { CachePolicy, CacheRecord, ReadVersion } from './cache-policy.js';
import { createRecord } from './cache-record.js';
import type { MemoryTier } from './memory-tier.js';
import type { RedisTier } from './redis-tier.js';

interface RecordWriterOptions {
  readonly memory: MemoryTier;
  readonly redis: RedisTier | undefined;
  readonly invalidationLog: InvalidationLog;
  readonly unreadChanges: UnreadChanges;
}

export class RecordWriter {
  constructor(private readonly options: RecordWriterOptions) {}

  /** A value is not stored if a change since `readVersion` has affected it, unless it can be patched. */
  store<K, V>(
    policy: CachePolicy<K, V>,
    keys: readonly K[],
    values: readonly V[],
    readVersion: ReadVersion,
  ): CacheRecord<V>[] {
    const { memory, redis, invalidationLog } = this.options;
    const { version, position, readAt, recentChanges } = readVersion;
    const warnings = readVersion.warnings.length > 0 ? readVersion.warnings : undefined;
    const forRedis: CacheRecord<V>[] = [];
    const records = keys.map((key, index) => {
      const value = values[index] as V;
      const record = createRecord(policy, policy.cacheKeyOf(key), { value, warnings, version, readAt });
      // A value that the server may be about to rewrite stays out of Redis, and expires with the quiet period.
      if (recentChanges && this.mayBeRewritten(policy, key, value, recentChanges)) {
        record.refreshAt = record.expiresAt = Math.min(record.expiresAt, recentChanges.until);
        record.patchVersion = recentChanges.affectAnyLink ? 0 : Math.min(version, recentChanges.version);
      }
      const isOutdated = memory.validate(policy, key, record, invalidationLog.version) === 'outdated';
      if (isOutdated && !policy.isPatchable?.(value)) return record;
      if (record.patchVersion === undefined) forRedis.push(record);
      return memory.put(policy, key, record);
    });
    if (position && forRedis.length > 0) redis?.put(policy, forRedis, position);
    return records;
  }

  private mayBeRewritten<K, V>(policy: CachePolicy<K, V>, key: K, value: V, recent: RecentChanges): boolean {
    return (
      recent.affectAnyLink ||
      policy.mayBeRewritten(recent.version, key, value) ||
      (policy.hasBackLinks(key) &&
        this.options.unreadChanges.anySince(recent.version, policy.detailNeeded(key)))
    );
  }
}
