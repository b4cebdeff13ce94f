/**
 * Each account that has logged in has a random marker, its generation. A token or a cached login holds
 * only while the marker is the one that it began with. Deleting the marker thus ends them all on every
 * replica, and so does Redis evicting it, where a list of revocations would fail open.
 */

import { randomBytes } from 'node:crypto';
import { digest } from '../common/digest.js';
import type { Dn } from '../ldap/dn.js';
import type { KeyValueStore } from '../store/key-value-store.js';

const RETRY_INTERVAL = 250;
const MAX_UNSENT = 100_000;
/** A marker is claimed before the bind, and must outlast the login that begins after it. */
const MARGIN = 60_000;

export class SessionVersions {
  readonly #keyValues: KeyValueStore;
  /** Markers that could not be deleted yet. */
  readonly #unsent = new Set<string>();
  readonly #retrying = setInterval(() => void this.#retry(), RETRY_INTERVAL).unref();

  constructor(keyValues: KeyValueStore) {
    this.#keyValues = keyValues;
  }

  /** The account's generation, which then lasts at least `ttl` unless it is ended. */
  async claim(dn: Dn, ttl: number): Promise<string> {
    const key = keyOf(dn);
    if (this.#unsent.has(key)) await this.#delete(key);
    return this.#keyValues.claim(key, randomBytes(12).toString('base64url'), ttl + MARGIN);
  }

  async holds(dn: Dn, generation: string): Promise<boolean> {
    const key = keyOf(dn);
    return (await this.#keyValues.get(key)) === generation && !this.#unsent.has(key);
  }

  /** Never rejects: if Redis is away, no token works, and the marker is deleted when it returns. */
  async end(dn: Dn): Promise<void> {
    const key = keyOf(dn);
    await this.#delete(key).catch(() => {
      if (this.#unsent.size < MAX_UNSENT) this.#unsent.add(key);
    });
  }

  async close(): Promise<void> {
    clearInterval(this.#retrying);
    await this.#retry();
  }

  async #delete(key: string): Promise<void> {
    await this.#keyValues.delete(key);
    this.#unsent.delete(key);
  }

  async #retry(): Promise<void> {
    try {
      for (const key of this.#unsent) await this.#delete(key);
    } catch {
      // The store has logged why.
    }
  }
}

/** Entries that share a stored key share a marker. Ending one's logins then ends the other's, which is safe. */
function keyOf(dn: Dn): string {
  return `account:${digest(dn.storedKey)}`;
}
