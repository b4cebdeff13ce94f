/** Runs a subscription that has no shared view: whenever it is woken, it authenticates and asks for the next event. */

import { setTimeout as delay } from 'node:timers/promises';
import { onAbort } from '../../common/on-abort.js';
import type { RequestContext } from '../context.js';
import type { CheckedSubscriber, CredentialGroup } from './caller-checks.js';
import { isTransient, RETRY_DELAY_MS, type SubscriptionRoot } from './root.js';

export class SubscriberLoop implements CheckedSubscriber {
  private readonly credentialGroup: CredentialGroup;
  private permissionsKey: string;
  private isDue = false;
  private resume: (() => void) | undefined;

  constructor(
    readonly first: RequestContext,
    private readonly root: SubscriptionRoot,
  ) {
    this.permissionsKey = first.permissions.viewKey;
    this.credentialGroup = root.services.callerChecks.add(this, root.signal);
    onAbort(root.signal, () => this.wake());
  }

  wake(): void {
    this.isDue = true;
    this.resume?.();
  }

  onChecked(result: Pick<RequestContext, 'permissions'> | undefined): void {
    if (result?.permissions.viewKey !== this.permissionsKey) this.wake();
  }

  /**
   * `next` gets a new request context each time, and must call `wake` if it has more to do. After an outage it is called
   * again, so a call that fails must change nothing.
   */
  async *events<Change>(
    next: (request: RequestContext) => Promise<Change | undefined>,
  ): AsyncGenerator<{ change: Change; request: RequestContext }> {
    const { signal, services } = this.root;
    for (;;) {
      while (!this.isDue) await new Promise<void>((resolve) => (this.resume = resolve));
      signal.throwIfAborted();
      this.isDue = false;
      let endTurn: (() => void) | undefined;
      try {
        const caller = await this.credentialGroup.identify(this.first);
        endTurn = await services.turns.take();
        const request = await this.first.reauthenticate(caller);
        this.permissionsKey = request.permissions.viewKey;
        const change = await next(request);
        if (change !== undefined) yield { change, request };
      } catch (error) {
        signal.throwIfAborted();
        if (!isTransient(error)) throw error;
        endTurn?.();
        await delay(RETRY_DELAY_MS, undefined, { ref: false });
        this.wake();
      } finally {
        endTurn?.();
      }
    }
  }
}
