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
import { EntryLists } from './entry-lists.js';
import { dynamicGroupsOf } from './policies/dynamic-groups.js';
import { ttlByClass } from './policies/entry-policy.js';
import { ChangeReader } from './invalidation/change-reader.js';
import { ChangeRecorder } from './invalidation/change-recorder.js';
import { FeedHandover } from './invalidation/feed-handover.js';
import { FeedLease } from './invalidation/feed-lease.js';
import { InvalidationLog } from './invalidation/invalidation-log.js';
import { Invalidator, type ChangeListener } from './invalidation/invalidator.js';
import { UnreadChanges } from './invalidation/unread-changes.js';
import { ClockCache } from './tiers/clock-cache.js';
import { createPartitionLookup } from './partition.js';
import { MemoryTier } from './tiers/memory-tier.js';
import { MissLoader } from './tiers/miss-loader.js';
import { RecordWriter } from './tiers/record-writer.js';
import { RedisTier } from './tiers/redis-tier.js';
import { TieredCache } from './tiers/tiered-cache.js';

export interface Cache extends Source {
  readonly blobStore: BlobStore;
  /** Makes a `ReadValidity` for one request. */
  validity(fresh?: boolean): ReadValidity;
  status(): { readonly lookupCounts: Readonly<TieredCache['lookupCounts']>; readonly bytes: number };
  /**
   * Counts the name index against `cache.maxMemory`, in place of its last size. Cached values make room for it. Returns
   * false, and changes nothing, if it would take more than half of the memory tier.
   */
  reserve(bytes: number): boolean;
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
  readonly store: Pick<Store, 'shared' | 'close'>;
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

  const invalidationLog = new InvalidationLog();
  const unreadChanges = new UnreadChanges(invalidationLog);
  const logs = { invalidationLog, unreadChanges };
  const entryLists = new EntryLists({ ...logs, freshReadCount: (): number => tiers.freshReadCount });
  const records = new ClockCache(maxMemory * (1 - BLOB_STORE_SHARE), () => entryLists.clear());
  const memberAttributes = subschema.definedAttributes(settings.schema.memberAttributes);
  const recorder = new ChangeRecorder({ ...logs, serverInfo, dynamicGroups, memberAttributes });
  const changeReader = new ChangeReader({ ...logs, source, feedAttributes, recorder });
  const { feed } = source;
  const handover = feed && shared && new FeedHandover(feed, shared);
  const leaseName = digest(serverInfo.baseDns.map((dn) => dn.key).join('\n'));
  const invalidator = new Invalidator({
    serverInfo,
    store: shared,
    identityKey,
    feedAttributes,
    invalidationLog,
    recorder,
    lease:
      shared && hasFeed
        ? new FeedLease({ name: leaseName, identityKey, feed, feedAttributes, handover })
        : undefined,
    onReset: () => records.clear(),
    log,
  });
  const { journalFollower, listeners } = invalidator;

  const memory = new MemoryTier({ ...logs, records, staleIfError });
  const redis =
    shared && journalFollower && new RedisTier({ store: shared, journalFollower, subschema, staleIfError });
  const writer = new RecordWriter({ ...logs, memory, redis });
  const missLoader = new MissLoader({
    ...logs,
    source,
    changeReader,
    journalFollower,
    memory,
    redis,
    writer,
  });
  const ready = Promise.all([journalFollower?.started, hasFeed && followFeed()]);
  const tiers = new TieredCache({ invalidationLog, memory, redis, missLoader, staleIfError, ready });
  const dependencies = {
    source,
    tiers,
    memory,
    records,
    entryLists,
    invalidationLog,
    entryTtl,
    isCacheable,
    cachesAllBases: serverInfo.baseDns.every(isCacheable),
  };
  const context = {
    identityKey,
    serverInfo,
    subschema,
    invalidationLog,
    settings: settings.cache,
    entryTtl,
    dynamicGroups,
    nestsMemberOf: !serverInfo.vendor.hasDirectMemberOf || dynamicGroups !== undefined,
  };
  const partitionOf = createPartitionLookup(context, writer, feedAttributes);

  const unwatchCollisions = subschema.collisions.watch((dns) => {
    log.warn(
      { dns: dns.map(({ text }) => text) },
      'The directory holds two entries whose DNs were treated as the same name. They are distinguished by exact spelling from now on. Check ldap.vendor and schema.subschema, or rename one of them.',
    );
    void publish([{ kind: 'reset' }], false);
  });

  const blobStore = openBlobStore({
    shared,
    identity: identityKey,
    maxMemory: Math.max(MIN_BLOB_STORE_BYTES, Math.floor(maxMemory * BLOB_STORE_SHARE)),
  });
  const state = { invalidationLog, tiers };

  function open(readContext: ReadContext): Directory {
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
      // When it reconnects, it reports what it missed or sends another reset.
      if (change.kind === 'reset' && change.broken) invalidator.notifyOfGap();
      else void publish([change], true);
    });
  }

  return {
    serverInfo,
    blobStore,
    open,
    validity: (fresh) => new MemoryReadValidity(state, enabled && !fresh && !records.isDisabled),
    check: () => source.check(),
    invalidate: (changes) => publish(changes, false),
    flush,
    status: () => ({ lookupCounts: tiers.lookupCounts, bytes: records.bytes }),
    reserve(bytes) {
      const fits = bytes <= (maxMemory * (1 - BLOB_STORE_SHARE)) / 2;
      if (fits) records.reserve(bytes);
      return fits;
    },
    watch(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
    async close() {
      isClosed = true;
      unwatchCollisions();
      tiers.close();
      // The feed is watched to the end, because the last checkpoint vouches for every change that it has reported.
      const flushed = Promise.all([redis?.writeBehind.drain(), journalFollower?.close()]);
      let timer: NodeJS.Timeout | undefined;
      const timeout = new Promise((resolve) => (timer = setTimeout(resolve, CLOSE_TIMEOUT_MS).unref()));
      await Promise.race([flushed, timeout]).finally(() => clearTimeout(timer));
      stopFeed?.();
      records.clear();
      blobStore.clearMemory();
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
