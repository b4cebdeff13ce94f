/**
 * The version of the last change in each bucket of a hash table of loose DN keys. A record that knows the buckets of the
 * DNs that it depends on is validated by comparing a few numbers. A change in one of them may concern another DN, and the
 * record is then validated in full.
 *
 * PERF: on a busy directory, each request validates every record that it reads. In full, that parses each link and looks
 * up each ancestor.
 */

import { crc32 } from 'node:zlib';
import { suffixesOf } from '../../ldap/dn-key.js';

/** A set of buckets, one in each UTF-16 code unit. One or two, as for a person and their manager, make one integer. */
export type Buckets = number | string;

/** Updates that may affect a value whatever their DN: those of any entry, or of a group. Each has a bucket of its own. */
export type UpdateKind = keyof typeof UPDATE_BUCKETS;

const BUCKET_BITS = 16;
const BUCKET_COUNT = 2 ** BUCKET_BITS;
const UPDATE_BUCKETS = { any: 0, group: 1 };
const FIRST_DN_BUCKET = 2;
/** A deleted leaf whose hash equals an ancestor's forces a full validation of every record, so that must be rare. */
const ANCESTOR_HASH_COUNT = 2 ** 22;
/** The set of recently changed buckets has between this many and twice as many. */
const MIN_RECENT_BUCKETS = 1000;

/** A set of the integers below `limit`, as one bit each. */
class BitSet {
  size = 0;
  private readonly bits: Int32Array;

  constructor(limit: number) {
    this.bits = new Int32Array(limit / 32);
  }

  has(value: number): boolean {
    return ((this.bits[value >>> 5] as number) & (1 << value)) !== 0;
  }

  add(value: number): void {
    if (!this.has(value)) this.size++;
    this.bits[value >>> 5] = (this.bits[value >>> 5] as number) | (1 << value);
  }
}

/** The buckets that have changed after one version. */
class ChangedBuckets extends BitSet {
  constructor(readonly after: number) {
    super(BUCKET_COUNT);
  }
}

export class DnBuckets {
  private readonly versions = new Float64Array(BUCKET_COUNT);
  /** PERF: most buckets are ruled out by this set, whose 8 kB stay in the CPU's cache. `versions` takes 512 kB. */
  private recent = new ChangedBuckets(0);
  /** Began later than `recent`, and takes its place on reaching `MIN_RECENT_BUCKETS`. */
  private nextRecent = new ChangedBuckets(0);
  /** The hashes of the ancestors of every DN that a record depends on. */
  private readonly ancestors = new BitSet(ANCESTOR_HASH_COUNT);
  /** The version of the last change that may concern any DN. */
  private anyDnVersion = 0;
  private lastParentKey = '';

  /** The buckets for a record to depend on. From now on, a change to a subtree around one of its DNs counts too. */
  register(dnKeys: readonly string[], updates: UpdateKind | undefined): number[] {
    for (const key of dnKeys) {
      const parentKey = key.slice(key.indexOf(',') + 1);
      if (parentKey === this.lastParentKey || parentKey === key) continue;
      for (const ancestor of suffixesOf(parentKey)) this.ancestors.add(ancestorHashOf(ancestor));
      this.lastParentKey = parentKey;
    }
    return dnKeys.map(bucketOf).concat(updates ? UPDATE_BUCKETS[updates] : []);
  }

  recordEntry(key: string, version: number): void {
    this.record(bucketOf(key), version);
  }

  recordSubtree(key: string, version: number): void {
    this.recordEntry(key, version);
    if (this.ancestors.has(ancestorHashOf(key))) this.recordAny(version);
  }

  recordUpdate(version: number, mayBeGroup: boolean): void {
    this.record(UPDATE_BUCKETS.any, version);
    if (mayBeGroup) this.record(UPDATE_BUCKETS.group, version);
  }

  recordAny(version: number): void {
    this.anyDnVersion = version;
  }

  changedSince(version: number, buckets: Buckets): boolean {
    if (version < this.anyDnVersion) return true;
    if (typeof buckets === 'number')
      return (
        this.hasChanged(buckets >>> BUCKET_BITS, version) ||
        this.hasChanged(buckets & (BUCKET_COUNT - 1), version)
      );
    for (let at = 0; at < buckets.length; at++)
      if (this.hasChanged(buckets.charCodeAt(at), version)) return true;
    return false;
  }

  private hasChanged(bucket: number, version: number): boolean {
    const { recent } = this;
    return (version < recent.after || recent.has(bucket)) && version < (this.versions[bucket] ?? 0);
  }

  private record(bucket: number, version: number): void {
    this.versions[bucket] = version;
    this.recent.add(bucket);
    this.nextRecent.add(bucket);
    if (this.nextRecent.size >= MIN_RECENT_BUCKETS)
      [this.recent, this.nextRecent] = [this.nextRecent, new ChangedBuckets(version)];
  }
}

export function packBuckets(buckets: readonly number[]): Buckets {
  const [first, second = first] = buckets;
  if (first !== undefined && second !== undefined && buckets.length <= 2)
    return (first << BUCKET_BITS) | second;
  return buckets.map((bucket) => String.fromCharCode(bucket)).join('');
}

function ancestorHashOf(key: string): number {
  return crc32(key) % ANCESTOR_HASH_COUNT;
}

function bucketOf(key: string): number {
  return FIRST_DN_BUCKET + (crc32(key) % (BUCKET_COUNT - FIRST_DN_BUCKET));
}
