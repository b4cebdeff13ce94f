/**
 * Each account that has logged in has a session version: a random value in the key-value store. A token or a cached
 * login is valid only while the version is the one that it was created with. Deleting the version therefore ends them
 * all, on every replica. If Redis evicts it they end too, whereas losing a revocation list would fail open.
 */

import { randomBytes } from 'node:crypto';
import { digest } from '../common/digest.js';
import type { Dn } from '../ldap/dn.js';
import type { KeyValueStore } from '../store/key-value-store.js';

const RETRY_INTERVAL_MS = 250;
const MAX_PENDING_DELETES = 100_000;
/** Each part of a retry must end within the timeout of one command, even in a cluster, where each key needs its own. */
const KEYS_PER_RETRY = 1000;
/** Added to each TTL. A version is created before the bind, and must outlast the login that starts after the bind. */
const TTL_MARGIN_MS = 60_000;

export class SessionVersions {
  private readonly keyValues: KeyValueStore;
  /** The keys of revoked versions that could not be deleted yet. */
  private readonly pendingDeletes = new Set<string>();
  /** The keys that were revoked in this tick. They share one command, as a bulk job deletes accounts by the hundred. */
  private batch: { readonly keys: Set<string>; readonly done: Promise<boolean> } | undefined;
  private readonly retryTimer = setInterval(() => void this.retry(), RETRY_INTERVAL_MS).unref();

  constructor(keyValues: KeyValueStore) {
    this.keyValues = keyValues;
  }

  /** The account's session version, which then lasts at least `ttlMs` unless it is revoked. */
  async getOrCreate(dn: Dn, ttlMs: number): Promise<string> {
    const key = sessionVersionKey(dn);
    if (this.pendingDeletes.has(key)) await this.delete([key]);
    return this.keyValues.getOrSet(key, randomBytes(12).toString('base64url'), ttlMs + TTL_MARGIN_MS);
  }

  async isCurrent(dn: Dn, version: string): Promise<boolean> {
    const key = sessionVersionKey(dn);
    return this.matches(key, await this.keyValues.get(key), version);
  }

  /** `isCurrent`, for a caller that has just read `stored` from the account's `sessionVersionKey` itself. */
  matches(key: string, stored: string | undefined, version: string): boolean {
    return stored === version && !this.pendingDeletes.has(key);
  }

  /**
   * Resolves to false only if the account had no version. It never rejects: while Redis is unavailable no token works,
   * and the delete is retried until it succeeds.
   */
  revoke(dn: Dn): Promise<boolean> {
    if (!this.batch) {
      const keys = new Set<string>();
      this.batch = { keys, done: Promise.resolve().then(() => this.deleteBatch(keys)) };
    }
    this.batch.keys.add(sessionVersionKey(dn));
    return this.batch.done;
  }

  async close(): Promise<void> {
    clearInterval(this.retryTimer);
    await this.retry();
  }

  private deleteBatch(keys: ReadonlySet<string>): Promise<boolean> {
    this.batch = undefined;
    return this.delete([...keys]).catch(() => {
      for (const key of keys)
        if (this.pendingDeletes.size < MAX_PENDING_DELETES) this.pendingDeletes.add(key);
      return true;
    });
  }

  private async delete(keys: readonly string[]): Promise<boolean> {
    const existed = await this.keyValues.deleteMany(keys);
    for (const key of keys) this.pendingDeletes.delete(key);
    return existed;
  }

  private async retry(): Promise<void> {
    try {
      while (this.pendingDeletes.size > 0)
        await this.delete([...this.pendingDeletes].slice(0, KEYS_PER_RETRY));
    } catch {
      // The store has already logged the cause.
    }
  }
}

/** Entries with the same stored key share a version. Revoking one's logins also revokes the other's, which is safe. */
export function sessionVersionKey(dn: Dn): string {
  return `account:${digest(dn.storedKey)}`;
}
