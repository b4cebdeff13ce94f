/** The `Directory` through which one request reads the cache. A read that memory can answer returns synchronously. */

import { distinctBy } from '../common/lists.js';
import type { Directory, SearchResult, ValueLookup, ReadResult, Search } from '../directory/directory.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { AttributeList } from '../directory/attribute-list.js';
import type { ReadContext, Source } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import type { InvalidationLog } from './invalidation/invalidation-log.js';
import { type CachedList, rowOf } from './policies/cached-list.js';
import type { ListPolicy } from './policies/list-policies.js';
import type { ClockCache } from './tiers/clock-cache.js';
import { now } from './coarse-clock.js';
import type { EntryLists } from './entry-lists.js';
import type { Partition } from './partition.js';
import type { CachePolicy, CacheRecord } from './tiers/cache-policy.js';
import type { MemoryTier } from './tiers/memory-tier.js';
import type { TieredCache } from './tiers/tiered-cache.js';

interface CachedDirectoryDependencies {
  readonly source: Source;
  readonly tiers: TieredCache;
  readonly memory: MemoryTier;
  readonly records: ClockCache;
  readonly entryLists: EntryLists;
  readonly invalidationLog: InvalidationLog;
  readonly entryTtl: (entry: Entry) => number;
  /** Whether `cache.bases` allows this DN and its subtree to be cached. */
  readonly isCacheable: (dn: Dn) => boolean;
  /** Whether it allows every base DN. A value lookup searches them all, so it is cached only then. */
  readonly cachesAllBases: boolean;
}

export class CachedDirectory implements Directory {
  private readonly dependencies: CachedDirectoryDependencies;
  private readonly partition: Partition;
  private readonly readContext: ReadContext;

  constructor(dependencies: CachedDirectoryDependencies, partition: Partition, readContext: ReadContext) {
    this.dependencies = dependencies;
    this.partition = partition;
    this.readContext = readContext;
  }

  peek(dn: Dn, attributeList: AttributeList): ReadResult | undefined {
    if (this.readContext.fresh) return undefined;
    const policy = this.partition.entries(attributeList);
    const record = this.dependencies.tiers.peek(policy, dn, now(), this.readContext.bindIdentity);
    return record && this.recordHit(policy, dn, record);
  }

  read(
    dns: readonly Dn[],
    attributeList: AttributeList,
    noCache = false,
  ): MaybePromise<readonly ReadResult[]> {
    if (noCache) return this.readWithoutCaching(dns, attributeList);
    if (this.readContext.fresh) return this.load(dns, attributeList);
    const policy = this.partition.entries(attributeList);
    const records: CacheRecord<ReadResult>[] = [];
    for (const dn of dns) {
      const record = this.dependencies.tiers.peek(policy, dn, now(), this.readContext.bindIdentity);
      if (record === undefined) return this.load(dns, attributeList);
      records.push(record);
    }
    return records.map((record, index) => this.recordHit(policy, dns[index] as Dn, record));
  }

  readAll(dns: readonly Dn[], attributeList: AttributeList): MaybePromise<readonly Entry[] | undefined> {
    const { tiers, records, entryLists } = this.dependencies;
    const { fresh, validity, bindIdentity, trace } = this.readContext;
    // A caller's partition is invalidated as a whole, which these lists do not follow.
    if (fresh || validity || bindIdentity || records.isDisabled || !this.dependencies.cachesAllBases)
      return undefined;
    const policy = this.partition.entries(attributeList);
    if (trace) trace.cache.memory++;
    return entryLists.get(dns, {
      policyId: policy.id,
      hasBackLinks: dns[0] !== undefined && policy.hasBackLinks(dns[0]),
      peek: (dn) => tiers.peek(policy, dn, now(), undefined),
      load: (missing) => tiers.load(policy, missing, this.readContext),
    });
  }

  peekByValues(lookup: ValueLookup, value: Value): readonly Entry[] | undefined {
    return this.peekList(this.partition.valueLookups(lookup), value)?.entries;
  }

