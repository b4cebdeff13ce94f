/** Starts subscriptions within `limits.subscriptions`, and executes each event in a request context of its own. */
import { createSourceEventStream, execute, type ExecutionArgs } from 'graphql';
import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import type { SubscriptionEvent, SubscriptionRoot } from '../../graphql/subscription.js';
import { GatewayRequestContext } from '../request-context.js';
import { formatResult, maskErrors } from './errors.js';
import { limitExceeded } from './limits.js';
import type { GraphQLResponse, PipelineResult } from './types.js';

/**
 * A subscription counts as open until `signal` aborts, even if it failed to start, so the transport must abort it.
 * The stream ends only with an error, at the latest when `signal` aborts.
 */
export type Subscriber = (args: ExecutionArgs, signal: AbortSignal) => Promise<PipelineResult>;

/** GraphQL, section 6.2.3.2. */
async function* mapSourceToResponse(
  events: AsyncIterable<unknown>,
  args: ExecutionArgs,
  log: Logger,
): AsyncGenerator<GraphQLResponse> {
  try {
    for await (const event of events) {
      const context = (event as SubscriptionEvent).request;
      if (!(context instanceof GatewayRequestContext))
        throw new TypeError('A subscription event must carry its request context.');
      const result = await execute({ ...args, rootValue: event, contextValue: context.contextValue });
      yield formatResult(context.finish(result), log);
    }
  } catch (error) {
    yield { errors: maskErrors([error], log) };
  }
}

export function createSubscriber({ limits, ldap, cache, hide }: Settings, log: Logger): Subscriber {
  const hasFeed = ldap.url.length > 0 && cache.watch !== 'off';
  let openCount = 0;
  return async (args, signal) => {
    signal.throwIfAborted();
    if (openCount >= limits.subscriptions) {
      throw limitExceeded(
        `The gateway already has ${limits.subscriptions} open subscriptions. Try again later, or raise limits.subscriptions.`,
      );
    }
    openCount++;
    signal.addEventListener('abort', () => openCount--);
    const rootValue: SubscriptionRoot = { signal, hasFeed, hidesSubtrees: hide.under.length > 0 };
    const source = await createSourceEventStream({ ...args, rootValue });
    if (Symbol.asyncIterator in source) return { events: mapSourceToResponse(source, args, log) };
    // An error with a path comes from the resolver. Any other is in the variables.
    return source.errors?.[0]?.path ? { errors: maskErrors(source.errors, log) } : formatResult(source, log);
  };
}
