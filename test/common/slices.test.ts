import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sortInSlices } from '../../src/common/slices.js';
import { Task } from '../../src/common/task.js';
import { times } from '../graph/support.js';

const byKey = (a: { key: number }, b: { key: number }) => a.key - b.key;

/** With many equal keys, to show that those keep their order. */
const shuffled = (length: number) =>
  fc.sample(fc.nat(500), { seed: length, numRuns: length }).map((key, index) => ({ key, index }));

test.each([0, 1, 2048, 2049, 4097, 20_001])('%i items are sorted as toSorted would', async (length) => {
  const items = length === 0 ? [] : shuffled(length);
  expect(await sortInSlices(new Task(), items, byKey)).toEqual(items.toSorted(byKey));
});

test('a long sort lets other work in, and stops when its task is aborted', async () => {
  const controller = new AbortController();
  setImmediate(() => controller.abort(new Error('ended')));
  const items = times(300_000, (n) => ({ key: (n * 7919) % 300_007 }));
  await expect(sortInSlices(new Task('', controller.signal), items, byKey)).rejects.toThrow('ended');
});
