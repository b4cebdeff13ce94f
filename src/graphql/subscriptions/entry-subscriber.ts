/** One `entryChanged` subscription: it reads a shared view's events, and each event's entry with its own permissions. */

import { setTimeout as delay } from 'node:timers/promises';
import type { Warning } from '../../common/errors.js';
import { onAbort, unlessAborted } from '../../common/on-abort.js';
import type { Change } from '../../directory/source.js';
import type { SharedView, ViewReader } from '../../graph/subscriptions/shared-view.js';
import type {
  SubscriberContext,
  SubscriptionView,
  ViewEvent,
} from '../../graph/subscriptions/subscription-view.js';
import { MAX_TURN_MS } from '../../graph/subscriptions/turns.js';
import type { ViewQuery } from '../../graph/subscriptions/view-definition.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { RequestContext } from '../context.js';
import type { CheckedSubscriber, CredentialGroup } from './caller-checks.js';
import { isTransient, RETRY_DELAY_MS, type SubscriptionRoot } from './root.js';

export interface SubscriptionChange {
  readonly kind: Change['kind'];
  readonly dn?: Dn;
  readonly previousDn?: Dn | undefined;
  readonly entry?: Entry;
  /** These three are set only on a change from the change log. */
  readonly entryId?: string;
  readonly at?: string | undefined;
  readonly cursor?: string;
}

/** The root value of one event. Its fields must be resolved with `request`, whose permissions it was checked against. */
export interface SubscriptionEvent {
  readonly change: SubscriptionChange;
  readonly request: RequestContext;
}

interface Place {
  readonly shared: SharedView;
  readonly reader: ViewReader;
}

const RESET = { kind: 'reset' } as const;

export class EntrySubscriber implements CheckedSubscriber {
  private readonly credentialGroup: CredentialGroup;
  /** `Permissions.viewKey` when the subscriber joined its view. */
  private permissionsKey = '';
  /** Undefined after an outage, until the subscriber has joined a view again. */
  private place: Place | undefined;
  /** Events for this subscriber alone, which come before the view's. */
  private ownEvents: ViewEvent[] = [];
  /** The DN keys of entries that the view reported, but that were no longer visible when this subscriber read them. */
  private withheld: Set<string> | undefined;
  private isCheckDue = false;
  private failure: Error | undefined;
  private wake: (() => void) | undefined;

  constructor(
    readonly first: RequestContext,
    private readonly query: ViewQuery,
    private readonly root: SubscriptionRoot,
  ) {
    this.credentialGroup = root.services.callerChecks.add(this, root.signal);
    onAbort(root.signal, (reason) => this.fail(reason));
  }

  /** Resolves when the subscription is live: every later change to a visible entry gives an event. */
  async start(): Promise<void> {
    // A thousand subscribers may arrive together, and may then wait for the same list.
    const { turns } = this.root.services;
    await turns.run(() => this.join(this.first));
    await turns.run(() => undefined);
  }

  onChecked(result: Pick<RequestContext, 'permissions'> | undefined): void {
    if (result?.permissions.viewKey === this.permissionsKey) return;
    this.isCheckDue = true;
    this.wake?.();
  }

  /** `warnings` are added to each event. */
  async *events(warnings: readonly Warning[]): AsyncGenerator<SubscriptionEvent> {
    for (;;) {
      while (!this.hasWork()) await new Promise<void>((resolve) => (this.wake = resolve));
      let step = await this.step().catch((error: unknown) => this.recover(error));
      try {
        for (const warning of warnings) step?.event?.request.graph.warn(warning);
        if (step?.event) yield step.event;
      } finally {
        step?.endTurn();
        // A waiting generator keeps its variables, and with this one everything that the event read.
        // eslint-disable-next-line no-useless-assignment -- it frees the event
        step = undefined;
      }
    }
  }

  /** Throws once the subscription has ended. */
  private hasWork(): boolean {
    if (this.failure) throw this.failure;
    const { place } = this;
    return !place || this.isCheckDue || this.ownEvents.length > 0 || place.shared.hasWork(place.reader);
  }

  /** Authenticates the subscriber, and works out their next event, if any. The turn lasts while that is executed. */
  private async step(): Promise<{ event: SubscriptionEvent | undefined; endTurn: () => void }> {
    this.isCheckDue = false;
    // A change that arrives from now on may be later than the end of the caller's token or role.
    const end = this.place?.shared.end ?? 0;
    const caller = await this.credentialGroup.identify(this.first);
    const endTurn = await this.root.services.turns.take();
    try {
      const request = await this.first.reauthenticate(caller);
      const change = await this.nextChange(request, end);
      return { event: change && { change, request }, endTurn };
    } catch (error) {
      endTurn();
      throw error;
    }
  }

