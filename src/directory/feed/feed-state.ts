/** Whether the change feed is live, and where it could resume. Going live or down emits the resets that this implies. */

import type { Logger } from 'pino';
import type { LdapServer } from '../../ldap-client/server-set.js';
import type { Dn } from '../../ldap/dn.js';
import type { Change, FeedCheckpoint, FeedStatus } from '../source.js';
import { ChangeListeners } from './change-listeners.js';
import type { FeedMethod } from './methods.js';

export class FeedState {
  readonly listeners: ChangeListeners;
  phase: FeedStatus['state'] = 'idle';
  /** The server that the feed is live on. */
  ldapServer: LdapServer | undefined;
  /** Where the last live session came to. Undefined once changes may have been missed that no server can report. */
  resumePoint: { readonly url: string; readonly positions: Map<string, string> } | undefined;
  /** The session is reporting the changes that it missed, and is not live yet. */
  isResuming = false;
  /** By `performance.now()`. Undefined if the feed has never been live. */
  upToDateAt: number | undefined;
  /** How many times polling has been refused. It is counted only until the feed is first live. */
  refusals = 0;
  private readonly counts = { changes: 0, resets: 0 };
  private readonly warned = new Set<string>();
  private onStarted: (() => void) | undefined;
  /** Set by `restartFrom`, until the feed is live again or down. */
  private onRestarted: ((isResumed: boolean) => void) | undefined;

  constructor(
    public method: FeedMethod,
    private readonly log: Logger,
    /** Called with each change, before the listeners are. */
    private readonly onEmit: (change: Change) => void,
  ) {
    this.listeners = new ChangeListeners(log);
  }

  status(): FeedStatus {
    return {
      mode: this.method.mode,
      state: this.phase,
      refused: this.refusals > 0,
      url: this.ldapServer?.address.url,
      lag: this.upToDateAt === undefined ? undefined : performance.now() - this.upToDateAt,
      ...this.counts,
    };
  }

  isLive(): boolean {
    return this.phase === 'live';
  }

  /** `onStarted` is called when the feed is live or down. */
  start(onStarted: () => void): void {
    this.onStarted = onStarted;
    this.phase = 'starting';
  }

  /** Makes the next session resume from a checkpoint. Resolves, once the feed is live or down, to whether it has. */
  restartFrom({ url, positions }: FeedCheckpoint): Promise<boolean> {
    this.phase = 'starting';
    this.isResuming = false;
    this.resumePoint = { url, positions: new Map(Object.entries(positions)) };
    return new Promise((resolve) => (this.onRestarted = resolve));
  }

  goLive(method: FeedMethod, ldapServer: LdapServer, positions: Map<string, string>): void {
    const { isResuming } = this;
    const { url } = ldapServer.address;
    // The first start needs no reset if there is no listener yet, because nothing can have been cached.
    const gap = !isResuming && (this.phase === 'down' || this.listeners.hadListener);
    this.resumePoint = { url, positions };
    this.method = method;
    this.ldapServer = ldapServer;
    this.phase = 'live';
    this.refusals = 0;
    if (isResuming) this.log.info(`The change feed has caught up with ${url}.`);
    else if (!this.onRestarted)
      this.log.info({ mode: method.mode }, `Following changes at ${url} by ${method.name}.`);
    if (gap) this.emit({ kind: 'reset' });
    this.onSettled(isResuming);
  }

  goDown(): void {
    const wasLive = this.isLive();
    this.phase = 'down';
    this.ldapServer = undefined;
    this.onSettled(false);
    if (wasLive) this.emit({ kind: 'reset', broken: true });
  }

  /** Emits a change, unless the feed is neither live nor resuming. */
  report(change: Change): void {
    if (this.isReporting()) this.emit(change);
  }

  /** Emits a reset. While the feed is down, it makes the next session start with one instead. */
  reset(limitedTo?: readonly Dn[]): void {
    if (this.isReporting()) this.emit(limitedTo ? { kind: 'reset', limitedTo } : { kind: 'reset' });
    else this.resumePoint = undefined;
  }

  warnOnce(message: string): void {
    if (!this.warned.has(message)) this.log.warn(message);
    this.warned.add(message);
  }

  close(): void {
    this.onRestarted?.(false);
  }

  private isReporting(): boolean {
    return this.isLive() || this.isResuming;
  }

  /** Notifies those who wait that the feed is live or down. */
  private onSettled(isResumed: boolean): void {
    this.listeners.flush();
    this.onStarted?.();
    this.onRestarted?.(isResumed);
    this.onRestarted = undefined;
  }

  private emit(change: Change): void {
    this.counts[change.kind === 'reset' ? 'resets' : 'changes']++;
    this.onEmit(change);
    this.listeners.notify(change);
  }
}
