import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { WriteBehind } from '../../src/cache/tiers/write-behind.js';
import { FairQueue } from '../../src/common/fair-queue.js';
import { Task } from '../../src/common/task.js';
import { Throttle } from '../../src/common/throttle.js';
import { PositionSorter } from '../../src/graph/paging/position-sorter.js';
import { ByteQuota } from '../../src/server/http/byte-quota.js';

describe('a fair queue', () => {
  const queueOf = (concurrency = 1, maxWaiting = 100) =>
    new FairQueue({ what: 'jobs', concurrency, perCaller: 1, maxWaiting });
  const from = (callerKey: string, signal?: AbortSignal) => ({ callerKey, owner: {}, signal });

  test('lets callers take turns', async () => {
    const [queue, order] = [queueOf(), [] as string[]];
    await Promise.all(
      [...'aaaabb'].map((caller) =>
        queue.run(from(caller), async () => void order.push(await nextTurn(caller))),
      ),
    );
    expect(order.join('')).toBe('ababaa');
  });

  test('keeps a slot for a second caller', () => {
    const queue = queueOf(2);
    expect([...'aab'].map((caller) => queue.slotFor(from(caller)).tryAcquire())).toEqual([true, false, true]);
  });

  test('refuses the caller that has too many waiting, and no other', async () => {
    const queue = queueOf(1, 4);
    const results = await Promise.allSettled(
      [...'aaaab'].map((caller) => queue.run(from(caller), () => nextTurn())),
    );
    expect(results.map((result) => result.status === 'rejected' && result.reason.code)).toEqual([
      false,
      false,
      false,
      'OVERLOADED',
      false,
    ]);
  });

  test('never refuses an owner that is alone', async () => {
    const [queue, applicant] = [queueOf(1, 2), from('a')];
    expect(
      await Promise.all(Array.from({ length: 50 }, () => queue.run(applicant, () => nextTurn(1)))),
    ).toHaveLength(50);
  });

  test('frees the place of work that is aborted while it waits', async () => {
    const [queue, controller] = [queueOf(), new AbortController()];
    const held = queue.slotFor(from('a'));
    held.tryAcquire();
    const waiting = queue.run(from('b', controller.signal), () => nextTurn());
    controller.abort(new Error('gone'));
    await expect(waiting).rejects.toThrow('gone');
    held.release();
    await nextTurn();
    expect(queue.slotFor(from('b')).tryAcquire()).toBe(true);
  });
});

test('time slices go to callers in turn, and then to their requests', async () => {
  const [one, two, other] = [new Task('a'), new Task('a'), new Task('b')];
  const order: string[] = [];
  const waits = [one, one, one, two, other].map((task) =>
    task.nextSlice().then(() => order.push(task === one ? '1' : task === two ? '2' : 'b')),
  );
  await Promise.all(waits);
  expect(order.join('')).toBe('1b211');
});

test('a throttle starts work in order, while less than its capacity is in flight', async () => {
  const throttle = new Throttle(new Task(), 10);
  let [inFlight, most] = [0, 0];
  const started: number[] = [];
  const work = async (n: number) => {
    started.push(n);
    most = Math.max(most, ++inFlight);
    await nextTurn();
    inFlight--;
  };
  const numbers = Array.from({ length: 20 }, (_none, n) => n);
  await Promise.all(numbers.map((n) => throttle.run(4, () => work(n))));
  expect([most, started]).toEqual([3, numbers]);
});

test('writes to a Redis that has fallen behind are dropped, until it catches up', async () => {
  const writeBehind = new WriteBehind();
  let written = 0;
  const add = () => writeBehind.add(2 ** 20, async () => void written++);
  for (let n = 0; n < 1000; n++) add();
  await writeBehind.drain();
  expect(written).toBe(33);
  add();
  await writeBehind.drain();
  expect(written).toBe(34);
});

test('a byte quota evicts the oldest allocation of the client that holds most', () => {
  const [quota, evicted] = [new ByteQuota(100), [] as string[]];
  const hold = (name: string, bytes: number) =>
    quota.add({ bytes: 0, clientKey: name[0]!, evict: () => evicted.push(name) }, bytes);
  hold('a1', 20);
  hold('b1', 25);
  hold('b2', 25);
  hold('c1', 30);
  expect(evicted).toEqual([]);
  hold('d1', 10);
  hold('c2', 25);
  expect(evicted).toEqual(['b1', 'c1']);
});

test.each([0, 100, 16_384, 60_000])(
  '%i positions come out of the external sort as from toSorted',
  async (length) => {
    const keys = length === 0 ? [] : fc.sample(fc.nat(500), { seed: length, numRuns: length });
    const positions = keys.map((key, n) => ({ keys: [key, null], dn: `cn="${n}` }));
    type Position = { keys: readonly unknown[] };
    for (const compare of [(a: Position, b: Position) => Number(a.keys[0]) - Number(b.keys[0]), undefined]) {
      const sorter = new PositionSorter(new Task(), compare);
      for (let start = 0; start < length; start += 1000)
        await sorter.add(positions.slice(start, start + 1000));
      expect(JSON.stringify([...(await sorter.finish())])).toBe(
        JSON.stringify(compare ? positions.toSorted(compare) : positions),
      );
    }
  },
);
