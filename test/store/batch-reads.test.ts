import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { batchReads } from '../../src/store/batch-reads.js';

/** A back end that records its calls, and answers with each key in upper case once `ready` has settled. */
function recorded(ready: () => Promise<unknown> = () => Promise.resolve()) {
  const calls: string[][] = [];
  const read = batchReads(async (keys) => {
    calls.push([...keys]);
    await ready();
    return keys.map((key) => key.toUpperCase());
  });
  return { calls, read };
}

test('the reads of one turn share a command, and each gets its own values', async () => {
  const { calls, read } = recorded();
  expect(await Promise.all([read(['a', 'b']), read([]), read(['c', 'a'])])).toEqual([
    ['A', 'B'],
    [],
    ['C', 'A'],
  ]);
  expect(calls).toEqual([['a', 'b', 'c', 'a']]);
});

test('a read never joins a command that has been sent', async () => {
  const { calls, read } = recorded(() => setImmediate().then(() => setImmediate()));
  const first = read(['a']);
  await setImmediate();
  expect(calls).toEqual([['a']]);
  await Promise.all([first, read(['a'])]);
  expect(calls).toEqual([['a'], ['a']]);
});

test('a failed command rejects all its reads, and is not remembered', async () => {
  const failure = new Error('Redis is unavailable.');
  const { calls, read } = recorded(() => (calls.length === 1 ? Promise.reject(failure) : Promise.resolve()));
  const rejected = { status: 'rejected', reason: failure };
  expect(await Promise.allSettled([read(['a']), read(['b'])])).toEqual([rejected, rejected]);
  expect(await read(['a'])).toEqual(['A']);
});
