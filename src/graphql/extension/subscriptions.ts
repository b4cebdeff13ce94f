/** Gives an extension's subscription what `entryChanged` has: re-authentication, a bounded backlog and a context for each event. */

import { setTimeout as delay } from 'node:timers/promises';
import { defaultFieldResolver, type GraphQLField } from 'graphql';
import { DirgraphError } from '../../common/errors.js';
import { onAbort, unlessAborted } from '../../common/on-abort.js';
import type { RequestContext, ResolverContext } from '../context.js';
import type { CheckedSubscriber, CredentialGroup } from '../subscriptions/caller-checks.js';
import {
  isTransient,
  RETRY_DELAY_MS,
  type SubscriptionRoot,
  type SubscriptionServices,
} from '../subscriptions/root.js';
import { contextOf } from './context.js';
import { createDirectory } from './directory.js';
import { extensionError, rethrow } from './errors.js';
import type { Context as PublicContext, Directory as PublicDirectory } from './types.js';

/** The root value of one event. As with `SubscriptionEvent`, its fields must be resolved with `request`. */
interface ExtensionEvent {
  readonly payload: unknown;
  readonly request: RequestContext;
}

const extensionStreams = new WeakSet<AsyncIterable<unknown>>();

export function isExtensionStream(source: AsyncIterable<unknown>): boolean {
  return extensionStreams.has(source);
}

/** One subscriber's stream. Every way of ending it aborts `controller`, which releases all that it holds. */
class ExtensionSubscription implements CheckedSubscriber {
  private readonly controller = new AbortController();
  private readonly services: SubscriptionServices;
  private readonly credentialGroup: CredentialGroup;
  /** The context that `subscribe` reads with. */
  private latest: RequestContext;
  /** The renewal of `latest`, and `changeCount` when it was asked for. Undefined once a check has made it outdated. */
  private renewal: { readonly changeCount: number; readonly done: Promise<void> } | undefined;
  private isRenewing = false;
  private backlog: unknown[] = [];
  /** Set when the extension's iterator has finished, with its error if it failed. */
  private outcome: { readonly error: unknown } | 'done' | undefined;
  private wake: (() => void) | undefined;

  constructor(
    readonly first: RequestContext,
    { signal, services }: SubscriptionRoot,
  ) {
    signal.throwIfAborted();
    this.services = services;
    this.latest = first;
    this.renewal = { changeCount: services.callerChecks.changeCount, done: Promise.resolve() };
    this.credentialGroup = services.callerChecks.add(this, this.controller.signal);
    const stopListening = onAbort(signal, (reason) => this.end(reason));
    onAbort(this.controller.signal, stopListening);
  }

  /** The context for `subscribe`. An iterator may keep it for hours, so it always reads with current loaders and rules. */
  createContext(): PublicContext {
    const latest = (): RequestContext => this.latest;
    const renew = (): Promise<void> => this.renewIfOutdated();
    return {
      ...contextOf(this.first),
      directory: withRenewal(createDirectory(latest), renew),
      get caller() {
        const { caller } = contextOf(latest());
        const roles = (): Promise<string[]> =>
          renew().then(async () => [...(await latest().permissions.roles())]);
        return caller && { ...caller, roles };
      },
      signal: this.controller.signal,
    };
  }

  /** Ends a quiet subscription too, once its credentials are no longer valid. */
  onChecked(result: Pick<RequestContext, 'caller'> | undefined): void {
    if (this.isRenewing) return;
    this.renewal = undefined;
    // A failure has ended the subscription with its error.
    if (result?.caller.key !== this.first.caller.key) this.renewIfOutdated().catch(() => undefined);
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
    const events = this.events();
    extensionStreams.add(events);
    return events;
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

  /** Renews `latest` only when it is used, so that a change costs nothing in a subscription that reads nothing. */
  private renewIfOutdated(): Promise<void> {
    const { changeCount } = this.services.callerChecks;
    if (this.renewal?.changeCount !== changeCount)
      this.renewal = { changeCount, done: this.renew(this.renewal?.done) };
    return this.renewal.done;
  }

  private async renew(previous: Promise<void> | undefined): Promise<void> {
    await previous;
    this.isRenewing = true;
    try {
      const { request, endTurn } = await this.reauthenticate();
      endTurn();
      this.latest = request;
    } catch (error) {
      this.end(error);
      throw error;
    } finally {
      this.isRenewing = false;
    }
  }

  /** Gives a new context, in a turn that the caller must end. It waits out an outage, while events stay in the backlog. */
  private async reauthenticate(): Promise<{ request: RequestContext; endTurn: () => void }> {
    const { signal } = this.controller;
    for (;;) {
      signal.throwIfAborted();
      let endTurn: (() => void) | undefined;
      try {
        const caller = await unlessAborted(this.credentialGroup.identify(this.first), signal);
        endTurn = await this.services.turns.take();
        const request = await unlessAborted(this.first.reauthenticate(caller), signal);
        // `subscribe` decided what to send for the first caller. An ended session may turn into an anonymous one.
        if (request.caller.key === this.first.caller.key) return { request, endTurn };
        throw new DirgraphError('UNAUTHENTICATED', 'The session that subscribed has ended. Log in again.');
      } catch (error) {
        endTurn?.();
        if (!isTransient(error)) throw error;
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
          const { request, endTurn } = await this.reauthenticate();
          try {
            yield { payload, request };
          } finally {
            endTurn();
          }
        } else if (this.outcome === 'done') return;
        else if (this.outcome) rethrow(this.outcome.error);
        else await new Promise<void>((resolve) => (this.wake = resolve));
      }
    } finally {
      this.end(undefined);
    }
  }
}

/** The same directory, but each read first waits for `renew`. */
function withRenewal(directory: PublicDirectory, renew: () => Promise<void>): PublicDirectory {
  return {
    ...directory,
    entry: (...args) => renew().then(() => directory.entry(...args)),
    person: (...args) => renew().then(() => directory.person(...args)),
    group: (...args) => renew().then(() => directory.group(...args)),
    people: (...args) => renew().then(() => directory.people(...args)),
    groups: (...args) => renew().then(() => directory.groups(...args)),
    members: (...args) => renew().then(() => directory.members(...args)),
    inGroup: (...args) => renew().then(() => directory.inGroup(...args)),
    values: (...args) => renew().then(() => directory.values(...args)),
  };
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
    const subscription = new ExtensionSubscription(request, root as SubscriptionRoot);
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
