/** The cache as one call sees it. What memory can answer is answered with no promise. */

import type { Directory, SearchResult, ValueLookup, ReadResult, Search } from '../directory/directory.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { AttributeList } from '../directory/attribute-list.js';
import type { ReadContext, Source } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import type { InvalidationLog } from './invalidation/invalidation-log.js';
import { type CachedList, type ListPolicy, rowOf } from './policies/list-policies.js';
import type { MemoryTier } from './tiers/memory-tier.js';
import { now } from './coarse-clock.js';
import type { Partition } from './partition.js';
import type { CacheRecord } from './tiers/cache-policy.js';
import type { TieredCache } from './tiers/tiered-cache.js';

interface DirectoryParts {
  readonly source: Source;
  readonly tiers: TieredCache;
  readonly memory: MemoryTier;
  readonly invalidationLog: InvalidationLog;
  readonly entryTtl: (entry: Entry) => number;
  /** Whether `cache.bases` lets all that lies under this DN be cached. */
  readonly covers: (dn: Dn) => boolean;
  /** Likewise for all base DNs, which is where holders are looked for. */
  readonly coversAll: boolean;
}

export class CachedDirectory implements Directory {
  private readonly parts: DirectoryParts;
  private readonly partition: Partition;
  private readonly readContext: ReadContext;

  constructor(parts: DirectoryParts, partition: Partition, readContext: ReadContext) {
    this.parts = parts;
    this.partition = partition;
    this.readContext = readContext;
  }

  peek(dn: Dn, attributeList: AttributeList): ReadResult | undefined {
    if (this.readContext.fresh) return undefined;
    const slot = this.parts.tiers.peek(
      this.partition.entries(attributeList),
      dn,
      now(),
      this.readContext.bindIdentity,
    );
    return slot && this.hit(slot);
  }

  read(
    dns: readonly Dn[],
    attributeList: AttributeList,
    noCache = false,
  ): MaybePromise<readonly ReadResult[]> {
    if (noCache) return this.readPassing(dns, attributeList);
    if (this.readContext.fresh) return this.load(dns, attributeList);
    const table = this.partition.entries(attributeList);
    const slots: CacheRecord<ReadResult>[] = [];
    for (const dn of dns) {
      const slot = this.parts.tiers.peek(table, dn, now(), this.readContext.bindIdentity);
      if (slot === undefined) return this.load(dns, attributeList);
      slots.push(slot);
    }
    return slots.map((slot) => this.hit(slot));
  }

  peekByValues(lookup: ValueLookup, value: Value): readonly Entry[] | undefined {
    return this.peekList(this.partition.holders(lookup), value)?.entries;
  }

  findByValues(lookup: ValueLookup, values: readonly Value[]): MaybePromise<readonly (readonly Entry[])[]> {
    if (!this.parts.coversAll) return this.direct().findByValues(lookup, values);
    const table = this.partition.holders(lookup);
    const known = values.map((value) => this.peekList(table, value)?.entries);
    if (known.every((entries) => entries !== undefined)) return known;
    const unknown = values.filter((_, index) => known[index] === undefined);
    return this.loadLists(table, unknown, this.readContext).then((found) => {
      let next = 0;
      return known.map((entries) => entries ?? (found[next++] as SearchResult).entries);
    });
  }

  search(search: Search): MaybePromise<SearchResult> {
    const { controls = [], deref = 'never' } = search.options ?? {};
    if (controls.length > 0 || deref !== 'never' || !this.parts.covers(search.base)) {
      return this.direct().search(search);
    }
    const table = this.partition.searches(search);
    if (search.scan && search.scope !== 'base') this.partition.noteScan(search);
    return (
      this.peekList(table, search) ??
      this.loadLists(table, [search], this.readContext).then(([found]) => found as SearchResult)
    );
  }

  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null> {
    return this.direct().compare(dn, attribute, value);
  }

  private direct(): Directory {
    this.readContext.validity?.expireAt(0);
    return this.parts.source.open(this.readContext);
  }

  private hit<A>(slot: CacheRecord<A>): A {
    const { trace, warn, validity } = this.readContext;
    validity?.expireAt(Math.min(slot.refreshAt, slot.view?.until ?? Infinity));
    this.parts.tiers.lookupCounts.memory++;
    if (trace) trace.cache.memory++;
    if (slot.warnings && warn) for (const warning of slot.warnings) warn(warning);
    return slot.answer;
  }

