/**
 * The cache: a `Source` that wraps another, and answers from memory, then from Redis, then from the directory. This
 * file wires its parts together. docs/internals/cache.md explains how cached values are invalidated.
 */

import type { Logger } from 'pino';
import { digest } from '../common/digest.js';
import type { Settings } from '../config/settings.js';
import type { Directory } from '../directory/directory.js';
import type { AttributeList } from '../directory/attribute-list.js';
import type { ReadValidity, ReadContext, Change, ServerInfo, Source } from '../directory/source.js';
import type { Dn, Scope } from '../ldap/dn.js';
import { DirgraphError } from '../common/errors.js';
import { openBlobStore, type BlobStore } from '../store/blob-store.js';
import type { Store } from '../store/store.js';
import { MemoryReadValidity } from './read-validity.js';
import { CachedDirectory } from './cached-directory.js';
import { dynamicGroupsOf } from './policies/dynamic-groups.js';
import { ttlByClass } from './policies/entry-policy.js';
import { Invalidator, type ChangeListener } from './invalidation/invalidator.js';
import { ClockCache } from './tiers/clock-cache.js';
import { createPartitionLookup } from './partition.js';
import { RedisTier } from './tiers/redis-tier.js';
import { TieredCache } from './tiers/tiered-cache.js';

export interface Cache extends Source {
  readonly blobStore: BlobStore;
  /** Makes a `ReadValidity` for one request. */
  validity(): ReadValidity;
  status(): { readonly lookupCounts: Readonly<TieredCache['lookupCounts']>; readonly bytes: number };
  /**
   * Resolves when both tiers are invalidated and the changes are in the journal. It never rejects: if Redis is
   * unavailable, the other replicas are notified when it returns.
   */
  invalidate(changes: readonly Change[]): Promise<void>;
  /** Invalidates these entries, or with no DN everything, on every replica. Rejects if Redis is unavailable. */
  flush(dn: Dn | undefined, scope: Scope): Promise<void>;
  /** Reports the invalidations of every replica, after they are applied here. A flush is reported as a `reset`. */
  watch(listener: ChangeListener): () => void;
  /** Waits briefly for pending writes to Redis. It closes neither the source nor the store. */
  close(): Promise<void>;
}

interface CacheOptions {
  readonly source: Source;
  readonly store: Store;
  readonly settings: Settings;
  readonly log: Logger;
  /** The attributes that the change feed reads of a changed entry. By default, all but the bulky ones. */
  readonly feedAttributes?: AttributeList;
}

/** The share of `cache.maxMemory` that goes to the blob store. The memory tier gets the rest. */
const BLOB_STORE_SHARE = 1 / 4;
const MIN_BLOB_STORE_BYTES = 32 * 1024 * 1024;
const CLOSE_TIMEOUT_MS = 2000;

