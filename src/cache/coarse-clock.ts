let cachedTime: number | undefined;

function clear(): void {
  cachedTime = undefined;
}

/**
 * `Date.now()`, cached until the current synchronous code has finished.
 *
 * PERF: `Date.now()` costs more than a memory hit. Without this, a warm query for a group of 200 loses 4% of its
 * throughput.
 */
export function now(): number {
  if (cachedTime === undefined) {
    cachedTime = Date.now();
    void Promise.resolve().then(clear);
  }
  return cachedTime;
}
