/**
 * The version of the last change in each bucket of a hash table of loose DN keys. A record that knows the buckets of the
 * DNs that it depends on is validated by comparing a few numbers. A change in one of them may concern another DN, and the
 * record is then validated in full.
 *
 * PERF: on a busy directory, each request validates every record that it reads. In full, that parses each link and looks
 * up each ancestor, and halves the throughput of a group of 200 during a job of deletes.
 */

import { crc32 } from 'node:zlib';
import { suffixesOf } from '../../ldap/dn-key.js';

const BUCKET_BITS = 16;
const BUCKET_COUNT = 2 ** BUCKET_BITS;

/** A record's buckets. One or two, as for a person and their manager, are packed into one integer. */
export type Buckets = number | readonly number[];

export class DnBuckets {
  private readonly versions = new Float64Array(BUCKET_COUNT);
  /** 1 for the bucket of an ancestor of any DN that a record depends on. */
  private readonly holdsAncestor = new Uint8Array(BUCKET_COUNT);
  /** The version of the last change that may concern any DN. */
  private anyDnVersion = 0;
  private lastParentKey = '';

  /** The buckets for a record that depends on these DNs. */
  bucketsFor(keys: readonly string[]): Buckets {
    const buckets = keys.map((key) => this.register(key));
    const [first, second = first] = buckets;
    return first === undefined || second === undefined || buckets.length > 2 ? buckets : (first << BUCKET_BITS) | second;
  }

  /** The bucket of a DN to depend on. From now on, a change to a subtree around that DN counts too. */
  register(key: string): number {
    const parentKey = key.slice(key.indexOf(',') + 1);
    if (parentKey !== this.lastParentKey && parentKey !== key) {
      for (const ancestor of suffixesOf(parentKey)) this.holdsAncestor[bucketOf(ancestor)] = 1;
      this.lastParentKey = parentKey;
    }
    return bucketOf(key);
  }

  recordEntry(key: string, version: number): void {
    this.versions[bucketOf(key)] = version;
  }

  recordSubtree(key: string, version: number): void {
    this.recordEntry(key, version);
    if (this.holdsAncestor[bucketOf(key)]) this.recordAny(version);
  }

  recordAny(version: number): void {
    this.anyDnVersion = version;
  }

  changedSince(version: number, buckets: Buckets): boolean {
    if (typeof buckets !== 'number') return this.anyChangedSince(version, buckets);
    const { versions } = this;
    return (
      version < this.anyDnVersion ||
      version < (versions[buckets >>> BUCKET_BITS] as number) ||
      version < (versions[buckets & (BUCKET_COUNT - 1)] as number)
    );
  }

  anyChangedSince(version: number, buckets: readonly number[]): boolean {
    if (version < this.anyDnVersion) return true;
    for (const bucket of buckets) if (version < (this.versions[bucket] as number)) return true;
    return false;
  }
}

function bucketOf(key: string): number {
  return crc32(key) % BUCKET_COUNT;
}
