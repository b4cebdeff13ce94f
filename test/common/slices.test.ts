import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sortInSlices } from '../../src/common/slices.js';
import { times } from '../graph/support.js';

const byKey = (a: { key: number }, b: { key: number }) => a.key - b.key;

/** With many equal keys, to show that those keep their order. */
const shuffled = (length: number) =>
  fc.sample(fc.nat(500), { seed: length, numRuns: length }).map((key, index) => ({ key, index }));

test.each([0, 1, 2048, 2049, 4097, 20_001])('%i items are sorted as toSorted would', async (length) => {
  const items = length === 0 ? [] : shuffled(length);
  expect(await sortInSlices(items, byKey)).toEqual(items.toSorted(byKey));
});

test('a long sort lets other work in, however far it has got', async () => {
  const comparisons = [0];
  let turn = setImmediate(function next() {
    comparisons.push(0);
    turn = setImmediate(next);
  });
  const items = times(100_000, (n) => ({ key: (n * 7919) % 100_003 }));
  await sortInSlices(items, (a, b) => {
    comparisons[comparisons.length - 1]!++;
    return byKey(a, b);
  });
  clearImmediate(turn);
  expect(Math.max(...comparisons)).toBeLessThan(50_000);
});
