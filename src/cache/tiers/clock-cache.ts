/**
 * The memory tier, which evicts by the CLOCK (second chance) algorithm. Records sit in a ring, and a hit sets a
 * record's reference bit. To make room, a hand goes round the ring: it clears a bit that is set, and evicts a record
 * whose bit is clear. That approximates LRU.
 *
 * PERF: unlike in an LRU list, a hit moves nothing. With lru-cache in its place, a warm query for a group of 200
 * loses 17% of its throughput.
 */

import { detachString } from '../../common/detach-string.js';
import { Dn } from '../../ldap/dn.js';
import { sizeOfText } from '../size-estimate.js';
import type { CacheRecord, ListView } from './cache-policy.js';

/** Where `getByDn` last found a DN's record. They are numbers, so they keep no evicted record in memory. */
const ringIndexHint = Dn.memo<number>();
const generationHint = Dn.memo<number>();

/**
 * The heap size of a record without its value: the object, its three times, and its places in the index and the ring.
 */
const RECORD_BYTES = 296;

/** Each stored record gets the next generation, so none is ever reused in a process, even by another cache. */
let lastGeneration = 0;

export class ClockCache {
  readonly isDisabled: boolean;
  /** By policy id, then by cache key. PERF: with two levels, a lookup concatenates no strings. */
  private readonly recordsByPolicy = new Map<string, Map<string, CacheRecord>>();
  private ring: (CacheRecord | undefined)[] = [];
  private freeIndexes: number[] = [];
  private hand = 0;
  private usedBytes = 0;
  private reservedBytes = 0;

  /** `onEviction` is called when records are dropped that no change has invalidated. */
  constructor(
    private readonly maxMemory: number,
    private readonly onEviction?: () => void,
  ) {
    this.isDisabled = maxMemory === 0;
  }

  get bytes(): number {
    return this.usedBytes + this.reservedBytes;
  }

  /** Sets aside this much of `maxMemory` in place of the last amount, and evicts records to make room. */
  reserve(bytes: number): void {
    this.reservedBytes = bytes;
    this.makeRoom(0);
  }

  get(policyId: string, cacheKey: string): CacheRecord | undefined {
    const record = this.recordsByPolicy.get(policyId)?.get(cacheKey);
    if (record) record.isReferenced = true;
    return record;
  }

  /**
   * The same as `get` with the DN's key.
   *
   * PERF: the `Dn` objects of a cached entry's links are looked up again and again, so each remembers its record's
   * ring index and generation, and skips the maps. The generation shows whether that index has been reused. Without
   * this, a warm query for a group of 200 loses 16% of its throughput.
   */
  getByDn(policyId: string, dn: Dn): CacheRecord | undefined {
    const hinted = this.ring[ringIndexHint.get(dn) ?? 0];
    if (hinted && hinted.generation === generationHint.get(dn) && hinted.policyId === policyId) {
      hinted.isReferenced = true;
      return hinted;
    }
    const record = this.get(policyId, dn.key);
    if (record) {
      ringIndexHint.set(dn, record.ringIndex);
      generationHint.set(dn, record.generation);
    }
    return record;
  }

  /**
   * Stores a record whose value takes `size` bytes. `sharedKey` is its cache key as a string that the value already
   * holds, which saves a copy.
   */
  set(record: CacheRecord, size: number, sharedKey?: string): void {
    const old = this.recordsByPolicy.get(record.policyId)?.get(record.cacheKey);
    if (old) this.delete(old);
    record.size = RECORD_BYTES + size + (record.cacheKey === sharedKey ? 0 : sizeOfText(record.cacheKey));
    if (record.size + this.reservedBytes > this.maxMemory) return;
    this.makeRoom(record.size);
    record.cacheKey = record.cacheKey === sharedKey ? sharedKey : detachString(record.cacheKey);
    record.generation = ++lastGeneration;
    record.ringIndex = this.freeIndexes.pop() ?? this.ring.length;
    this.ring[record.ringIndex] = record;
    this.usedBytes += record.size;
    const records = this.recordsByPolicy.get(record.policyId);
    if (records) records.set(record.cacheKey, record);
    else this.recordsByPolicy.set(record.policyId, new Map([[record.cacheKey, record]]));
  }

  delete(record: CacheRecord): void {
    if (!this.has(record)) return;
    this.ring[record.ringIndex] = undefined;
    this.freeIndexes.push(record.ringIndex);
    this.usedBytes -= record.size;
    const records = this.recordsByPolicy.get(record.policyId);
    if (records?.delete(record.cacheKey) && records.size === 0) this.recordsByPolicy.delete(record.policyId);
    dropView(record);
    record.dependentLists?.forEach(dropView);
  }

  clear(): void {
    this.onEviction?.();
    for (const record of this.ring) if (record) dropView(record);
    this.recordsByPolicy.clear();
    this.ring = [];
    this.freeIndexes = [];
    this.hand = this.usedBytes = 0;
  }

  /**
   * Attaches a view to a list. It is dropped when any of its entries is deleted, so it keeps no evicted entry alive.
   */
  setView(list: CacheRecord, view: ListView): void {
    dropView(list);
    if (!this.has(list)) return;
    list.view = view;
    for (const entryRecord of view.entryRecords) (entryRecord.dependentLists ??= new Set()).add(list);
  }

  private has(record: CacheRecord): boolean {
    return this.ring[record.ringIndex] === record;
  }

  private makeRoom(size: number): void {
    if (this.bytes + size > this.maxMemory) this.onEviction?.();
    while (this.bytes + size > this.maxMemory) this.advanceHand();
  }

  private advanceHand(): void {
    const record = this.ring[this.hand];
    this.hand = (this.hand + 1) % this.ring.length;
    if (record?.isReferenced) record.isReferenced = false;
    else if (record) this.delete(record);
  }
}

function dropView(list: CacheRecord): void {
  if (!list.view) return;
  for (const entryRecord of list.view.entryRecords) {
    if (entryRecord.dependentLists?.delete(list) && entryRecord.dependentLists.size === 0)
      entryRecord.dependentLists = undefined;
  }
  list.view = undefined;
}
