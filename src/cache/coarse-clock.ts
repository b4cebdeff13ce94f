let cachedTime: number | undefined;

function clear(): void {
  cachedTime = undefined;
}

/** `Date.now()`, read once for a run of code that waits for nothing. It costs more than a hit in memory does. */
export function now(): number {
  if (cachedTime === undefined) {
    cachedTime = Date.now();
    void Promise.resolve().then(clear);
  }
  return cachedTime;
}
