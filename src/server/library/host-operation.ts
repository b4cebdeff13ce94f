/**
 * One operation of a host server: the state behind its `HostContext`. Nothing is done until a field needs the
 * directory. A query or a mutation then has one `HostRequest`, and a subscription has one for each event.
 */

import { type GraphQLResolveInfo, OperationTypeNode, type ResponsePath } from 'graphql';
import { DirgraphError, type Warning } from '../../common/errors.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { afterReload } from '../../graphql/subscriptions/after-reload.js';
import type { SubscriptionEvent } from '../../graphql/subscriptions/entry-subscriber.js';
import type { SubscriptionRoot } from '../../graphql/subscriptions/root.js';
import { withTimeout } from '../pipeline/timeout.js';
import { childController, ResumableStream } from '../reload/resumable-stream.js';
import { contextOfEvent, type GatewayRequestContext } from '../request-context.js';
import { Warnings } from '../warnings.js';
import { createEventStream } from './event-stream.js';
import { createErrorConverter, type ToHostError } from './host-errors.js';
import { HostRequest } from './host-request.js';
import { createLocalRequest, type LocalCall, type LocalServices } from './local-request.js';
import { OperationAborted } from './work-tracker.js';

/**
 * A host's own subscription may read the directory at any time, such as to filter its events. Those reads share a
 * request context, and so the caller's permissions, for this long.
 */
const MAX_REUSE_MS = 1000;

/**
 * The last event of a subscription that failed. Its root field throws the error, which every server turns into a
 * result. They differ in what they do with an iterator that throws.
 */
export class FailedEvent {
  constructor(readonly error: Error) {}
}

/** An executor makes a new path object for each root field that it runs, so this one identifies that run. */
export function rootPathOf({ path }: GraphQLResolveInfo): ResponsePath {
  let root = path;
  while (root.prev) root = root.prev;
  return root;
}

export class HostOperation {
  readonly toHostError: ToHostError;
  private isSubscription = false;
  private hasEnded = false;
  private current: HostRequest | undefined;
  /** The request of the gateway's own latest event, until the host starts to execute that event. */
  private nextEvent: HostRequest | undefined;
  private readonly requestsByEvent = new WeakMap<ResponsePath, HostRequest>();
  /** The warnings of the requests that `current` has replaced. */
  private earlierWarnings = new Warnings();
  /** The context that was opened last, for what needs one but reads nothing. */
  latestContext: GatewayRequestContext | undefined;

  constructor(
    private readonly call: LocalCall,
    private readonly currentServices: () => LocalServices,
  ) {
    this.toHostError = createErrorConverter(currentServices().log);
  }

  /** The request that the host's own resolvers read the directory with. */
  request(): HostRequest {
    const { current } = this;
    if (current && !(this.isSubscription && current.isIdleAfter(MAX_REUSE_MS))) return current;
    return this.startRequest();
  }

  /** The request that a field of the gateway's schema is resolved with. */
  requestFor(info: GraphQLResolveInfo): HostRequest {
    if (info.operation.operation !== OperationTypeNode.SUBSCRIPTION) return this.request();
    this.isSubscription = true;
    const event = rootPathOf(info);
    let request = this.requestsByEvent.get(event);
    if (!request) {
      request = this.nextEvent ?? this.startRequest();
      this.nextEvent = undefined;
      this.requestsByEvent.set(event, request);
    }
    return request;
  }

  warnings(): Warning[] {
    const warnings = new Warnings();
    for (const each of [...this.earlierWarnings.list(), ...(this.current?.warnings() ?? [])])
      warnings.add(each);
    return warnings.list();
  }

  /** Forgets the last event of a subscription, so that the next gets new loaders, permissions and warnings. */
  resetForNextEvent(): void {
    this.isSubscription = true;
    this.current = undefined;
    this.earlierWarnings = new Warnings();
  }

  /** Stops the work in flight, and refuses more. */
  end(): void {
    this.hasEnded = true;
    this.current?.abort();
  }

  /** Starts one of the gateway's subscriptions. `start` is its field's `subscribe` function. */
  async subscribe(
    start: (root: SubscriptionRoot, context: GatewayRequestContext) => unknown,
  ): Promise<AsyncIterable<unknown>> {
    const services = this.currentServices();
    let controller: AbortController | undefined;
    const openSource = (
      opened: AbortController,
      isResumed: boolean,
    ): Promise<AsyncIterable<SubscriptionEvent>> => {
      const current = this.currentServices();
      const open = async (): Promise<AsyncIterable<SubscriptionEvent>> => {
        const context = await this.openContext(opened, current);
        const root = { ...current.runtime.openSubscription(opened.signal), isResumed };
        const source = await start(root, context);
        if (source instanceof Error) throw source;
        const events = source as AsyncIterable<unknown>;
        return (isResumed ? afterReload(events, context) : events) as AsyncIterable<SubscriptionEvent>;
      };
      return current.inFlight.track(withTimeout(open(), opened, current.settings.limits));
    };
    try {
      services.tracker.requireOpen();
      controller = services.tracker.addSubscription(this.call.signal);
      const first = childController(controller.signal);
      const source = new ResumableStream<SubscriptionEvent>({
        listeners: services.reloadListeners,
        signal: controller.signal,
        first: { events: await openSource(first, false), controller: first },
        isOutdated: this.currentServices() !== services,
        restart: (next) => openSource(next, true),
        fromError(error) {
          throw error;
        },
      });
      return createEventStream<SubscriptionEvent, unknown>(source, controller, {
        fromEvent: (event) => this.beginEvent(event),
        fromError: (error) => new FailedEvent(this.toHostError(error)),
      });
    } catch (error) {
      controller?.abort(new OperationAborted());
      throw this.toHostError(error);
    }
  }

  /** An event is resolved with the context whose permissions it was checked against. */
  private beginEvent(event: SubscriptionEvent): SubscriptionEvent {
    const context = contextOfEvent(event);
    this.resetForNextEvent();
    this.latestContext = context;
    this.current = this.nextEvent = new HostRequest(() => context, this.call.signal, this.currentServices());
    return event;
  }

  private startRequest(): HostRequest {
    if (this.hasEnded) throw new OperationAborted();
    const services = this.currentServices();
    services.tracker.requireOpen();
    for (const warning of this.current?.warnings() ?? []) this.earlierWarnings.add(warning);
    const open = (controller: AbortController): MaybePromise<GatewayRequestContext> =>
      this.openContext(controller, services);
    return (this.current = new HostRequest(open, this.call.signal, services));
  }

  private openContext(
    controller: AbortController,
    services: LocalServices,
  ): MaybePromise<GatewayRequestContext> {
    const { runtime } = services;
    return andThen(createLocalRequest(this.call, controller, services), (request) => {
      if (!runtime.authenticator.isAllowed(request.caller)) {
        throw new DirgraphError(
          'UNAUTHENTICATED',
          'The directory is closed to anonymous callers. Sign in, or allow them with auth.anonymous: true.',
        );
      }
      return andThen(runtime.createContext(request), (context) => (this.latestContext = context));
    });
  }
}