  findByValues(lookup: ValueLookup, values: readonly Value[]): MaybePromise<readonly (readonly Entry[])[]> {
    if (!this.dependencies.cachesAllBases) return this.uncached().findByValues(lookup, values);
    const policy = this.partition.valueLookups(lookup);
    const cached = values.map((value) => this.peekList(policy, value)?.entries);
    if (cached.every((entries) => entries !== undefined)) return cached;
    const missing = values.filter((_, index) => cached[index] === undefined);
    return this.loadLists(policy, missing, this.readContext).then((loaded) => {
      let next = 0;
      return cached.map((entries) => entries ?? (loaded[next++] as SearchResult).entries);
    });
  }

  search(search: Search): MaybePromise<SearchResult> {
    const { controls = [], deref = 'never' } = search.options ?? {};
    if (controls.length > 0 || deref !== 'never' || !this.dependencies.isCacheable(search.base)) {
      return this.uncached().search(search);
    }
    const policy = this.partition.searches(search);
    if (search.scan && search.scope !== 'base') this.partition.recordScan(search);
    return (
      this.peekList(policy, search) ??
      this.loadLists(policy, [search], this.readContext).then(([result]) => result as SearchResult)
    );
  }

  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null> {
    return this.uncached().compare(dn, attribute, value);
  }

  /** The directory beneath the cache. A request that reads it cannot vouch for its results later. */
  private uncached(): Directory {
    this.readContext.validity?.expireAt(0);
    return this.dependencies.source.open(this.readContext);
  }

  /** Counts a memory hit, repeats the record's warnings to this request, and returns its value. */
  private recordHit<K, V>(policy: CachePolicy<K, V>, key: K, record: CacheRecord<V>): V {
    const { trace, warn, validity } = this.readContext;
    if (validity) this.addDependency(policy, key, record);
    this.dependencies.tiers.lookupCounts.memory++;
    if (trace) trace.cache.memory++;
    if (record.warnings && warn) for (const warning of record.warnings) warn(warning);
    return record.value;
  }

  /** Makes the request's `ReadValidity` depend on a record. */
  private addDependency<K, V>(policy: CachePolicy<K, V>, key: K, record: CacheRecord): void {
    const { validity } = this.readContext;
    validity?.expireAt(record.refreshAt);
    validity?.dependOn(this.dependencies.memory.readOf(policy, key, record));
  }

  /**
   * Reads a later page of a long list without storing its entries, which would evict those that are in demand. An
   * entry is taken from a cached scan's rows if that scan has the same attribute list.
   */
  private readWithoutCaching(
    dns: readonly Dn[],
    attributeList: AttributeList,
  ): MaybePromise<readonly ReadResult[]> {
    const { memory, entryTtl } = this.dependencies;
    this.readContext.validity?.expireAt(0);
    const scans = this.readContext.fresh ? [] : this.partition.recentScans(attributeList);
    // Not through `peek`: refreshing a whole scan for the sake of one page would cost more than it saves.
    const usable = scans.flatMap((scan) => {
      const record = memory.get(this.partition.searches(scan), scan);
      return record && now() < record.expiresAt && record.value.warnings.length === 0 ? { scan, record } : [];
    });
    const rows = dns.map((dn) => {
      for (const { scan, record } of usable) {
        const row = rowOf(record.value, dn);
        if (!row || now() >= record.readAt + entryTtl(row)) continue;
        this.recordHit(this.partition.searches(scan), scan, record);
        return row;
      }
      return undefined;
    });
    const missing = dns.filter((_dn, index) => !rows[index]);
    return andThen(
      missing.length > 0 ? this.uncached().read(missing, attributeList, true) : [],
      (results) => {
        let next = 0;
        return rows.map((row) => row ?? (results[next++] as ReadResult));
      },
    );
  }

  private async load(dns: readonly Dn[], attributeList: AttributeList): Promise<ReadResult[]> {
    const { tiers, isCacheable } = this.dependencies;
    const outside = dns.filter((dn) => !isCacheable(dn));
    if (outside.length === 0)
      return (await tiers.load(this.partition.entries(attributeList), dns, this.readContext)).map(
        ({ value }) => value,
      );
    const [records, results] = await Promise.all([
      tiers.load(this.partition.entries(attributeList), dns.filter(isCacheable), this.readContext),
      // Started inside a promise, so that a synchronous throw does not leave a rejection of `tiers.load` unhandled.
      Promise.resolve().then(() => this.uncached().read(outside, attributeList)),
    ]);
    let [nextCached, nextUncached] = [0, 0];
    return dns.map(
      (dn) => (isCacheable(dn) ? records[nextCached++]?.value : results[nextUncached++]) as ReadResult,
    );
  }

