/** Gives an extension's subscription what `entryChanged` has: re-authentication, a bounded backlog and a context for each event. */

import { setTimeout as delay } from 'node:timers/promises';
import { defaultFieldResolver, type GraphQLField } from 'graphql';
import { DirgraphError, hasCode } from '../../common/errors.js';
import { onAbort, unlessAborted } from '../../common/on-abort.js';
import { ChangeQueue } from '../../graph/subscriptions/change-queue.js';
import type { RequestContext, ResolverContext } from '../context.js';
import type { SubscriptionRoot } from '../subscription.js';
import { contextOf } from './context.js';
import { createDirectory } from './directory.js';
import { extensionError, rethrow } from './errors.js';
import type { Context as PublicContext } from './types.js';

/** The root value of one event. As with `SubscriptionEvent`, its fields must be resolved with `request`. */
interface ExtensionEvent {
  readonly payload: unknown;
  readonly request: RequestContext;
}

const RETRY_DELAY_MS = 1000;

/** One subscriber's stream. Every way of ending it aborts `controller`, which releases all that it holds. */
class ExtensionSubscription {
  private readonly controller = new AbortController();
  /** The context of the latest authentication. */
  private latest: RequestContext;
  private backlog: unknown[] = [];
  /** Set when the extension's iterator has finished, with its error if it failed. */
  private outcome: { readonly error: unknown } | 'done' | undefined;
  private wake: (() => void) | undefined;

  constructor(
    private readonly first: RequestContext,
    signal: AbortSignal,
  ) {
    signal.throwIfAborted();
    this.latest = first;
    const stopListening = onAbort(signal, (reason) => this.end(reason));
    onAbort(this.controller.signal, stopListening);
  }

  /** The context for `subscribe`. An iterator may keep it for hours, so it always reads with the latest loaders and rules. */
  createContext(): PublicContext {
    const latest = (): RequestContext => this.latest;
    return {
      ...contextOf(this.first),
      directory: createDirectory(latest),
      get caller() {
        return contextOf(latest()).caller;
      },
      signal: this.controller.signal,
    };
  }

  start(source: AsyncIterable<unknown>): AsyncGenerator<ExtensionEvent> {
    const { signal } = this.controller;
    const iterator = source[Symbol.asyncIterator]();
    const stop = async (): Promise<unknown> => (this.outcome ? undefined : iterator.return?.());
    // The subscriber has gone or has another error, so there is nobody to report a failure to.
    const stopQuietly = (): void => void stop().catch(() => undefined);
    if (signal.aborted) stopQuietly();
    signal.throwIfAborted();
    onAbort(signal, stopQuietly);
    void this.fillBacklog(iterator);
    this.keepAuthenticating().catch((error: unknown) => this.end(error));
    return this.events();
  }

  end(reason: unknown): void {
    this.controller.abort(reason);
    this.backlog = [];
    this.wake?.();
  }

  /** Reads ahead of the subscriber. Otherwise an emitter's own queue would grow without limit behind a slow one. */
  private async fillBacklog(iterator: AsyncIterator<unknown>): Promise<void> {
    const max = this.first.graph.limits.subscriptionBacklog;
    try {
      for (let next = await iterator.next(); !next.done; next = await iterator.next()) {
        if (this.backlog.length >= max) {
          const message = `The subscription fell more than ${max} events behind, and has ended. Subscribe again and reload, or raise limits.subscriptionBacklog.`;
          this.end(new DirgraphError('LIMIT_EXCEEDED', message));
        }
        if (this.controller.signal.aborted) return;
        this.backlog.push(next.value);
        this.wake?.();
      }
      this.outcome = 'done';
    } catch (error) {
      this.outcome = { error };
    }
    this.wake?.();
  }

  /** Ends a quiet subscription too, once its credentials are no longer valid. */
  private async keepAuthenticating(): Promise<never> {
    // No change concerns this queue, so it only says when a check is due.
    const checks = new ChangeQueue({
      signal: this.controller.signal,
      watch: (listener) => this.first.watch(listener),
      concerns: () => false,
      hasFeed: false,
      max: 0,
    });
    for (;;) {
      await checks.next();
      this.latest = await this.reauthenticate();
    }
  }

  /** Waits out an outage. The events stay in the backlog meanwhile. */
  private async reauthenticate(): Promise<RequestContext> {
    const { signal } = this.controller;
    for (;;) {
      signal.throwIfAborted();
      try {
        const request = await unlessAborted(this.first.reauthenticate(), signal);
        // `subscribe` decided what to send for the first caller. An ended session may turn into an anonymous one.
        if (request.caller.key === this.first.caller.key) return request;
        throw new DirgraphError('UNAUTHENTICATED', 'The session that subscribed has ended. Log in again.');
      } catch (error) {
        if (!hasCode(error, 'DIRECTORY_UNAVAILABLE') && !hasCode(error, 'TIMEOUT')) throw error;
        await unlessAborted(delay(RETRY_DELAY_MS, undefined, { ref: false }), signal);
      }
    }
  }

  private async *events(): AsyncGenerator<ExtensionEvent> {
    try {
      for (;;) {
        this.controller.signal.throwIfAborted();
        if (this.backlog.length > 0) {
          const payload = this.backlog.shift();
          yield { payload, request: await this.reauthenticate() };
        } else if (this.outcome === 'done') return;
        else if (this.outcome) rethrow(this.outcome.error);
        else await new Promise<void>((resolve) => (this.wake = resolve));
      }
    } finally {
      this.end(undefined);
    }
  }
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}

/** Wraps a field of the Subscription type, whose `resolve` has been wrapped as any other of the extension's. */
export function wrapExtensionSubscription(field: GraphQLField<unknown, ResolverContext>): void {
  const { subscribe, resolve = defaultFieldResolver } = field;
  if (!subscribe) throw extensionError(`Subscription.${field.name} needs a subscribe function.`);
  field.resolve = (event, ...rest) => resolve((event as ExtensionEvent).payload, ...rest);
  field.subscribe = async (root, args, { dirgraph: request }, info) => {
    const subscription = new ExtensionSubscription(request, (root as SubscriptionRoot).signal);
    try {
      const source = await subscribe(undefined, args, subscription.createContext() as never, info);
      if (source instanceof Error) throw source;
      if (!isAsyncIterable(source))
        throw new TypeError(`${field.name}: subscribe must return an async iterable.`);
      return subscription.start(source);
    } catch (error) {
      subscription.end(error);
      return rethrow(error);
    }
  };
}
