/** Passwords that the directory accepted a moment ago, as salted scrypt hashes that never leave this process. */

import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Change } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import { Semaphore } from './semaphore.js';

const MAX_LOGINS = 10_000;
/** 8 MB for each guess. */
const COST = 2 ** 13;

/** Hashing shares libuv's four threads with DNS look-ups and files. */
const hashing = new Semaphore(2);

function hashOf(password: string, salt: Buffer): Promise<Buffer> {
  return hashing.run(
    () =>
      new Promise((resolve, reject) => {
        // HMAC pads its key with zeros, so without an end mark `secret\0` would hash as `secret` does.
        scrypt(`${password}.`, salt, 32, { N: COST }, (error, hash) =>
          error ? reject(error) : resolve(hash),
        );
      }),
  );
}

/** One account's place in the cache. A change to the account takes it away, even while its bind is under way. */
export class CachedLogin {
  #proof: { salt: Buffer; hash: Buffer } | undefined;
  #until = 0;

  constructor(
    /** As the directory spells it. A password never passes for an entry that only has the same key. */
    readonly dn: string,
    readonly generation: string,
    readonly ttl: number,
  ) {}

  get isLive(): boolean {
    return Date.now() < this.#until;
  }

  async accepts(password: string): Promise<boolean> {
    const proof = this.#proof;
    if (!proof || !this.isLive) return false;
    return timingSafeEqual(await hashOf(password, proof.salt), proof.hash);
  }

  async keep(password: string): Promise<void> {
    const salt = randomBytes(16);
    this.#proof = { salt, hash: await hashOf(password, salt) };
    this.#until = Date.now() + this.ttl;
  }
}

export class LoginCache {
  readonly #ttl: number;
  readonly #places: LRUCache<string, CachedLogin>;

  constructor(ttl: number) {
    this.#ttl = ttl;
    this.#places = new LRUCache({ max: MAX_LOGINS, ttl: Math.max(1, ttl), ttlAutopurge: true });
  }

  /** Undefined if the cache is off. */
  placeOf(dn: Dn, generation: string): CachedLogin | undefined {
    if (this.#ttl === 0) return undefined;
    const known = this.#places.get(dn.key);
    if (known?.generation === generation && known.dn === dn.text) return known;
    const place = new CachedLogin(dn.text, generation, this.#ttl);
    this.#places.set(dn.key, place);
    return place;
  }

  holds(dn: Dn, place: CachedLogin): boolean {
    return place.isLive && this.#places.get(dn.key) === place;
  }

  /** No feed shows a password, so any change to an account may be a new one. */
  hear(change: Change): void {
    if (change.kind === 'added' || change.kind === 'modified') this.#places.delete(change.dn.key);
    else this.#places.clear();
  }

  clear(): void {
    this.#places.clear();
  }
}
