import type { Warning } from '../../common/errors.js';
import type { CachePolicy, CacheRecord } from './cache-policy.js';

/** A value that is requested after this share of its TTL is refreshed in the background. */
const REFRESH_AFTER_TTL_SHARE = 0.8;

export interface VersionedValue<V> {
  readonly value: V;
  readonly warnings: readonly Warning[] | undefined;
  readonly version: number;
  readonly readAt: number;
}

export function createRecord<K, V>(
  policy: CachePolicy<K, V>,
  cacheKey: string,
  { value, warnings, version, readAt }: VersionedValue<V>,
): CacheRecord<V> {
  const ttl = policy.ttl(value);
  // PERF: the fields that a hit reads come first, so that they are adjacent in memory.
  return {
    generation: 0,
    policyId: policy.id,
    isReferenced: false,
    version,
    buckets: undefined,
    refreshAt: readAt + ttl * REFRESH_AFTER_TTL_SHARE,
    warnings,
    value,
    cacheKey,
    readAt,
    expiresAt: readAt + ttl,
    patchVersion: undefined,
    isRefreshing: false,
    size: 0,
    ringIndex: 0,
    view: undefined,
    dependentLists: undefined,
  };
}
