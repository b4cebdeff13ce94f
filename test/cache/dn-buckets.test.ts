import { expect, test } from 'vitest';
import { DnBuckets, packBuckets } from '../../src/cache/invalidation/dn-buckets.js';

test('a change shows in its bucket however many changes follow, and only to older records', () => {
  const buckets = new DnBuckets();
  const keyOf = (version: number) => `uid=u${version},dc=example`;
  const changedSince = (version: number, changedAt: number) =>
    buckets.changedSince(version, packBuckets(buckets.register([keyOf(changedAt)], undefined)));
  const missed: number[][] = [];
  for (let version = 1; version <= 5000; version++) {
    buckets.recordEntry(keyOf(version), version);
    for (const age of [0, 1, 999, 1000, 1001, 1999, 2000, 2100].filter((each) => each < version))
      if (!changedSince(version - age - 1, version - age)) missed.push([version, age]);
  }
  expect(missed).toEqual([]);
  expect(changedSince(5000, 5000)).toBe(false);
});

test('a deleted leaf that shares the bucket of an ancestor is not taken for it', () => {
  const buckets = new DnBuckets();
  const bucketOf = (key: string) => buckets.register([key], undefined)[0];
  const ancestor = 'ou=people,dc=example';
  const ada = packBuckets(buckets.register([`uid=ada,${ancestor}`], undefined));
  let n = 0;
  while (bucketOf(`uid=u${n},${ancestor}`) !== bucketOf(ancestor)) n++;

  buckets.recordSubtree(`uid=u${n},${ancestor}`, 1);
  expect(buckets.changedSince(0, ada)).toBe(false);
  buckets.recordSubtree(ancestor, 2);
  expect(buckets.changedSince(1, ada)).toBe(true);
});
