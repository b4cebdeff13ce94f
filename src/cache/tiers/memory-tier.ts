/** The memory tier, and the validation of records against the invalidation log. */

import type { CachedRead } from '../../directory/source.js';
import { Dn } from '../../ldap/dn.js';
import { packBuckets } from '../invalidation/dn-buckets.js';
import type { InvalidationLog } from '../invalidation/invalidation-log.js';
import type { UnreadChanges } from '../invalidation/unread-changes.js';
import { sizeOfText } from '../size-estimate.js';
import type { CachePolicy, CacheRecord } from './cache-policy.js';
import type { ClockCache } from './clock-cache.js';

/** `unread`: no change is known to have affected the record, but some must be read before that is certain. */
type Validation = 'valid' | 'outdated' | 'unread';

interface MemoryTierOptions {
  readonly records: ClockCache;
  readonly invalidationLog: InvalidationLog;
  readonly unreadChanges: UnreadChanges;
  readonly staleIfError: number;
}

export class MemoryTier {
  private readonly records: ClockCache;
  private readonly invalidationLog: InvalidationLog;

  constructor(private readonly options: MemoryTierOptions) {
    this.records = options.records;
    this.invalidationLog = options.invalidationLog;
  }

  /** The record, expired or not, if no change has affected it. */
  get<K, V>(policy: CachePolicy<K, V>, key: K): CacheRecord<V> | undefined {
    const record = this.find(policy, key);
    if (record === undefined || record.version === this.invalidationLog.version) return record;
    const validation = this.validate(policy, key, record, this.invalidationLog.version);
    if (validation === 'valid') return record;
    if (validation === 'outdated' && !policy.isPatchable?.(record.value)) this.records.delete(record);
    return undefined;
  }

  /** The record, whether or not it is valid. */
  find<K, V>(policy: CachePolicy<K, V>, key: K): CacheRecord<V> | undefined {
    const { records } = this;
    if (records.isDisabled) return undefined;
    return (
      key instanceof Dn ? records.getByDn(policy.id, key) : records.get(policy.id, policy.cacheKeyOf(key))
    ) as CacheRecord<V> | undefined;
  }

  /**
   * Checks any record, in memory or not, for a reader who must see the changes up to `version`. It raises the record's
   * own version past the changes that did not affect it, so that each is examined once.
   */
  validate<K, V>(policy: CachePolicy<K, V>, key: K, record: CacheRecord<V>, version: number): Validation {
    if (record.version >= version) return 'valid';
    const { invalidationLog, unreadChanges } = this.options;
    const { buckets } = record;
    if (
      buckets === undefined ||
      buckets === null ||
      invalidationLog.buckets.changedSince(record.version, buckets)
    ) {
      if (policy.changedSince(record.version, key, record.value)) return 'outdated';
      // A long list of links has no buckets until the first move or delete.
      const mayGainBuckets =
        buckets === undefined || (buckets === null && invalidationLog.subtrees.anySince(record.version));
      // Only a record in memory will be validated again.
      if (mayGainBuckets && record.generation > 0) {
        const own = this.bucketsOf(policy, key, record);
        record.buckets = own ? packBuckets(own) : null;
      }
    }
    const detail = unreadChanges.anySince(record.version, 'members') ? policy.detailNeeded(key) : undefined;
    record.version = unreadChanges.knownVersion(record.version, detail);
    return record.version >= version ? 'valid' : 'unread';
  }

  /** Stores a record, and returns the one to answer with. */
  put<K, V>(policy: CachePolicy<K, V>, key: K, record: CacheRecord<V>): CacheRecord<V> {
    const { records } = this;
    if (records.isDisabled) return record;
    const valid = policy.equals && this.get(policy, key);
    const old = valid ?? this.find(policy, key);
    // A slow read must not replace the result of one that began later.
    if (old && old.readAt > record.readAt) return record;
    // The layers above memoize by entry object, so an unchanged entry keeps its object, and only gets new expiry
    // times.
    if (valid && !valid.warnings && !record.warnings && policy.equals?.(valid.value, record.value)) {
      const { readAt, refreshAt, expiresAt, patchVersion } = record;
      return Object.assign(valid, { readAt, refreshAt, expiresAt, patchVersion, isRefreshing: false });
    }
    if (record.expiresAt + this.options.staleIfError > record.readAt) {
      const cached = policy.forMemory ? { ...record, value: policy.forMemory(record.value) } : record;
      const warnings = record.warnings ? sizeOfText(JSON.stringify(record.warnings)) : 0;
      records.set(cached, policy.size(cached.value) + warnings, policy.cacheKeyIn?.(cached.value));
    } else if (old) {
      records.delete(old);
    }
    return record;
  }

  bucketsOf<K, V>(policy: CachePolicy<K, V>, key: K, { value }: CacheRecord<V>): number[] | undefined {
    const dnKeys = policy.dnsBehind(key, value);
    return dnKeys && this.invalidationLog.buckets.register(dnKeys, policy.updatesBehind);
  }

  /** Stands for a record in memory without keeping it there. */
  readOf<K, V>(policy: CachePolicy<K, V>, key: K, { generation }: CacheRecord): CachedRead {
    return new MemoryRead(this, policy, key, generation);
  }
}

class MemoryRead<K, V> implements CachedRead {
  constructor(
    private readonly memory: MemoryTier,
    private readonly policy: CachePolicy<K, V>,
    private readonly key: K,
    readonly generation: number,
  ) {}

  isCurrent(): boolean {
    return this.memory.get(this.policy, this.key)?.generation === this.generation;
  }

  buckets(): readonly number[] | undefined {
    const { memory, policy, key } = this;
    // Nearly every change touches the buckets of a list that any entry may enter.
    const record = policy.updatesBehind === 'any' ? undefined : memory.find(policy, key);
    return record && memory.bucketsOf(policy, key, record);
  }
}