  private async nextChange(request: RequestContext, end: number): Promise<SubscriptionChange | undefined> {
    if (this.failure) throw this.failure;
    const { place } = this;
    if (!place || request.permissions.viewKey !== this.permissionsKey) {
      await this.rejoin(request);
      return undefined;
    }
    const { shared, reader } = place;
    const subscriber = this.contextOf(request);
    let event = this.ownEvents.shift() ?? shared.read(reader, end);
    if (!event) {
      const startedAt = performance.now();
      await unlessAborted(shared.translateNext(subscriber, end), this.root.signal);
      // After a long wait, as for a new list, the subscriber needs a new check and a new turn.
      if (this.place !== place || performance.now() - startedAt > MAX_TURN_MS) return undefined;
      event = shared.read(reader, end);
    }
    return event && this.withEntry(event, subscriber, shared.view);
  }

  /** Adds the entry as this subscriber sees it now. The view may have translated the change long ago. */
  private async withEntry(
    event: ViewEvent,
    subscriber: SubscriberContext,
    view: SubscriptionView,
  ): Promise<SubscriptionChange | undefined> {
    if (event.kind === 'reset') {
      this.withheld = undefined;
      return RESET;
    }
    const { kind, dn, previousDn } = event;
    const wasWithheld = this.withheld?.delete((previousDn ?? dn).key) === true;
    if (kind === 'deleted') return wasWithheld ? undefined : { kind, dn };
    const entry = await view.loadIfVisible(subscriber.graph, dn);
    // The entries that moved with this one have no events of their own.
    if (event.movesSubtree && (!entry || wasWithheld)) return this.withEntry(RESET, subscriber, view);
    if (entry)
      return wasWithheld ? { kind: 'added', dn: entry.dn, entry } : { kind, dn: entry.dn, previousDn, entry };
    // The subscriber keeps an entry that was only modified, until the change that took it away is reported.
    if ((kind !== 'modified' || wasWithheld) && !view.isReportedByDn(subscriber, dn))
      (this.withheld ??= new Set()).add(dn.key);
    return kind === 'moved' && !wasWithheld && previousDn ? { kind: 'deleted', dn: previousDn } : undefined;
  }

  /** Moves to the view for these permissions, and waits until it has caught up with the subscriber's place in it. */
  private async join(request: RequestContext): Promise<void> {
    if (this.failure) throw this.failure;
    const subscriber = this.contextOf(request);
    const shared = this.root.services.views.open(this.query, subscriber.access());
    this.permissionsKey = request.permissions.viewKey;
    if (shared === this.place?.shared) return;
    const reader = shared.addReader({ wake: () => this.wake?.(), fail: (error) => this.fail(error) });
    this.leave();
    this.place = { shared, reader };
    await this.catchUp(this.place, subscriber);
  }

  private async catchUp({ shared, reader }: Place, subscriber: SubscriberContext): Promise<void> {
    // Translating reads an entry as it is now. An earlier change could otherwise take the event of a later one.
    const { position } = reader;
    while (this.place?.reader === reader && shared.translatedEnd < position)
      await unlessAborted(shared.translateNext(subscriber, position), this.root.signal);
  }

  /** After an outage or a change of permissions, the subscriber's earlier events may be wrong, so they get a reset. */
  private async rejoin(request: RequestContext): Promise<void> {
    const former = this.place;
    const unread = former?.shared.unread(former.reader) ?? [];
    const own = this.ownEvents.filter(({ kind }) => kind !== 'reset');
    await this.join(request);
    // The new view has not seen the changes that were queued. A delete among them can no longer be checked.
    const written = (this.place === former ? [] : unread).flatMap((change): ViewEvent[] =>
      change.kind === 'added' || change.kind === 'modified' ? [{ kind: change.kind, dn: change.dn }] : [],
    );
    this.ownEvents = [RESET, ...own, ...written];
  }

  private async recover(error: unknown): Promise<undefined> {
    if (this.failure) throw this.failure;
    // A change that cannot be evaluated is lost. A reset reports that, once the directory is available again.
    this.leave();
    this.ownEvents = [];
    if (!isTransient(error)) throw error;
    await delay(RETRY_DELAY_MS, undefined, { ref: false });
    return undefined;
  }

  private contextOf(request: RequestContext): SubscriberContext {
    const { signal, services } = this.root;
    return {
      graph: request.graph,
      signal,
      isVisibleByDn: (dn) => request.isVisibleByDn(dn),
      access: () => services.viewAccess.accessFor(request.permissions, this.query),
    };
  }

  private leave(): void {
    this.place?.shared.removeReader(this.place.reader);
    this.place = undefined;
  }

  private fail(error: Error): void {
    this.failure ??= error;
    this.leave();
    this.wake?.();
  }
}
