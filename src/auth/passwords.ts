/** Checks a name and password against the directory, within the limits on failed logins. */

import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Settings } from '../config/settings.js';
import type { Dn } from '../ldap/dn.js';
import type { Account, Accounts } from './accounts.js';
import { Semaphore } from './semaphore.js';
import type { SessionVersions } from './session-versions.js';
import type { LoginCache, CachedLogin } from './login-cache.js';
import { placeOf } from './networks.js';
import { AuthenticationError } from './errors.js';
import type { RateLimiter } from './rate-limiter.js';
import { isUsername } from './usernames.js';

export interface Attempt {
  readonly name: string;
  readonly password: string;
  readonly client: string | undefined;
  /** Whether the login cache may answer. */
  readonly cached: boolean;
}

export interface Accepted {
  readonly account: Account;
  /** From before the bind, so that a password change during it counts. Undefined while Redis is away. */
  readonly generation: string | undefined;
  readonly remembered: CachedLogin | undefined;
}

interface PasswordParts {
  readonly settings: Settings;
  readonly accounts: Accounts;
  readonly sessionVersions: SessionVersions;
  readonly loginCache: LoginCache;
  readonly rateLimiter: RateLimiter;
  readonly base: Dn;
  readonly bind: (dn: string, password: string) => Promise<boolean>;
  /** The account as its owner sees it, where the gateway's own bind need not see it at all. */
  readonly readOwn: ((dn: Dn, attempt: Attempt) => Promise<Account | undefined>) | undefined;
}

const MAX_PASSWORD_LENGTH = 1024;
/** An office shares one address. */
const ADDRESS_ALLOWANCE = 5;
const MAX_AT_ONCE = 16;
/** A server hashes only the passwords of accounts that exist. Every refusal takes this long, to hide that. */
const REFUSAL_TIME = 200;

function refusal(reason: string): AuthenticationError {
  return new AuthenticationError('The username or password is wrong.', reason);
}

export class Passwords {
  readonly #parts: PasswordParts;
  readonly #limit: number;
  readonly #cacheTtl: number;
  readonly #gate: Semaphore;
  readonly #decoy: Dn;
  readonly #running = new Map<string, Promise<Accepted>>();
  /** Names that were looked up past the cache within `cacheTtl`. */
  readonly #recent: LRUCache<string, true> | undefined;

  constructor(parts: PasswordParts) {
    const ttl = parts.settings.auth.login?.cacheTtl ?? 0;
    this.#parts = parts;
    this.#cacheTtl = ttl;
    this.#limit = parts.settings.limits.failedLoginsPerMinute;
    // An attempt counts as failed until it succeeds, so right ones must not be able to fill the limit.
    this.#gate = new Semaphore(Math.min(MAX_AT_ONCE, this.#limit));
    this.#decoy = parts.base.child([{ attribute: 'cn', value: randomUUID() }]);
    this.#recent = ttl > 0 ? new LRUCache({ max: 10_000, ttl }) : undefined;
  }

  /** A page sends many requests at once. They share one check if it succeeds; each failure counts. */
  check(attempt: Attempt): Promise<Accepted> {
    const key = JSON.stringify(attempt);
    const running = this.#running.get(key);
    if (running) {
      return running.catch((error: unknown) => {
        if (error instanceof AuthenticationError) return this.#evenly(attempt);
        throw error;
      });
    }
    const started = this.#evenly(attempt).finally(() => this.#running.delete(key));
    this.#running.set(key, started);
    return started;
  }

  async #evenly(attempt: Attempt): Promise<Accepted> {
    const { name, password } = attempt;
    // A bind with no password succeeds, as anonymous (RFC 4513, section 5.1.2). Some servers stop at a NUL.
    if (password === '' || password.includes('\0')) throw refusal('the password is empty or holds a NUL');
    if (!isUsername(name) || password.length > MAX_PASSWORD_LENGTH)
      throw refusal('no account has such a login');
    let startedAt = 0;
    try {
      return await this.#gate.run(() => {
        startedAt = performance.now();
        return this.#throttled(attempt);
      });
    } catch (error) {
      if (error instanceof AuthenticationError)
        await delay(Math.max(0, startedAt + REFUSAL_TIME - performance.now()));
      throw error;
    }
  }

  /** Turns are taken before the password is tried, so that parallel guesses cannot pass the limit. */
  async #throttled(attempt: Attempt): Promise<Accepted> {
    const { accounts, rateLimiter, readOwn } = this.#parts;
    const { name, client, cached } = attempt;
    const place = placeOf(client);
    const turns = [await rateLimiter.take(`from ${place}`, this.#limit * ADDRESS_ALLOWANCE, 'failed logins')];
    try {
      const fresh = !cached || !this.#recent?.has(name);
      const found = await accounts.forLogin(name, fresh);
      const account = found.length === 1 ? found[0] : undefined;
      const dn = account?.dn ?? (readOwn && accounts.dnOf(name)) ?? undefined;
      const who = dn ? `dn ${dn.key}` : `name ${accounts.folded(accounts.bare(name))}`;
      // Where the owner has logged in before has a count of its own, which a stranger elsewhere cannot use up.
      const here = `at ${place} ${who}`;
      const isFamiliar = await rateLimiter.isFamiliar(here);
      turns.push(await rateLimiter.take(isFamiliar ? here : who, this.#limit, 'failed logins'));

      const accepted = await this.#verify(attempt, dn, found);
      if (fresh) this.#recent?.set(name, true);
      if (!isFamiliar) await rateLimiter.makeFamiliar(here);
      return accepted;
    } catch (error) {
      if (error instanceof AuthenticationError) turns.length = 0;
      throw error;
    } finally {
      await Promise.all(turns.map((giveBack) => giveBack()));
    }
  }

  async #verify(attempt: Attempt, dn: Dn | undefined, [found, another]: Account[]): Promise<Accepted> {
    const { sessionVersions, loginCache, bind, readOwn } = this.#parts;
    const { password, cached } = attempt;
    const generation = await sessionVersions.claim(dn ?? this.#decoy, this.#cacheTtl).catch(() => undefined);
    if (!dn || found?.disabled) {
      await bind(this.#decoy.wire, randomUUID());
      if (dn) throw refusal(`${dn.text} is disabled`);
      // The name is not logged: people type their password there.
      throw refusal(another ? 'several entries have that name' : 'the gateway sees no entry with that name');
    }

    const remembered = cached && generation !== undefined ? loginCache.placeOf(dn, generation) : undefined;
    if (!(remembered && (await remembered.accepts(password)) && loginCache.holds(dn, remembered))) {
      if (!(await bind(dn.wire, password))) {
        throw refusal(
          found ? `the directory refused the bind as ${dn.text}` : 'the directory refused the bind',
        );
      }
      await remembered?.keep(password);
    }
    const account = found ?? (await readOwn?.(dn, attempt));
    if (!account) throw refusal(`${dn.text} cannot read its own entry`);
    if (account.disabled) throw refusal(`${dn.text} is disabled`);
    return { account, generation, remembered };
  }
}
