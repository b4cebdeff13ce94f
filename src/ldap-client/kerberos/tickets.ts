/** The service account's Kerberos tickets, from a keytab or from the ticket cache. */

import { createHash, randomUUID } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { messageOf, quote } from '../../common/errors.js';
import type { GssLibrary } from './gss-library.js';
import { GssCredential } from './gss.js';
import { isWrongKey, wrongKey } from './kerberos-errors.js';
import { KerberosFailure } from './kerberos-failure.js';

/** How long a refused key is not sent again, as each refusal counts towards a lockout. It doubles each time. */
const FIRST_PAUSE_MS = 15 * 60_000;
/** The shortest time between two attempts to replace tickets that have not expired. */
const RENEWAL_RETRY_MS = 30_000;
/** The first byte of every keytab file. */
const KEYTAB_MAGIC = 5;

interface HeldTickets {
  readonly credential: GssCredential;
  /** The cache in memory that holds them, if they are from the keytab. */
  readonly cacheName?: string;
  /** By `Date.now()`, which unlike `performance.now()` advances while the machine sleeps. */
  renewAt: number;
  readonly expiresAt: number;
}

/** `current` and `release` must be called one at a time, and a credential is valid only until the next call. */
export class Tickets {
  private held: HeldTickets | undefined;
  private attemptedAt = 0;
  private hasWarned = false;
  private refusal: { keytabDigest: string; count: number; retryAt: number } | undefined;

  constructor(
    private readonly keytabFile: string | undefined,
    /** If it is not configured, the first tickets set it, so that the gateway's identity never changes. */
    public principal: string | undefined,
    private readonly warn: (message: string) => void,
  ) {}

  async current(gss: GssLibrary): Promise<GssCredential> {
    const { held, keytabFile } = this;
    if (held && Date.now() < held.renewAt) return held.credential;
    let next: HeldTickets;
    this.attemptedAt = Date.now();
    try {
      next = await (keytabFile === undefined ? this.fromCache(gss) : this.fromKeytab(gss, keytabFile));
    } catch (error) {
      if (!held || Date.now() >= held.expiresAt) throw error;
      if (!this.hasWarned) {
        const expiry = new Date(held.expiresAt).toISOString();
        this.warn(`The Kerberos tickets cannot be renewed, and expire at ${expiry}. ${messageOf(error)}`);
      }
      this.hasWarned = true;
      held.renewAt = Math.min(Date.now() + RENEWAL_RETRY_MS, held.expiresAt);
      return held.credential;
    }
    this.release(gss);
    this.held = next;
    this.hasWarned = false;
    this.principal = next.credential.principal;
    return next.credential;
  }

  /** Call it after a failed bind: a ticket that has not expired is still useless once its server's key has changed. */
  renewSoon(): void {
    if (this.held) this.held.renewAt = Math.min(this.held.renewAt, this.attemptedAt + RENEWAL_RETRY_MS);
  }

  release(gss: GssLibrary): void {
    this.held?.credential.release();
    if (this.held?.cacheName !== undefined) gss.destroyTicketCache(this.held.cacheName);
    this.held = undefined;
  }

  /** Another program renews the ticket cache, so it is read for every bind. */
  private async fromCache(gss: GssLibrary): Promise<HeldTickets> {
    return { credential: await GssCredential.acquire(gss, this.principal, {}), renewAt: 0, expiresAt: 0 };
  }

  /** New tickets go into a cache of their own, so that the user's is neither used nor overwritten. */
  private async fromKeytab(gss: GssLibrary, file: string): Promise<HeldTickets> {
    const keytabDigest = createHash('sha256')
      .update(await readKeytab(file))
      .digest('base64');
    const refusal = this.refusal?.keytabDigest === keytabDigest ? this.refusal : undefined;
    if (refusal && performance.now() < refusal.retryAt) throw wrongKey(this.principal);
    const cacheName = `MEMORY:dirgraph-${randomUUID()}`;
    try {
      const store = { client_keytab: `FILE:${file}`, ccache: cacheName };
      const credential = await GssCredential.acquire(gss, this.principal, store);
      const { lifetimeMs } = credential;
      this.refusal = undefined;
      return {
        credential,
        cacheName,
        renewAt: Date.now() + lifetimeMs / 2,
        expiresAt: Date.now() + lifetimeMs,
      };
    } catch (error) {
      gss.destroyTicketCache(cacheName);
      if (!isWrongKey(error)) throw error;
      const count = (refusal?.count ?? 0) + 1;
      this.refusal = { keytabDigest, count, retryAt: performance.now() + FIRST_PAUSE_MS * 2 ** (count - 1) };
      throw wrongKey(this.principal);
    }
  }
}

/** The library reports a missing or malformed keytab as a missing ticket cache, so the file is checked first. */
async function readKeytab(file: string): Promise<Buffer> {
  const keytab = await readFile(file).catch((error: unknown) => {
    const reason = (error as NodeJS.ErrnoException).code ?? messageOf(error);
    throw new KerberosFailure(
      `The keytab ${quote(file)} cannot be read (${reason}): correct ldap.keytabFile, or let this user read it.`,
    );
  });
  if (keytab[0] === KEYTAB_MAGIC) return keytab;
  throw new KerberosFailure(
    `${quote(file)} is not a keytab: set ldap.keytabFile to the binary file that ktpass, kadmin or samba-tool exports.`,
  );
}