  /** The pages of a long walk. The scan that listed them may have brought all that they need. */
  private readPassing(dns: readonly Dn[], attributeList: AttributeList): MaybePromise<readonly ReadResult[]> {
    const { tiers, entryTtl } = this.parts;
    this.readContext.validity?.expireAt(0);
    const scans = this.readContext.fresh ? [] : this.partition.scansOf(attributeList);
    // Refreshing a whole scan for the sake of one page would cost more than it saves.
    const slots = scans
      .flatMap((scan) => tiers.recall(this.partition.searches(scan), scan) ?? [])
      .filter(({ expiresAt, answer }) => now() < expiresAt && answer.warnings.length === 0);
    const rows = dns.map((dn) => {
      for (const slot of slots) {
        const row = rowOf(slot.answer, dn);
        if (!row || now() >= slot.readAt + entryTtl(row)) continue;
        this.hit(slot);
        return row;
      }
      return undefined;
    });
    const unknown = dns.filter((_dn, index) => !rows[index]);
    return andThen(unknown.length > 0 ? this.direct().read(unknown, attributeList, true) : [], (results) => {
      let next = 0;
      return rows.map((row) => row ?? (results[next++] as ReadResult));
    });
  }

  private async load(dns: readonly Dn[], attributeList: AttributeList): Promise<ReadResult[]> {
    const { tiers, covers } = this.parts;
    const outside = dns.filter((dn) => !covers(dn));
    if (outside.length === 0)
      return (await tiers.load(this.partition.entries(attributeList), dns, this.readContext)).map(
        ({ answer }) => answer,
      );
    const [slots, results] = await Promise.all([
      tiers.load(this.partition.entries(attributeList), dns.filter(covers), this.readContext),
      // Started inside a promise, so that a throw leaves no rejection of the other unhandled.
      Promise.resolve().then(() => this.direct().read(outside, attributeList)),
    ]);
    let [cached, direct] = [0, 0];
    return dns.map((dn) => (covers(dn) ? slots[cached++]?.answer : results[direct++]) as ReadResult);
  }

  private peekList<Q>(table: ListPolicy<Q>, question: Q): SearchResult | undefined {
    if (this.readContext.fresh) return undefined;
    const slot = this.parts.tiers.peek(table, question, now(), this.readContext.bindIdentity);
    const found = slot && this.viewOf(slot, table.attributeList);
    if (found) this.hit(slot);
    return found;
  }

  /** The list with its entries, if all are in memory: the same object for as long as they are the same. */
  private viewOf(list: CacheRecord<CachedList>, attributeList: AttributeList): SearchResult | undefined {
    const { tiers, memory, invalidationLog } = this.parts;
    if (list.answer.found) return list.answer.found;
    if (list.view?.clock === invalidationLog.clock && now() < list.view.until) return list.view.found;

    const table = this.partition.entries(attributeList);
    const parts: CacheRecord<ReadResult>[] = [];
    let until = Infinity;
    for (const dn of list.answer.dns) {
      const part = tiers.peek(table, dn, now(), this.readContext.bindIdentity);
      if (!(part?.answer instanceof Entry)) return undefined;
      parts.push(part);
      until = Math.min(until, part.refreshAt);
    }
    // Had any part been replaced, the view would have gone with it.
    if (list.view) return Object.assign(list.view, { until, clock: invalidationLog.clock }).found;
    const found = foundOf(
      list.answer,
      parts.map(({ answer }) => answer as Entry),
    );
    memory.setView(list, { found, parts, until, clock: invalidationLog.clock });
    return found;
  }

  private async loadLists<Q>(
    table: ListPolicy<Q>,
    questions: readonly Q[],
    readContext: ReadContext,
  ): Promise<SearchResult[]> {
    const { tiers } = this.parts;
    const lists = (await tiers.load(table, questions, readContext)).map(({ answer }) => answer);
    const dns = [
      ...new Map(lists.flatMap((list) => (list.found ? [] : list.dns)).map((dn) => [dn.key, dn])).values(),
    ];
    const slots =
      dns.length > 0 ? await tiers.load(this.partition.entries(table.attributeList), dns, readContext) : [];
    const results = new Map(slots.map(({ key, answer }) => [key, answer]));

    const gathered = lists.map((list, index) => {
      const kept = tiers.peek(table, questions[index] as Q, now(), this.readContext.bindIdentity);
      const view = kept?.answer.dns === list.dns ? this.viewOf(kept, table.attributeList) : undefined;
      if (view ?? list.found) return view ?? list.found;
      const entries = list.dns.map((dn) => results.get(dn.key));
      return entries.every((entry) => entry instanceof Entry) ? foundOf(list, entries) : undefined;
    });

    // An entry has gone without our hearing of it, so its list is out of date.
    const outdated = questions.filter((_, index) => gathered[index] === undefined);
    const again =
      outdated.length > 0 ? await this.loadLists(table, outdated, { ...readContext, fresh: true }) : [];
    let next = 0;
    return gathered.map((found) => found ?? (again[next++] as SearchResult));
  }
}

function foundOf({ more, referrals, warnings }: CachedList, entries: readonly Entry[]): SearchResult {
  return { entries, more, referrals, warnings };
}
