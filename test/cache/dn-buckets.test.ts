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
