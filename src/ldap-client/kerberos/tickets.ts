/**
 * The service account's Kerberos tickets, from a keytab or from the ticket cache.
 *
 * A call to a KDC that drops packets blocks for half a minute, and cannot be cancelled. So such calls have a queue of
 * their own, and a bind whose service ticket is already in memory never waits in it.
 */

import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import PQueue from 'p-queue';
import { digest } from '../../common/digest.js';
import { messageOf } from '../../common/errors.js';
import type { Settings } from '../../config/settings.js';
import { isPaused, nextPause, type RefusedSecrets } from '../refused-secrets.js';
import type { GssLibrary } from './gss-library.js';
import { GssContext, GssCredential } from './gss.js';
import { isKdcUnavailable, isWrongKey, wrongKey } from './kerberos-errors.js';
import { readKeytab } from './keytab.js';

/** The shortest time between two attempts to replace tickets that have not expired. */
const RENEWAL_RETRY_MS = 30_000;
/** How long the bind that starts a renewal waits for it. With a new ticket, its connection can be kept for longer. */
const RENEWAL_WAIT_MS = 250;
/** The library gives a lifetime in whole seconds, so a ticket may expire this much sooner. */
const LIFETIME_ROUNDING_MS = 1000;

/** Tickets from the keytab. Times are by `Date.now()`, which unlike `performance.now()` advances during sleep. */
interface HeldTickets {
  /** The cache in memory that holds them. */
  readonly cacheName: string;
  /** Two handles for that cache, one for each queue, as the library locks a handle while it waits for the KDC. */
  readonly forKdcCalls: GssCredential;
  readonly forLocalCalls: GssCredential;
  /** By the server's principal: when its service ticket in the cache expires. */
  readonly services: Map<string, number>;
  renewAt: number;
  readonly expiresAt: number;
}

export interface TicketOptions {
  readonly settings: Pick<Settings['ldap'], 'keytabFile' | 'principal'>;
  readonly refusedSecrets: RefusedSecrets;
  readonly warn: (message: string) => void;
}

export class Tickets {
  /** If it is not configured, the first tickets set it, so that the gateway's identity never changes. */
  principal: string | undefined;
  /** One call at a time, so a KDC that does not answer holds only one thread of Node's pool. Only these set `held`. */
  private readonly kdcCalls = new PQueue({ concurrency: 1 });
  /** The calls that need no KDC. Old tickets are released here too, after the calls that use them. */
  private readonly localCalls = new PQueue({ concurrency: 1 });
  private held: HeldTickets | undefined;
  private isRenewing = false;
  private attemptedAt = 0;
  private hasWarned = false;

  constructor(
    private readonly gss: GssLibrary,
    private readonly options: TicketOptions,
  ) {
    this.principal = options.settings.principal;
  }

  /** Takes a new context's first step, and returns its token. Once `signal` has aborted, it starts no further call. */
  async initiate(context: GssContext, signal: AbortSignal): Promise<Buffer> {
    const { keytabFile } = this.options.settings;
    signal.throwIfAborted();
    if (keytabFile !== undefined && this.holding(context.service)) await this.startRenewalIfDue(keytabFile);
    const held = this.holding(context.service);
    if (held) return this.localCalls.add(() => context.step(held.forLocalCalls, undefined));
    return this.kdcCalls.add(async () => {
      signal.throwIfAborted();
      if (keytabFile === undefined) return this.initiateFromTicketCache(context);
      return requestServiceTicket(await this.renewIfDue(keytabFile), context);
    });
  }

  /** Call it after a refused bind: a ticket that has not expired is still useless once its server's key has changed. */
  distrust(service: string): void {
    const { held } = this;
    if (!held) return;
    held.services.delete(service);
    held.renewAt = Math.min(held.renewAt, this.attemptedAt + RENEWAL_RETRY_MS);
  }

  close(): void {
    void this.kdcCalls.add(() => this.hold(undefined));
  }

  /** The tickets in memory, if they include a valid one for this server. */
  private holding(service: string): HeldTickets | undefined {
    return Date.now() < (this.held?.services.get(service) ?? 0) ? this.held : undefined;
  }

  /** Another program renews the ticket cache, so it is read for every bind. */
  private async initiateFromTicketCache(context: GssContext): Promise<Buffer> {
    const credential = await GssCredential.acquire(this.gss, this.principal, {});
    this.principal = credential.principal;
    return context.step(credential, undefined).finally(() => credential.release());
  }