export function openCache({ source, store: { shared }, settings, log, feedAttributes }: CacheOptions): Cache {
  const { serverInfo } = source;
  const { subschema } = serverInfo;
  const { enabled, maxMemory, staleIfError } = settings.cache;
  const entryTtl = ttlByClass(settings.cache.entryTtl, subschema);
  const bases = settings.cache.bases.map((text) => subschema.dn(text));
  const isCacheable = (dn: Dn): boolean => bases.length === 0 || bases.some((base) => dn.isWithin(base));
  const identityKey = identityKeyOf(serverInfo, settings);
  const dynamicGroups = dynamicGroupsOf(serverInfo);
  const hasFeed = source.watch !== undefined && settings.cache.watch !== 'off';

  let isClosed = false;
  let stopFeed: (() => void) | undefined;

  const memory = new ClockCache(maxMemory * (1 - BLOB_STORE_SHARE));
  const onReset = (): void => memory.clear();
  const invalidator = new Invalidator({
    serverInfo,
    store: shared,
    identityKey,
    feedAttributes,
    dynamicGroups,
    hasFeed,
    feed: source.feed,
    onLeaseReleased: (since) => source.feed?.onPeerStopped(since),
    onReset,
    log,
  });
  const { invalidationLog, journalFollower, listeners } = invalidator;
  const redis =
    shared && journalFollower && new RedisTier({ store: shared, journalFollower, subschema, staleIfError });
  const ready = Promise.all([journalFollower?.starting, hasFeed && followFeed()]);
  const tiers = new TieredCache({
    source,
    invalidationLog,
    memory,
    redis,
    journalFollower,
    staleIfError,
    ready,
  });
  const dependencies = {
    source,
    tiers,
    memory,
    invalidationLog,
    entryTtl,
    isCacheable,
    cachesAllBases: serverInfo.baseDns.every(isCacheable),
  };
  const context = {
    identityKey,
    subschema,
    invalidationLog,
    settings: settings.cache,
    entryTtl,
    dynamicGroups,
  };
  const partitionOf = createPartitionLookup(context, tiers, { vendor: serverInfo.vendor, feedAttributes });

  const unwatchCollisions = subschema.collisions.watch((dns) => {
    log.warn(
      { dns: dns.map(({ text }) => text) },
      'The directory holds two entries whose DNs were treated as the same name. They are distinguished by exact spelling from now on. Check ldap.vendor and schema.subschema, or rename one of them.',
    );
    void publish([{ kind: 'reset' }], false);
  });

  // Rises whenever a cached value may have been replaced: by an invalidation, or by a fresh read.
  const contentVersion = (): number => invalidationLog.version + tiers.freshReadCount;

  function open(readContext: ReadContext): Directory {
    if (!enabled || readContext.fresh) readContext.validity?.expireAt(0);
    return enabled
      ? new CachedDirectory(dependencies, partitionOf(readContext.bindIdentity), readContext)
      : source.open(readContext);
  }

  function publish(changes: readonly Change[], fromFeed: boolean): Promise<void> {
    // The values of an entry that must not be cached are left out of the journal too, since that is also in Redis.
    const published = changes.map((change) =>
      change.kind === 'reset' || (enabled && isCacheable(change.dn))
        ? change
        : { ...change, entry: undefined },
    );
    return invalidator.publish(published, fromFeed).catch(() => undefined);
  }

  async function flush(dn: Dn | undefined, scope: Scope): Promise<void> {
    try {
      await invalidator.publish([dn ? { kind: 'flush', dn, scope } : { kind: 'reset' }], false);
    } catch {
      throw new DirgraphError(
        'DIRECTORY_UNAVAILABLE',
        'Only this replica was flushed, as Redis cannot be reached to notify the others. Flush again when it is back.',
      );
    }
  }

  async function followFeed(): Promise<void> {
    // Wait until the feed is live. Watching it earlier would cause a reset, which empties every replica's cache.
    if (source.feed) await source.feed.start(feedAttributes);
    if (isClosed) return;
    stopFeed = source.watch?.((change) => {
      // A broken feed invalidates nothing: the directory is probably down, which is when the cache is needed most.
      // The feed sends another reset when it reconnects.
      if (change.kind === 'reset' && change.broken) invalidator.notifyOfGap();
      else void publish([change], true);
    });
  }

  return {
    serverInfo,
    blobStore: openBlobStore({
      shared,
      identity: identityKey,
      maxMemory: Math.max(MIN_BLOB_STORE_BYTES, Math.floor(maxMemory * BLOB_STORE_SHARE)),
    }),
    open,
    validity: () => new MemoryReadValidity(contentVersion),
    check: () => source.check(),
    invalidate: (changes) => publish(changes, false),
    flush,
    status: () => ({ lookupCounts: tiers.lookupCounts, bytes: memory.bytes }),
    watch(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
    async close() {
      isClosed = true;
      unwatchCollisions();
      stopFeed?.();
      tiers.close();
      const flushed = Promise.all([redis?.writeBehind.drain(), journalFollower?.close()]);
      let timer: NodeJS.Timeout | undefined;
      const timeout = new Promise((resolve) => (timer = setTimeout(resolve, CLOSE_TIMEOUT_MS).unref()));
      await Promise.race([flushed, timeout]).finally(() => clearTimeout(timer));
      memory.clear();
    },
  };
}

/**
 * The identity key, which is part of every cache key. It is equal for two gateways only if the same read gives both
 * the same entries, so that they can share cached values.
 */
function identityKeyOf({ identity, subschema, baseDns }: ServerInfo, { schema, ldap }: Settings): string {
  // Values are stored by DN key, so gateways that fold DNs differently must not read each other's values.
  const keyInputs = [
    subschema.folding.name,
    baseDns.map(({ key }) => key).sort(),
    subschema.tryDn(ldap.bindDn ?? '')?.key,
  ];
  return digest(JSON.stringify([identity, schema.binary, schema.subschema, keyInputs]));
}
