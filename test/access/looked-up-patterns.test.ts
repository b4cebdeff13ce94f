import { expect, test, vi } from 'vitest';
import { LookedUpPatterns } from '../../src/access/looked-up-patterns.js';

test('a pattern is not taken for too slow because the process paused once', () => {
  const texts = ['orders'];
  const some = vi.spyOn(texts, 'some').mockImplementationOnce(() => {
    for (;;);
  });
  expect(new LookedUpPatterns().match(['^ord'], texts)).toBe(true);
  expect(some.mock.calls.length).toBeGreaterThan(1);
});
