/** Caches passwords that the directory recently accepted, as salted scrypt hashes that never leave this process. */

import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import PQueue from 'p-queue';
import type { Change } from '../directory/source.js';
import { ancestorKeys } from '../ldap/ancestry.js';
import type { Dn } from '../ldap/dn.js';

const MAX_LOGINS = 10_000;
/** scrypt's N. Each hash takes 8 MB of memory. */
const SCRYPT_COST = 2 ** 13;

/** Limited to two at once, because hashing shares libuv's four threads with DNS lookups and file I/O. */
const hashing = new PQueue({ concurrency: 2 });

/** Whether a hash would have to wait. Each login has one hash at a time, so the queue of logins bounds this one. */
export function isHashingBusy(): boolean {
  return hashing.pending >= hashing.concurrency;
}

function hashPassword(password: string, salt: Buffer): Promise<Buffer> {
  return hashing.add(
    () =>
      new Promise<Buffer>((resolve, reject) => {
        // HMAC pads its key with zeros, so without the final `.`, `secret\0` would have the same hash as `secret`.
        scrypt(`${password}.`, salt, 32, { N: SCRYPT_COST }, (error, hash) =>
          error ? reject(error) : resolve(hash),
        );
      }),
  );
}

/**
 * One account's record in the cache. It is created before the bind, so that a change to the account during the bind
 * removes it, and the outdated password is never cached.
 */
export class CachedLogin {
  #verifier: { salt: Buffer; hash: Buffer } | undefined;
  private expiresAt = 0;

  constructor(
    /** As the directory spells it, so that a password is never accepted for another entry with the same DN key. */
    readonly dn: string,
    readonly sessionVersion: string,
    readonly ttlMs: number,
  ) {}

  get isUnexpired(): boolean {
    return Date.now() < this.expiresAt;
  }

  async matchesPassword(password: string): Promise<boolean> {
    const verifier = this.#verifier;
    if (!verifier || !this.isUnexpired) return false;
    return timingSafeEqual(await hashPassword(password, verifier.salt), verifier.hash);
  }

  /** Records a bind whose password there is no time to hash. That may have replaced the earlier one, which is forgotten. */
  acceptWithoutPassword(): void {
    this.#verifier = undefined;
    this.expiresAt = Date.now() + this.ttlMs;
  }

  async storePassword(password: string): Promise<void> {
    const salt = randomBytes(16);
    this.#verifier = { salt, hash: await hashPassword(password, salt) };
    this.expiresAt = Date.now() + this.ttlMs;
  }
}

export class LoginCache {
  private readonly ttlMs: number;
  /** By DN key: how many of the cached accounts lie beneath that DN. */
  private readonly descendantCounts = new Map<string, number>();
  private readonly logins: LRUCache<string, CachedLogin>;

  constructor(ttlMs: number) {
    this.ttlMs = ttlMs;
    this.logins = new LRUCache({
      max: MAX_LOGINS,
      ttl: Math.max(1, ttlMs),
      ttlAutopurge: true,
      dispose: (_login, key) => this.countUnderAncestors(key, -1),
    });
  }

  /** Undefined if the cache is off. */
  getOrCreate(dn: Dn, sessionVersion: string): CachedLogin | undefined {
    if (this.ttlMs === 0) return undefined;
    const existing = this.logins.get(dn.key);
    if (existing?.sessionVersion === sessionVersion && existing.dn === dn.text) return existing;
    const login = new CachedLogin(dn.text, sessionVersion, this.ttlMs);
    this.logins.set(dn.key, login);
    this.countUnderAncestors(dn.key, 1);
    return login;
  }

  /** Whether the record has neither expired nor been removed. */
  isCurrent(dn: Dn, login: CachedLogin): boolean {
    return login.isUnexpired && this.logins.get(dn.key) === login;
  }

  /** Change feeds never include passwords, so any change to an account may be a password change. */
  onChange(change: Change): void {
    // After a move whose previous DN the feed does not know, any account may have left its DN.
    if (change.kind === 'reset' || (change.kind === 'moved' && !change.previousDn)) {
      this.logins.clear();
      return;
    }
    this.logins.delete(change.dn.key);
    const oldDn = change.kind === 'deleted' ? change.dn : change.previousDn;
    if (!oldDn) return;
    this.logins.delete(oldDn.key);
    if (!this.descendantCounts.has(oldDn.key)) return;
    // The accounts beneath a moved or deleted entry have gone with it.
    const suffix = `,${oldDn.key}`;
    for (const key of [...this.logins.keys()]) if (key.endsWith(suffix)) this.logins.delete(key);
  }

  clear(): void {
    this.logins.clear();
  }

  private countUnderAncestors(key: string, step: 1 | -1): void {
    for (const ancestor of ancestorKeys({ key })) {
      const count = (this.descendantCounts.get(ancestor) ?? 0) + step;
      if (count === 0) this.descendantCounts.delete(ancestor);
      else this.descendantCounts.set(ancestor, count);
    }
  }
}
