/** Starts subscriptions, keeps count of them, and runs each event as an operation of its own. */
import { createSourceEventStream, execute, type ExecutionArgs, type ExecutionResult } from 'graphql';
import type { Settings } from '../../config/settings.js';
import type { SubscriptionEvent, SubscriptionRoot } from '../../graphql/subscription.js';
import { OperationContext } from '../request-context.js';
import { limitExceeded } from './limits.js';

/** The results never end: they throw, at the latest when `signal` aborts, which the caller must see to. */
export type Subscriber = (
  args: ExecutionArgs,
  signal: AbortSignal,
) => Promise<AsyncIterable<ExecutionResult> | ExecutionResult>;

async function* resultsOf(
  events: AsyncIterable<unknown>,
  args: ExecutionArgs,
): AsyncGenerator<ExecutionResult> {
  for await (const event of events) {
    const operation = (event as SubscriptionEvent).request;
    if (!(operation instanceof OperationContext))
      throw new TypeError('An event must come with its operation.');
    yield operation.finish(await execute({ ...args, rootValue: event, contextValue: operation.context }));
  }
}

export function createSubscriber({ limits, ldap, cache, hide }: Settings): Subscriber {
  const hasFeed = ldap.url.length > 0 && cache.watch !== 'off';
  let open = 0;
  return async (args, signal) => {
    signal.throwIfAborted();
    if (open >= limits.subscriptions) {
      throw limitExceeded(
        `The gateway holds ${limits.subscriptions} open subscriptions, and takes no more. Try again later, or raise limits.subscriptions.`,
      );
    }
    open++;
    signal.addEventListener('abort', () => open--);
    const rootValue: SubscriptionRoot = { signal, hasFeed, hidesSubtrees: hide.under.length > 0 };
    const events = await createSourceEventStream({ ...args, rootValue });
    return Symbol.asyncIterator in events ? resultsOf(events, args) : events;
  };
}
