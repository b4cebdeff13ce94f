import type { MaybePromise } from './maybe-promise.js';

/**
 * Calls `step` until it gives false. It loops and does not recurse, as many synchronous steps could overflow the
 * stack.
 */
export function whileAsync(step: () => MaybePromise<boolean>): MaybePromise<void> {
  for (;;) {
    const shouldContinue = step();
    if (shouldContinue instanceof Promise)
      return shouldContinue.then((again) => (again ? whileAsync(step) : undefined));
    if (!shouldContinue) return;
  }
}
