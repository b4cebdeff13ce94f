import type { BindIdentity } from '../../directory/source.js';
import type { CachePolicy, CacheRecord } from './cache-policy.js';

type Refresh = <K, V>(
  policy: CachePolicy<K, V>,
  keys: readonly K[],
  bindIdentity: BindIdentity | undefined,
) => void;

/** Collects the records that are due for a background refresh. All keys of one turn of the event loop share a batch. */
export class RefreshQueue {
  /** By policy id, and then by cache key. */
  private readonly due = new Map<string, Map<string, unknown>>();

  constructor(private readonly refresh: Refresh) {}

  /** `bindIdentity` owns the policy's partition. A record is refreshed once: after a failure, it expires. */
  add<K, V>(
    policy: CachePolicy<K, V>,
    key: K,
    record: CacheRecord<V>,
    bindIdentity: BindIdentity | undefined,
  ): void {
    if (record.isRefreshing) return;
    record.isRefreshing = true;
    const scheduled = this.due.get(policy.id);
    const keys = (scheduled ?? new Map()).set(record.cacheKey, key) as Map<string, K>;
    if (scheduled) return;
    this.due.set(policy.id, keys);
    setImmediate(() => {
      this.due.delete(policy.id);
      this.refresh(policy, [...keys.values()], bindIdentity);
    });
  }
}
