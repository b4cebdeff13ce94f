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

/** The updates by which an entry may enter a list: those of any entry, or of a group. Each has a bucket of its own. */
export type UpdateKind = keyof typeof UPDATE_BUCKETS;

const BUCKET_BITS = 16;
const BUCKET_COUNT = 2 ** BUCKET_BITS;
const UPDATE_BUCKETS = { any: 0, group: 1 };
const FIRST_DN_BUCKET = 2;

export class DnBuckets {
  private readonly versions = new Float64Array(BUCKET_COUNT);
  /** 1 for the bucket of an ancestor of any DN that a record depends on. */
  private readonly holdsAncestor = new Uint8Array(BUCKET_COUNT);
  /** The version of the last change that may concern any DN. */
  private anyDnVersion = 0;
  private lastParentKey = '';

  /** The buckets for a record to depend on. From now on, a change to a subtree around one of its DNs counts too. */
  register(dnKeys: readonly string[], updates: UpdateKind | undefined): number[] {
    for (const key of dnKeys) {
      const parentKey = key.slice(key.indexOf(',') + 1);
      if (parentKey === this.lastParentKey || parentKey === key) continue;
      for (const ancestor of suffixesOf(parentKey)) this.holdsAncestor[bucketOf(ancestor)] = 1;
      this.lastParentKey = parentKey;
    }
    return dnKeys.map(bucketOf).concat(updates ? UPDATE_BUCKETS[updates] : []);
  }

  recordEntry(key: string, version: number): void {
    this.versions[bucketOf(key)] = version;
  }

  recordSubtree(key: string, version: number): void {
    this.recordEntry(key, version);
    if (this.holdsAncestor[bucketOf(key)]) this.recordAny(version);
  }

  recordUpdate(version: number, mayBeGroup: boolean): void {
    this.versions[UPDATE_BUCKETS.any] = version;
    if (mayBeGroup) this.versions[UPDATE_BUCKETS.group] = version;
  }

  recordAny(version: number): void {
    this.anyDnVersion = version;
  }

  changedSince(version: number, buckets: Buckets): boolean {
    const { versions } = this;
    if (version < this.anyDnVersion) return true;
    if (typeof buckets === 'number')
      return (
        version <
        Math.max(versions[buckets >>> BUCKET_BITS] ?? 0, versions[buckets & (BUCKET_COUNT - 1)] ?? 0)
      );
    for (let at = 0; at < buckets.length; at++)
      if (version < (versions[buckets.charCodeAt(at)] ?? 0)) return true;
    return false;
  }
}

export function packBuckets(buckets: readonly number[]): Buckets {
  const [first, second = first] = buckets;
  if (first !== undefined && second !== undefined && buckets.length <= 2)
    return (first << BUCKET_BITS) | second;
  return buckets.map((bucket) => String.fromCharCode(bucket)).join('');
}

function bucketOf(key: string): number {
  return FIRST_DN_BUCKET + (crc32(key) % (BUCKET_COUNT - FIRST_DN_BUCKET));
}
