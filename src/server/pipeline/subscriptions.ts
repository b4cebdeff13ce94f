/** Starts subscriptions within `limits.subscriptions`, and executes each event in a request context of its own. */
import { createSourceEventStream, execute, type ExecutionArgs } from 'graphql';
import type { Logger } from 'pino';
import type { ResolverContext } from '../../graphql/context.js';
import { afterReload } from '../../graphql/subscriptions/after-reload.js';
import type { SubscriptionEvent } from '../../graphql/subscriptions/entry-subscriber.js';
import { contextOfEvent, GatewayRequestContext } from '../request-context.js';
import type { OpenSubscription } from '../subscription-slots.js';
import { formatResult, maskErrors } from './errors.js';
import { setEventId } from './event-ids.js';
import type { GraphQLResponse, PipelineResult } from './types.js';

/**
 * A subscription counts as open until `signal` aborts, even if it failed to start, so the transport must abort it.
 * The stream ends only with an error, at the latest when `signal` aborts.
 */
export type Subscriber = (
  args: ExecutionArgs,
  signal: AbortSignal,
  options?: { readonly isResumed: boolean },
) => Promise<PipelineResult>;

/** The event's own request context, with whatever plugins added to the subscription's. */
export function contextValueFor(context: GatewayRequestContext, original: ResolverContext): ResolverContext {
  // The fast path's context has only `dirgraph`.
  if (Object.keys(original).length === 1) return context.contextValue;
  context.extraContext = { ...original, ...context.extraContext };
  return { ...original, ...context.contextValue };
}

async function executeEvent(event: unknown, args: ExecutionArgs, log: Logger): Promise<GraphQLResponse> {
  // An extension's event has no `change`.
  const { request, change } = event as Partial<SubscriptionEvent>;
  const context = contextOfEvent({ request });
  const contextValue = contextValueFor(context, args.contextValue as ResolverContext);
  const result = await execute({ ...args, rootValue: event, contextValue });
  setEventId(result, change?.cursor);
  return formatResult(context.finish(result), log);
}

/**
 * GraphQL, section 6.2.3.2. It is not an async generator, because a waiting one keeps its last event, and with that
 * everything that the event read.
 */
function mapSourceToResponse(
  source: AsyncIterable<unknown>,
  args: ExecutionArgs,
  log: Logger,
): AsyncIterableIterator<GraphQLResponse> {
  const events = source[Symbol.asyncIterator]();
  async function close(): Promise<IteratorReturnResult<undefined>> {
    await events.return?.();
    return { done: true, value: undefined };
  }
  return {
    async next() {
      try {
        const next = await events.next();
        return next.done ? next : { done: false, value: await executeEvent(next.value, args, log) };
      } catch (error) {
        await close();
        return { done: false, value: { errors: maskErrors([error], log) } };
      }
    },
    return: close,
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

export function createSubscriber(openSubscription: OpenSubscription, log: Logger): Subscriber {
  return async (args, signal, options) => {
    const rootValue = { ...openSubscription(signal), ...options };
    const source = await createSourceEventStream({ ...args, rootValue });
    if (Symbol.asyncIterator in source) {
      const { dirgraph } = args.contextValue as ResolverContext;
      // This context lasts as long as the subscription, and each event reads with another.
      if (dirgraph instanceof GatewayRequestContext) dirgraph.resetLoaders();
      return {
        events: mapSourceToResponse(options?.isResumed ? afterReload(source, dirgraph) : source, args, log),
      };
    }
    // An error with a path comes from the resolver. Any other is in the variables.
    return source.errors?.[0]?.path ? { errors: maskErrors(source.errors, log) } : formatResult(source, log);
  };
}
