/**
 * The Redis tier, which replicas share. It is only an optimisation, so any failure is a miss. A stored value consists
 * of the journal position and the time at which its read began, its warnings, the packed value and a checksum.
 */

import { digest } from '../../common/digest.js';
import type { Warning } from '../../common/errors.js';
import type { Subschema } from '../../ldap/subschema.js';
import type { JournalPosition } from '../../store/journal.js';
import { hasValidChecksum, addChecksum } from '../../store/checksum.js';
import type { StoreItem, SharedStore } from '../../store/shared-store.js';
import { Packer, Unpacker } from '../codec.js';
import { now } from '../coarse-clock.js';
import type { JournalFollower } from '../invalidation/journal-follower.js';
import type { CacheRecord, CachePolicy } from './cache-policy.js';
import type { VersionedValue } from './cache-record.js';
import { WriteBehind } from './write-behind.js';

/** A value with a larger heap size is not even packed: the result would exceed the store's own limit. */
const MAX_VALUE_BYTES = 128 * 1024 * 1024;

interface RedisTierOptions {
  readonly store: SharedStore;
  readonly journalFollower: JournalFollower;
  readonly subschema: Subschema;
  readonly staleIfError: number;
}

export class RedisTier {
  readonly writeBehind = new WriteBehind();
  private readonly options: RedisTierOptions;

  constructor(options: RedisTierOptions) {
    this.options = options;
  }

  async get<K, V>(
    policy: CachePolicy<K, V>,
    requested: readonly { key: K; cacheKey: string }[],
  ): Promise<(VersionedValue<V> | undefined)[]> {
    const { journalFollower, subschema } = this.options;
    const redisKeys = requested.map(({ cacheKey }) => redisKeyOf(policy.id, cacheKey));
    const buffers = await journalFollower.get(redisKeys);
    const epoch = journalFollower.position?.epoch;
    return requested.map(({ key }, index) => {
      const bytes = buffers[index];
      if (!hasValidChecksum(redisKeys[index] as string, bytes)) return undefined;
      const unpacker = new Unpacker(bytes, subschema);
      const version = journalFollower.versionAt({ epoch: unpacker.text(epoch), number: unpacker.number() });
      if (version === undefined) return undefined;
      // The replica that stored the value may have a clock that runs ahead of ours.
      const readAt = Math.min(unpacker.number(), now());
      const warnings = unpacker.json() as Warning[] | undefined;
      return { value: policy.unpack(unpacker, key), warnings, version, readAt };
    });
  }

  /**
   * Queues the records for Redis, and returns at once. Even the encoding is deferred, so that it delays no response.
   */
  put<K, V>(
    policy: CachePolicy<K, V>,
    records: readonly CacheRecord<V>[],
    { epoch, number }: JournalPosition,
  ): void {
    const { store, journalFollower, staleIfError } = this.options;
    // A record has its size already if the memory tier has stored it.
    const bytes = records.reduce((sum, { size, value }) => sum + (size || policy.size(value)), 0);
    // A failure is ignored here, because the store has already logged it.
    this.writeBehind.add(bytes, async () => {
      if (journalFollower.position?.epoch !== epoch) return;
      const items: StoreItem[] = [];
      for (const { cacheKey, value, warnings, readAt, expiresAt } of records) {
        const ttl = Math.floor(expiresAt + staleIfError - now());
        if (ttl <= 0 || (bytes > MAX_VALUE_BYTES && policy.size(value) > MAX_VALUE_BYTES)) continue;
        const key = redisKeyOf(policy.id, cacheKey);
        const packer = new Packer().text(epoch).number(number).number(readAt).json(warnings);
        policy.pack(value, packer);
        items.push({ key, value: addChecksum(key, packer.finish()), ttl });
      }
      await store.put(items);
    });
  }
}

function redisKeyOf(policyId: string, cacheKey: string): string {
  return `cache:${digest(`${policyId}\n${cacheKey}`)}`;
}
