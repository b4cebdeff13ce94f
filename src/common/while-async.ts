import type { MaybePromise } from './maybe-promise.js';

/** Takes steps until one gives false. A loop, as warm steps are synchronous and may outnumber the stack's frames. */
export function whileAsync(step: () => MaybePromise<boolean>): MaybePromise<void> {
  for (;;) {
    const shouldContinue = step();
    if (shouldContinue instanceof Promise)
      return shouldContinue.then((again) => (again ? whileAsync(step) : undefined));
    if (!shouldContinue) return;
  }
}