  private async startRenewalIfDue(keytabFile: string): Promise<void> {
    if (this.isRenewing || Date.now() < (this.held?.renewAt ?? Infinity)) return;
    this.isRenewing = true;
    const renewal = this.kdcCalls
      .add(() => this.renewIfDue(keytabFile))
      // It rejects only once the tickets have expired, and then the next bind tries again and reports the cause.
      .catch(() => undefined)
      .finally(() => (this.isRenewing = false));
    await Promise.race([renewal, delay(RENEWAL_WAIT_MS, undefined, { ref: false })]);
  }

  /** If that fails, it returns the old tickets for as long as they are valid. */
  private async renewIfDue(keytabFile: string): Promise<HeldTickets> {
    const { held } = this;
    if (held && Date.now() < held.renewAt) return held;
    this.attemptedAt = Date.now();
    try {
      const next = await this.fromKeytab(keytabFile);
      await this.requestServiceTickets(next, [...(held?.services.keys() ?? [])]);
      this.hold(next);
      this.hasWarned = false;
      this.principal = next.forKdcCalls.principal;
      return next;
    } catch (error) {
      if (!held || Date.now() >= held.expiresAt) throw error;
      if (!this.hasWarned) {
        const expiry = new Date(held.expiresAt).toISOString();
        this.options.warn(
          `The Kerberos tickets cannot be renewed, and expire at ${expiry}. ${messageOf(error)}`,
        );
      }
      this.hasWarned = true;
      held.renewAt = Math.min(Date.now() + RENEWAL_RETRY_MS, held.expiresAt);
      return held;
    }
  }

  /** New tickets go into a cache of their own, so that the user's is neither used nor overwritten. */
  private async fromKeytab(file: string): Promise<HeldTickets> {
    const { gss, principal } = this;
    const { settings, refusedSecrets } = this.options;
    const { keytabs } = refusedSecrets;
    const key = `${settings.principal ?? ''} ${digest(await readKeytab(file))}`;
    if (isPaused(keytabs.get(key))) throw wrongKey(principal);
    const cacheName = `MEMORY:dirgraph-${randomUUID()}`;
    const store = { client_keytab: `FILE:${file}`, ccache: cacheName };
    let forKdcCalls: GssCredential | undefined;
    try {
      forKdcCalls = await GssCredential.acquire(gss, principal, store);
      keytabs.delete(key);
      const { lifetimeMs } = forKdcCalls;
      return {
        cacheName,
        forKdcCalls,
        forLocalCalls: await GssCredential.acquire(gss, forKdcCalls.principal, store),
        services: new Map(),
        renewAt: Date.now() + lifetimeMs / 2,
        expiresAt: Date.now() + lifetimeMs,
      };
    } catch (error) {
      forKdcCalls?.release();
      gss.destroyTicketCache(cacheName);
      if (!isWrongKey(error)) throw error;
      keytabs.set(key, nextPause(keytabs.get(key)));
      throw wrongKey(principal);
    }
  }

  /** New tickets must serve the same servers as the old, as the KDC may be gone by the next bind. */
  private async requestServiceTickets(tickets: HeldTickets, services: readonly string[]): Promise<void> {
    for (const service of services) {
      const options = { service, channelBinding: undefined, needsConfidentiality: false };
      const context = new GssContext(this.gss, options);
      try {
        await requestServiceTicket(tickets, context);
      } catch (error) {
        // Any other failure concerns this server alone, and a bind to it will report it.
        if (!isKdcUnavailable(error)) continue;
        this.release(tickets);
        throw error;
      } finally {
        context.delete();
      }
    }
  }

  private hold(next: HeldTickets | undefined): void {
    const { held } = this;
    this.held = next;
    if (held) void this.localCalls.add(() => this.release(held));
  }

  private release({ forKdcCalls, forLocalCalls, cacheName }: HeldTickets): void {
    forKdcCalls.release();
    forLocalCalls.release();
    this.gss.destroyTicketCache(cacheName);
  }
}

/** Takes a context's first step, which puts its service ticket into the cache if it is not there. */
async function requestServiceTicket(tickets: HeldTickets, context: GssContext): Promise<Buffer> {
  const token = await context.step(tickets.forKdcCalls, undefined);
  tickets.services.set(context.service, Date.now() + context.lifetimeMs - LIFETIME_ROUNDING_MS);
  return token;
}
