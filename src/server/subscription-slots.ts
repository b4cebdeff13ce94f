/** `limits.subscriptions`: one count for a gateway, whichever transport or host server starts the subscription. */
import { onAbort } from '../common/on-abort.js';
import type { Settings } from '../config/settings.js';
import type { SubscriptionRoot, SubscriptionServices } from '../graphql/subscriptions/root.js';
import { limitExceeded } from './pipeline/limits.js';

/**
 * Takes a slot until `signal` aborts, and returns the root value to start the subscription with. Throws
 * `LIMIT_EXCEEDED` if no slot is free.
 */
export type OpenSubscription = (signal: AbortSignal) => SubscriptionRoot;

export function createSubscriptionSlots(
  { limits }: Settings,
  services: SubscriptionServices,
): OpenSubscription {
  let openCount = 0;
  return (signal) => {
    signal.throwIfAborted();
    if (openCount >= limits.subscriptions) {
      throw limitExceeded(
        `The gateway already has ${limits.subscriptions} open subscriptions. Try again later, or raise limits.subscriptions.`,
      );
    }
    openCount++;
    onAbort(signal, () => openCount--);
    return { signal, services };
  };
}