  private peekList<K>(policy: ListPolicy<K>, key: K): SearchResult | undefined {
    if (this.readContext.fresh) return undefined;
    const record = this.dependencies.tiers.peek(policy, key, now(), this.readContext.bindIdentity);
    const result = record && this.assembleFromMemory(record, policy.attributeList);
    if (!result) return undefined;
    this.recordHit(policy, key, record);
    if (this.readContext.validity && record.view) {
      const entryPolicy = this.partition.entries(policy.attributeList);
      const { dns } = record.value;
      record.view.entryRecords.forEach((entry, index) =>
        this.addDependency(entryPolicy, dns[index] as Dn, entry),
      );
    }
    return result;
  }

  /**
   * Joins a cached list of DNs with its cached entries. Undefined unless all are valid and in memory. The result is
   * kept as the list's view, so it is the same object for as long as the entries are the same.
   */
  private assembleFromMemory(
    list: CacheRecord<CachedList>,
    attributeList: AttributeList,
  ): SearchResult | undefined {
    const { tiers, records, invalidationLog } = this.dependencies;
    if (list.value.result) return list.value.result;
    const { version } = invalidationLog;
    if (list.view?.version === version && now() < list.view.validUntil) return list.view.result;

    const policy = this.partition.entries(attributeList);
    const entryRecords: CacheRecord<ReadResult>[] = [];
    let validUntil = Infinity;
    for (const dn of list.value.dns) {
      const entryRecord = tiers.peek(policy, dn, now(), this.readContext.bindIdentity);
      if (!(entryRecord?.value instanceof Entry)) return undefined;
      entryRecords.push(entryRecord);
      validUntil = Math.min(validUntil, entryRecord.refreshAt);
    }
    // The view is still right: `ClockCache` drops a view when any of its entries is replaced.
    if (list.view) return Object.assign(list.view, { validUntil, version }).result;
    const result = toSearchResult(
      list.value,
      entryRecords.map(({ value }) => value as Entry),
    );
    records.setView(list, { result, entryRecords, validUntil, version });
    return result;
  }

  private async loadLists<K>(
    policy: ListPolicy<K>,
    keys: readonly K[],
    readContext: ReadContext,
  ): Promise<SearchResult[]> {
    const { tiers } = this.dependencies;
    const lists = (await tiers.load(policy, keys, readContext)).map(({ value }) => value);
    const dns = distinctBy(
      lists.flatMap((list) => (list.result ? [] : list.dns)),
      ({ key }) => key,
    );
    const records =
      dns.length > 0 ? await tiers.load(this.partition.entries(policy.attributeList), dns, readContext) : [];
    const results = new Map(records.map(({ cacheKey, value }) => [cacheKey, value]));

    const assembled = lists.map((list, index) => {
      const inMemory = tiers.peek(policy, keys[index] as K, now(), this.readContext.bindIdentity);
      const view =
        inMemory?.value.dns === list.dns
          ? this.assembleFromMemory(inMemory, policy.attributeList)
          : undefined;
      if (view ?? list.result) return view ?? list.result;
      const entries = list.dns.map((dn) => results.get(dn.key));
      return entries.every((entry) => entry instanceof Entry) ? toSearchResult(list, entries) : undefined;
    });

    // One of a list's entries no longer exists, though no change was reported. Read that list again from the
    // directory.
    const outdated = keys.filter((_, index) => assembled[index] === undefined);
    const reloaded =
      outdated.length > 0 ? await this.loadLists(policy, outdated, { ...readContext, fresh: true }) : [];
    let next = 0;
    return assembled.map((result) => result ?? (reloaded[next++] as SearchResult));
  }
}

function toSearchResult({ more, referrals, warnings }: CachedList, entries: readonly Entry[]): SearchResult {
  return { entries, more, referrals, warnings };
}
