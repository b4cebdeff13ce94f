/** Keeps checking subscribers' credentials and roles. Subscribers with the same credentials share each check. */

import type { RoleDependencies } from '../../access/role-dependencies.js';
import type { Caller, Credentials } from '../../auth/caller.js';
import { onAbort } from '../../common/on-abort.js';
import type { Change } from '../../directory/source.js';
import type { Turns } from '../../graph/subscriptions/turns.js';
import type { Dn } from '../../ldap/dn.js';
import type { RequestContext } from '../context.js';

export interface CheckedSubscriber {
  /** The context that the subscription started with. */
  readonly first: RequestContext;
  /** Called after each check, with its result or with undefined if it failed. The result is not this subscriber's to read with. */
  onChecked(result: Pick<RequestContext, 'caller' | 'permissions'> | undefined): void;
}

interface CallerChecksParts {
  readonly turns: Turns;
  readonly roleDependencies: RoleDependencies;
  readonly watch: (listener: (change: Change) => void) => () => void;
  /** Equal for credentials that are sure to identify the same caller. */
  readonly keyOf: (credentials: Credentials) => unknown;
}

/** How often a check is made with no change, because no change signals that a token expired. */
const CHECK_INTERVAL_MS = 5000;
/** Changes cause at most one check of the same credentials in this time. */
const MIN_CHECK_GAP_MS = 1000;

/** The subscribers who presented the same credentials. */
export class CredentialGroup {
  readonly subscribers = new Set<CheckedSubscriber>();
  private nextCaller: Promise<Caller> | undefined;
  private isChecking = false;
  private isCheckDue = false;
  private gapTimer: NodeJS.Timeout | undefined;
  private readonly intervalTimer = setInterval(() => this.requestCheck(), CHECK_INTERVAL_MS).unref();

  constructor(
    /** The entries whose changes cause a check. */
    readonly dns: readonly Dn[],
    private readonly turns: Turns,
  ) {}

  /**
   * Authenticates the credentials. Calls share one authentication, but only one that has yet to start, so that no
   * caller is accepted on a token that had ended before the call.
   */
  identify(first: RequestContext): Promise<Caller> {
    return (this.nextCaller ??= this.turns.run(() => {
      this.nextCaller = undefined;
      // Always the same subscriber's, because the authenticator remembers a checked password by its object.
      const [oldest] = this.subscribers;
      return (oldest?.first ?? first).identify();
    }));
  }

  requestCheck(): void {
    this.isCheckDue = true;
    const [oldest] = this.subscribers;
    if (!oldest || this.isChecking || this.gapTimer) return;
    this.isCheckDue = false;
    this.gapTimer = setTimeout(() => {
      this.gapTimer = undefined;
      if (this.isCheckDue) this.requestCheck();
    }, MIN_CHECK_GAP_MS).unref();
    void this.check(oldest.first);
  }

  close(): void {
    clearInterval(this.intervalTimer);
    clearTimeout(this.gapTimer);
  }

  private async check(first: RequestContext): Promise<void> {
    this.isChecking = true;
    // After a failure each subscriber authenticates for itself, and gets the error.
    const result = await this.identify(first)
      .then((caller) => first.reauthenticate(caller))
      .catch(() => undefined);
    this.isChecking = false;
    for (const subscriber of this.subscribers) subscriber.onChecked(result);
    if (this.isCheckDue) this.requestCheck();
  }
}

export class CallerChecks {
  /** Rises with every change in the directory while there is a subscriber. */
  changeCount = 0;
  private readonly groups = new Map<unknown, CredentialGroup>();
  private unwatch: (() => void) | undefined;

  constructor(private readonly parts: CallerChecksParts) {}

  /** Checks the subscriber until the signal aborts. */
  add(subscriber: CheckedSubscriber, signal: AbortSignal): CredentialGroup {
    const { turns, roleDependencies, watch, keyOf } = this.parts;
    const { presentedCredentials, caller } = subscriber.first;
    signal.throwIfAborted();
    const key = presentedCredentials ? keyOf(presentedCredentials) : subscriber;
    const group = this.groups.get(key) ?? new CredentialGroup(roleDependencies.dnsFor(caller), turns);
    this.groups.set(key, group);
    group.subscribers.add(subscriber);
    this.unwatch ??= watch((change) => this.onChange(change));
    onAbort(signal, () => {
      group.subscribers.delete(subscriber);
      if (group.subscribers.size > 0) return;
      group.close();
      this.groups.delete(key);
      if (this.groups.size > 0) return;
      this.unwatch?.();
      this.unwatch = undefined;
    });
    return group;
  }

  private onChange(change: Change): void {
    this.changeCount++;
    const isConcerned = this.parts.roleDependencies.concernedBy(change);
    for (const group of this.groups.values()) if (isConcerned(group.dns)) group.requestCheck();
  }
}
